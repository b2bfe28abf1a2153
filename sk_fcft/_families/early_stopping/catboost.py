"""CatBoost takes validation rows as an `eval_set`."""

import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

from sk_fcft._data.rows import Params, Rows, count_rows
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs

SIZES = "iterations", "n_estimators", "num_boost_round", "num_trees"
STOPPING = {"early_stopping_rounds", "od_pval", "od_type", "od_wait", "use_best_model"}
LOGGING = {"logging_level", "silent", "verbose", "verbose_eval"}
# With any of these, CatBoost does not work the learning rate out from the number of rounds.
_FIX_THE_RATE = {
    *("eta", "learning_rate", "l2_leaf_reg", "reg_lambda"),
    *("leaf_estimation_iterations", "leaf_estimation_method"),
}
_KINDS_OF_COLUMN = "cat_features", "text_features", "embedding_features"
_N_PROBED_ROWS = 100


class CatBoostStopping(EarlyStopping):
    """With such rows it keeps its best round, unless `use_best_model` is false."""

    own_arguments = ("eval_set",)

    def takes_rows(self, estimator: Any) -> bool:
        return isinstance(estimator, getattr(sys.modules.get("catboost"), "CatBoost", ()))

    def arguments(self, estimator: Any, train: FitInputs, validation: FitInputs) -> Params:
        given = {**estimator.get_params(), **train.params}
        pool = sys.modules["catboost"].Pool(
            validation.X,
            validation.y,
            weight=validation.params.get("sample_weight"),
            baseline=validation.params.get("baseline"),
            **{name: given.get(name) for name in _KINDS_OF_COLUMN},
        )
        return {"eval_set": [pool]}

    def count_steps(self, model: Any, params: Params) -> int | None:
        return int(model.tree_count_)

    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        settings = without(model.get_params(), STOPPING)
        settings[next((name for name in SIZES if name in settings), "iterations")] = n_steps
        if not has_fixed_rate(model):  # With fewer rounds, it would pick a higher one.
            settings["learning_rate"] = self._rate_with_rows(model, train)
        return type(model)(**settings), without(train.params, STOPPING)

    def _rate_with_rows(self, model: Any, train: FitInputs) -> float:
        """Find the rate that it picks when it has validation rows, by a fit of one round."""
        n_rows = count_rows(train.X) or 0
        places = np.linspace(0, n_rows - 1, _N_PROBED_ROWS).astype(int)
        few = Rows(train.X, train.y, n_rows).subset(places)
        validation = FitInputs(few.features(), few.target(), few.take(train.params))
        params = without(train.params, LOGGING) | self.arguments(model, train, validation)
        params["callbacks"] = [SimpleNamespace(after_iteration=lambda info: False)]
        probe = type(model)(**without(model.get_params(), LOGGING), silent=True)
        return float(probe.fit(train.X, train.y, **params).learning_rate_)


def has_fixed_rate(estimator: Any) -> bool:
    """Return whether an estimator's learning rate is the same for any number of rounds."""
    return any(estimator.get_params().get(name) is not None for name in _FIX_THE_RATE)


def without(params: Params, names: Any) -> Params:
    """Return the parameters that have none of some names."""
    return {name: value for name, value in params.items() if name not in names}
