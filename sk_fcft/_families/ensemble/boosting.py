"""scikit-learn's boosters. One that stops early stops at the same round, whatever its limit."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from sk_fcft._data.rows import Params, Rows
from sk_fcft._families.ensemble.base import (
    AfterRound,
    Booster,
    Ensemble,
    probabilities_of,
    unknown_settings,
)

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
            for stage in islice(stages, size - done):
                response = np.asarray(stage)
            done = size
            # For two classes, GradientBoosting's stages are a column, or for one row a scalar.
            is_flat = response.ndim == 0 or response.size == len(response)
            yield np.ravel(response) if is_flat else response


class GradientBoosting(_Staged, Booster):
    """Its rounds are public arrays."""

    names = "GradientBoostingClassifier", "GradientBoostingRegressor"

    def first(self, size: int) -> Any:
        model = copy.copy(self.model)
        for name in set(_BY_ROUND) & set(vars(model)):
            setattr(model, name, getattr(model, name)[:size])
        if hasattr(model, "oob_scores_"):
            model.oob_score_ = model.oob_scores_[-1]
        model.n_estimators = size
        model.n_estimators_ = len(model.estimators_)
        return model

    def grow_watched(
        self, fit: Callable[..., None], params: Params, inputs: list[Rows], after_round: AfterRound
    ) -> None:
        self.sums = sums = [np.zeros(()) for _ in inputs]
        tables = [rows.features() for rows in inputs]
        n_summed = 0

        def predict(n_rounds: int) -> list[Any]:
            nonlocal n_summed
            new = copy.copy(self.model)
            new.estimators_ = self.model.estimators_[n_summed:n_rounds]
            new.init_ = "zero" if n_summed else self.model.init_
            n_summed = n_rounds
            for place, X in enumerate(tables):
                sums[place] = sums[place] + getattr(new, "decision_function", new.predict)(X)
            return [self._link(raw) for raw in sums]

        fit(self.model, monitor=lambda last, *_: after_round(partial(predict, last + 1)))

    @staticmethod
    def why_not_watched(estimator: Any, params: Params) -> str | None:
        return unknown_settings(set(params) - Booster.fit_params)

    def _link(self, raw: Any) -> Any:
        if self.method == "predict":
            return raw
        return probabilities_of(2 * raw if self.model.loss == "exponential" else raw)


class HistogramBoosting(_Staged):
    """Its trees are private, so models that are to be shown are kept as it grows.

    It is not stopped between rounds. It takes no callback, and each warm start would sort the rows
    into bins again, which costs more than stopping saves.
    """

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
