"""Train a candidate in spells, and estimate from its curve how far it is from its end."""

import copy
import math
import time
from typing import Any

import numpy as np

from sk_fcft._families.incremental.epochs import Epochs, start_epochs
from sk_fcft._families.incremental.forecast import Curve, first_epochs, is_checkpoint
from sk_fcft._families.interface import Evaluation, Fold, Order, Report
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress

_GROWTH = 1.15


class IncrementalTrainer:
    """A candidate that resumes with `partial_fit`. With `exact`, one spell takes it to its end."""

    solver = "partial_fit"

    def __init__(self, index: int, estimator: Any, params: dict[str, Any], *, exact: bool) -> None:
        self._index, self._estimator, self._params, self._exact = index, estimator, params, exact
        self.basis: Basis = "estimated"
        self._epochs: Epochs | None = None
        self._curve: Curve | None = None
        self._pace = 1.0

    def advance(self, data: Fold, order: Order) -> dict[int, Report]:
        """Train for some epochs, scoring at checkpoints."""
        started, score_seconds = time.perf_counter(), 0.0
        # Working on copies leaves the last reported model whole if the spell is cut short. It
        # also makes the arrays writable where a worker received them memory-mapped.
        epochs = copy.deepcopy(self._epochs) or start_epochs(self._estimator, data.y)
        curve = copy.deepcopy(self._curve) or Curve(*data.validator.landmarks)
        n_before, n_scored, target = epochs.count, len(curve.epochs), self._target(order, epochs)
        while True:
            with surfacing_interrupts():
                epochs.run(data.X, data.y, self._params)
            last = epochs.ended or epochs.count >= target or order.out_of_time()
            if last or (target < math.inf and is_checkpoint(epochs.count)):
                trained = time.perf_counter()
                evaluation = data.validator.evaluate(epochs.model)
                curve.add(epochs.count, evaluation.loss)
                score_seconds += time.perf_counter() - trained
            if last:
                break

        below, above = _remaining_error(epochs, curve, evaluation, data)
        self._epochs, self._curve = epochs, curve
        self.basis = "proved" if epochs.ended else "estimated"
        seconds = time.perf_counter() - started
        self._pace = seconds / (epochs.count - n_before)
        progress = Progress(
            evaluation.loss,
            below,
            above,
            epochs.ended,
            (epochs.count - n_before) * data.n_rows,
            (len(curve.epochs) - n_scored) * data.n_validation_rows,
            seconds,
        )
        return {self._index: Report(progress, evaluation.contributions, score_seconds)}

    def model(self, data: Fold, index: int) -> Any:
        """Give the estimator as far as it has been trained."""
        assert self._epochs is not None
        return copy.deepcopy(self._epochs).export()

    def effort(self, order: Order) -> float:
        """Extrapolate from the last spell."""
        if self._epochs is None:
            return math.inf
        return self._pace * (
            min(self._target(order, self._epochs), self._epochs.limit) - self._epochs.count
        )

    def _target(self, order: Order, epochs: Epochs) -> float:
        """Choose the epoch at which the spell ends."""
        if order.finish or self._exact:
            return math.inf
        return max(first_epochs(epochs.limit), epochs.count * _GROWTH)


def _remaining_error(
    epochs: Epochs, curve: Curve, evaluation: Evaluation, data: Fold
) -> tuple[float, float]:
    if epochs.ended:
        return 0.0, 0.0
    if evaluation.contributions is None:
        standard_error = curve.room / math.sqrt(data.n_validation_rows) / 2
    else:
        standard_error = float(np.linalg.norm(evaluation.contributions))
    if not (curve.has_taken_off(standard_error) or epochs.is_past_plateaus):
        return curve.losses[-1] - curve.perfect, math.inf
    return curve.forecast(epochs.limit, data.n_validation_rows, standard_error)
