"""Keras's wrappers take validation rows as `validation_data`."""

import copy
import sys
from typing import Any

from sklearn.utils import check_array

from sk_fcft._data.rows import Params
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs


class KerasStopping(EarlyStopping):
    """It stops by a callback, which returns to the best epoch under `restore_best_weights`."""

    own_arguments = ("validation_data",)

    def takes_rows(self, estimator: Any) -> bool:
        return is_wrapper(estimator)

    def arguments(self, estimator: Any, train: FitInputs, validation: FitInputs) -> Params:
        # The wrapper encodes only its own y, and has no public way to encode another.
        encoder = copy.copy(estimator)
        encoder._process_target(train.y, reset=True)
        data = [check_array(validation.X, allow_nd=True), encoder._process_target(validation.y)]
        if (weights := validation.params.get("sample_weight")) is not None:
            data.append(check_array(weights, ensure_2d=False))
        callbacks = fit_arguments(estimator, train.params).get("callbacks") or ()
        return {
            "validation_data": tuple(data),
            "validation_split": 0.0,
            "callbacks": list(map(copy.copy, callbacks)),
        }

    def count_steps(self, model: Any, params: Params) -> int | None:
        epochs = model.history_.epoch
        for callback in params["callbacks"]:
            if getattr(callback, "best_weights", None) is not None:
                return int(callback.best_epoch - epochs[0]) + 1
        return len(epochs)

    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        arguments = fit_arguments(model, train.params)
        stopping = sys.modules["keras"].callbacks.EarlyStopping
        changes = {
            "epochs": arguments.get("initial_epoch", 0) + n_steps,
            "validation_split": 0.0,
            "callbacks": [
                callback
                for callback in arguments.get("callbacks") or ()
                if not (isinstance(callback, stopping) or _reads_validation(callback))
            ],
        }
        model.fit_kwargs = {**(model.fit_kwargs or {}), **changes}
        return model, {name: value for name, value in train.params.items() if name not in changes}


def is_wrapper(estimator: Any) -> bool:
    """Check for Keras 3's own wrappers for scikit-learn, and their subclasses."""
    wrappers = getattr(sys.modules.get("keras"), "wrappers", None)
    kinds = (getattr(wrappers, name, ()) for name in ("SKLearnClassifier", "SKLearnRegressor"))
    return isinstance(estimator, tuple(kinds))


def fit_arguments(wrapper: Any, params: Params) -> Params:
    """Return all that a wrapper would pass to its network's `fit`."""
    return {**(wrapper.fit_kwargs or {}), **params}


def _reads_validation(callback: Any) -> bool:
    # A checkpoint has a `monitor` even where it saves every epoch.
    is_monitoring = getattr(callback, "save_best_only", True)
    return is_monitoring and str(getattr(callback, "monitor", "")).startswith("val_")
