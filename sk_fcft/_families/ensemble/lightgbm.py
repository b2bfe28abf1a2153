"""LightGBM's scikit-learn classes, with trees that later rounds leave alone."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from sk_fcft._data.rows import Params, Rows
from sk_fcft._families.early_stopping.lightgbm import PATIENCE
from sk_fcft._families.ensemble.base import AfterRound, Booster, probabilities_of, unknown_settings
from sk_fcft._procedure.arrays import Floats

# Of the further keywords that it takes, those that are known to be harmless. Many others are
# second names for the number of rounds, or for the kind of boosting.
_KEYWORDS = {
    *("alpha", "bagging_fraction", "bagging_freq", "bagging_seed", "boost_from_average"),
    *("cat_l2", "cat_smooth", "colsample_bynode", "data_sample_strategy", "deterministic"),
    *("extra_trees", "feature_fraction", "feature_fraction_seed", "force_col_wise"),
    *("force_row_wise", "interaction_constraints", "is_unbalance", "lambda_l1", "lambda_l2"),
    *("max_bin", "max_cat_threshold", "max_cat_to_onehot", "max_delta_step", "metric"),
    *("min_data_in_bin", "min_data_in_leaf", "min_data_per_group", "min_gain_to_split"),
    *("min_sum_hessian_in_leaf", "monotone_constraints", "num_class", "num_threads", "path_smooth"),
    *("scale_pos_weight", "seed", "tweedie_variance_power", "verbose", "verbosity"),
}
_PLAIN_SUMS = ("regression", "l2", "regression_l1", "l1", "huber", "fair", "quantile", "mape")
_EXPONENTIAL_SUMS = ("poisson", "gamma", "tweedie")
_OF_CLASSES = ("binary", "multiclass")
_EARLY_STOPPING = {*PATIENCE, "early_stopping_min_delta", "first_metric_only"}


class LightGBM(Booster):
    """Each size adds its further trees to the sum of the one before."""

    library = "lightgbm"
    names = ("LGBMClassifier", "LGBMRegressor")
    fit_params: ClassVar[set[str]] = {"sample_weight", "categorical_feature", "feature_name"}

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        return (
            estimator.boosting_type in ("gbdt", "goss")
            and not callable(estimator.objective)
            and not _other_keywords(estimator)
        )

    @staticmethod
    def why_not_watched(estimator: Any, params: Params) -> str | None:
        library = sys.modules["lightgbm"]
        harmless = (
            library.early_stopping(1),
            library.log_evaluation(),
            library.record_evaluation({}),
        )
        known = _OF_CLASSES if is_classifier(estimator) else _PLAIN_SUMS + _EXPONENTIAL_SUMS
        is_known = {
            "boosting_type": estimator.boosting_type in ("gbdt", "goss"),
            "objective": estimator.objective in (None, *known),
            "callbacks": {*map(type, params.get("callbacks") or ())} <= {*map(type, harmless)},
        }
        unknown = {name for name in params if not name.startswith("eval_")}
        unknown -= {*LightGBM.fit_params, "callbacks"}
        unknown |= _other_keywords(estimator) - _EARLY_STOPPING
        return unknown_settings(unknown | {name for name in is_known if not is_known[name]})

    @staticmethod
    def may_go_back(estimator: Any, params: Params) -> bool:
        return bool(params.get("callbacks") or _other_keywords(estimator))

    def grow(self, fit: Callable[..., None]) -> None:
        # A round that finds no split adds no tree, and one with other rows or columns may again.
        self._n_trees = [0]
        fit(self.model, callbacks=[lambda now: self._n_trees.append(now.model.current_iteration())])

    def grow_watched(
        self, fit: Callable[..., None], params: Params, inputs: list[Rows], after_round: AfterRound
    ) -> None:
        self._n_trees = [0]
        self.sums = sums = [np.zeros(()) for _ in inputs]
        tables: list[Any] = []
        n_summed = 0

        def predict(now: Any) -> list[Any]:
            nonlocal n_summed
            if not tables:
                categories = now.model.pandas_categorical
                tables.extend(_as_array(rows.features(), categories) for rows in inputs)
            count = self._n_trees[-1]
            new = {"start_iteration": n_summed, "num_iteration": count - n_summed}
            new["num_threads"] = now.params["num_threads"]
            for place, X in enumerate(tables if count > n_summed else ()):
                sums[place] = sums[place] + now.model.predict(X, raw_score=True, **new)
            n_summed = count
            link = self._link(self.method, now.params["objective"])
            assert link is not None
            return [link(raw) for raw in sums]

        def callback(now: Any) -> None:
            self._n_trees.append(now.model.current_iteration())
            if after_round(partial(predict, now)):
                raise sys.modules["lightgbm"].callback.EarlyStopException(now.iteration, [])

        fit(self.model, callbacks=[*(params.get("callbacks") or ()), callback])

    def responses(self, method: str, X: Any) -> Iterator[Any]:
        counts = [self._n_trees[size] for size in self.sizes]
        link = self._link(method, self.model.objective_)
        if link is None:
            yield from (getattr(self.model, method)(X, num_iteration=count) for count in counts)
            return
        raw: Any = 0.0
        for done, count in pairwise([0, *counts]):
            if count > done:
                more = {"start_iteration": done, "num_iteration": count - done}
                raw = raw + self.model.predict(X, raw_score=True, **more)
            yield link(raw)

    def first(self, size: int) -> Any:
        model = copy.deepcopy(self.model).set_params(n_estimators=size)
        model.booster_.model_from_string(self.model.booster_.model_to_string(self._n_trees[size]))
        # A copy of a booster has lost its parameters, or has those of the whole fit.
        model.booster_.params = {**self.model.booster_.params, "num_iterations": size}
        return model

    def _link(self, method: str, objective: str) -> Callable[[Floats], Any] | None:
        """Find how the sum of the trees becomes a response, for the objectives known here."""
        if is_classifier(self.model) != (objective in _OF_CLASSES):
            return None
        if method == "decision_function" or objective in _PLAIN_SUMS:
            return np.asarray
        if objective in _EXPONENTIAL_SUMS:
            return np.exp
        if objective not in _OF_CLASSES:
            return None
        if method == "predict_proba":
            return probabilities_of
        return lambda raw: self.model.classes_[probabilities_of(raw).argmax(axis=1)]


def _other_keywords(estimator: Any) -> set[str]:
    return set(estimator.get_params()) - {
        *inspect.signature(type(estimator)).parameters,
        *_KEYWORDS,
    }


def _as_array(X: Any, categories: list[Any] | None) -> Any:
    """Convert a frame as `predict` would at every call, where that takes most of its time."""
    if not isinstance(X, pd.DataFrame):
        return X
    known = iter(categories or ())
    array = np.empty(X.shape)
    for place, (_, column) in enumerate(X.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.set_categories(next(known)).cat.codes
            column = codes.where(codes >= 0)
        array[:, place] = column.to_numpy(dtype=float, na_value=np.nan)
    return array
