"""Candidates that are fitted once, by their own `fit`."""

import math
import time
from typing import Any

from sklearn.base import clone

from sk_fcft._families.in_place import safe_input
from sk_fcft._families.interface import Fold, Order, Report
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress


def fit_whole(estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
    """Fit a clone of `estimator`."""
    model, X = clone(estimator), safe_input(estimator, X)
    with surfacing_interrupts():
        model.fit(*((X,) if y is None else (X, y)), **params)
    return model


class OneShotTrainer:
    """A candidate with no optimization error left after its first spell."""

    solver = "fit"
    basis: Basis = "proved"

    def __init__(self, index: int, estimator: Any, params: dict[str, Any]) -> None:
        self._index, self._model, self._params = index, estimator, params

    def advance(self, data: Fold, order: Order) -> dict[int, Report]:
        """Fit and score the candidate."""
        started = time.perf_counter()
        model = fit_whole(self._model, data.X, data.y, self._params)
        fitted = time.perf_counter()
        evaluation = data.validator.evaluate(model)
        self._model, now = model, time.perf_counter()
        progress = Progress(
            evaluation.loss, 0.0, 0.0, True, data.n_rows, data.n_validation_rows, now - started
        )
        return {self._index: Report(progress, evaluation.contributions, now - fitted)}

    def model(self, data: Fold, index: int) -> Any:
        """Give the fitted estimator."""
        return self._model

    def effort(self, order: Order) -> float:
        """Assume the worst, as nothing is known."""
        return math.inf
