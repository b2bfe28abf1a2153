"""scikit-learn's boosters. One that stops early stops at the same round, whatever its limit."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sk_fcft._families.ensemble.base import Ensemble

_BY_ROUND = ("estimators_", "train_score_", "oob_improvement_", "oob_scores_")


class _Staged(Ensemble):
    def responses(self, method: str, X: Any) -> Iterator[Any]:
        if method == "predict_log_proba":
            yield from map(np.log, self.responses("predict_proba", X))
            return
        stages = getattr(self.model, f"staged_{method}")(X)
        done = 0
        response = np.empty((0, 0))
        for size in self.sizes:
            for _ in range(size - done):
                response = np.asarray(next(stages, response))
            done = size
            # For two classes, GradientBoosting's stages are a column, or for one row a scalar.
            is_flat = response.ndim == 0 or response.size == len(response)
            yield np.ravel(response) if is_flat else response


class GradientBoosting(_Staged):
    """Its rounds are public arrays."""

    names = "GradientBoostingClassifier", "GradientBoostingRegressor"

    def first(self, size: int) -> Any:
        model = copy.copy(self.model)
        for name in set(_BY_ROUND) & set(vars(model)):
            setattr(model, name, getattr(model, name)[:size])
        if hasattr(model, "oob_scores_"):
            model.oob_score_ = model.oob_scores_[-1]
        model.n_estimators, model.n_estimators_ = size, len(model.estimators_)
        return model


class HistogramBoosting(_Staged):
    """Its trees are private, so models that are to be shown are kept as it grows."""

    names = "HistGradientBoostingClassifier", "HistGradientBoostingRegressor"
    size_name = "max_iter"

    def grow(self, fit: Callable[..., None]) -> None:
        if not self.shown or len(self.sizes) == 1:
            fit(self.model)
            return
        unfitted = copy.deepcopy(self.model)
        self._models = {}
        for size in self.sizes:
            # A warm start would go on past an early stop.
            if getattr(self.model, "do_early_stopping_", False):
                self.model = copy.deepcopy(unfitted)
            fit(self.model.set_params(max_iter=size, warm_start=True))
            self.model.set_params(warm_start=unfitted.warm_start)
            self._models[size] = copy.deepcopy(self.model)

    def first(self, size: int) -> Any:
        return self._models[size]
