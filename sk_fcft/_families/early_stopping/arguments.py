"""Estimators whose `fit` or `staged_fit` takes `X_val` and `y_val`, as HistGradientBoosting's."""

import inspect
from collections.abc import Mapping
from typing import Any

from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from sk_fcft._data.inputs import VALIDATION_PARAMS
from sk_fcft._data.rows import Params
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs
from sk_fcft._procedure.schedule import is_count

_SIZES = "max_iter", "n_estimators", "max_epochs", "epochs"


class ArgumentsStopping(EarlyStopping):
    """Reads the steps off `best_n_iter_`, or else `n_iter_`."""

    own_arguments = VALIDATION_PARAMS

    def takes_rows(self, estimator: Any) -> bool:
        if isinstance(estimator, HistGradientBoostingClassifier | HistGradientBoostingRegressor):
            return estimator.early_stopping is not False and bool(parameters_of(estimator))
        return bool(parameters_of(estimator))

    def arguments(self, estimator: Any, train: FitInputs, validation: FitInputs) -> Params:
        arguments = {"X_val": validation.X, "y_val": validation.y}
        weights = validation.params.get("sample_weight")
        if weights is not None and "sample_weight_val" in parameters_of(estimator):
            arguments["sample_weight_val"] = weights
        return arguments

    def count_steps(self, model: Any, params: Params) -> int | None:
        counts = (getattr(model, name, None) for name in ("best_n_iter_", "n_iter_"))
        return next(filter(is_count, counts), None)

    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        params = model.get_params(deep=False)
        if size := next((name for name in _SIZES if name in params), None):
            model.set_params(**{size: n_steps})
            if "early_stopping" in params:
                model.set_params(early_stopping=False)
        return model, train.params


def parameters_of(estimator: Any) -> Mapping[str, inspect.Parameter]:
    """Return the parameters of the method that takes `X_val` and `y_val`; none if there is none."""
    for name in ("staged_fit", "fit"):
        if callable(method := getattr(estimator, name, None)):
            parameters = inspect.signature(method).parameters
            if {"X_val", "y_val"} <= set(parameters):
                return parameters
    return {}
