"""LightGBM's scikit-learn classes, with trees that later rounds leave alone."""

import copy
import inspect
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import is_classifier

from sk_fcft._families.ensemble.base import Ensemble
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


def _chances(raw: Floats) -> Any:
    return softmax(raw, axis=1) if raw.ndim == 2 else np.column_stack([1 - expit(raw), expit(raw)])


class LightGBM(Ensemble):
    """Each size adds its further trees to the sum of the one before."""

    library = "lightgbm"
    names = ("LGBMClassifier", "LGBMRegressor")
    fit_params: ClassVar[set[str]] = {"sample_weight", "categorical_feature", "feature_name"}

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        return (
            estimator.boosting_type in ("gbdt", "goss")
            and not callable(estimator.objective)
            and set(estimator.get_params())
            <= {*inspect.signature(type(estimator)).parameters, *_KEYWORDS}
        )

    def grow(self, fit: Callable[..., None]) -> None:
        # A round that finds no split adds no tree, and one with other rows or columns may again.
        self._n_trees = [0]
        fit(self.model, callbacks=[lambda now: self._n_trees.append(now.model.current_iteration())])

    def responses(self, method: str, X: Any) -> Iterator[Any]:
        counts = [self._n_trees[size] for size in self.sizes]
        link = self._link(method)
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
        return model

    def _link(self, method: str) -> Callable[[Floats], Any] | None:
        """Find how the sum of the trees becomes a response, for the objectives known here."""
        objective = self.model.objective_
        if is_classifier(self.model) != (objective in ("binary", "multiclass")):
            return None
        if method == "decision_function" or objective in _PLAIN_SUMS:
            return np.asarray
        if objective in ("poisson", "gamma", "tweedie"):
            return np.exp
        if objective not in ("binary", "multiclass"):
            return None
        if method == "predict_proba":
            return _chances
        return lambda raw: self.model.classes_[_chances(raw).argmax(axis=1)]
