"""The data that a batch of linear candidates shares."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sk_fcft._families.interface import Evaluation, Validator
from sk_fcft._families.linear.certificate import Certifier
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.estimators import with_weights
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.objective import Objective
from sk_fcft._procedure.arrays import Floats

# The solver's next step and its drift are two guesses at the way left to go. Each is taken at
# three times its size. A leg that shrinks the error fourfold then counts for all it moved.
_SAFETY = 3.0
_FEW_ROWS = 1000
_LEAST_SHARE = 1 / 24

Interval = tuple[Evaluation, float, float]


class Batch:
    """An objective on the training rows of one split, and the means to score its points.

    Parameters
    ----------
    objective, validation, validator
        The training objective, the validation rows, and their scorer.
    dtype
        The type of a fitted estimator's weights.
    """

    def __init__(
        self, objective: Objective, validation: Matrix, validator: Validator, dtype: Any
    ) -> None:
        self.objective, self.validation, self.validator = objective, validation, validator
        self.dtype = dtype

    def proved_interval(self, shell: Any, columns: Sequence[Column]) -> Interval:
        """Score a candidate, and bound its loss at the optimum from below and above."""
        margins = self._margins([column.point for column in columns])
        radius = np.array([self._certifier.radius(column) for column in columns])
        return self._within(shell, margins, radius)

    def estimated_intervals(
        self, shells: Sequence[Any], candidates: Sequence[Sequence[Column]]
    ) -> list[Interval]:
        """Score candidates, and estimate the range of their losses at the optimum."""
        if not self.validator.bounds_margins():
            return [self._probe(*each) for each in zip(shells, candidates, strict=True)]
        columns = [column for candidate in candidates for column in candidate]
        margins = self._margins([each for c in columns for each in (c.point, *_guesses(c))])
        margins = margins.reshape(len(candidates), self.objective.n_outputs, 3, -1)
        return [self._estimate(*each) for each in zip(shells, candidates, margins, strict=True)]

    def _estimate(self, shell: Any, columns: Sequence[Column], margins: Floats) -> Interval:
        """Allow for the way that is left: where the guesses point, and anywhere as far."""
        here, step, drift = margins[:, 0], margins[:, 1], margins[:, 2]
        radius = np.abs(step) + np.abs(drift)
        # A row that the guesses happen to leave still is no surer than the others.
        radius += radius.mean(axis=1, keepdims=True)
        radius *= _SAFETY
        radius[[not _is_measured(column) for column in columns]] = np.inf
        evaluation, lowest, highest = self._within(shell, here, radius)
        # That range has every row err in its own favour, or every row against it. The solver
        # does not see these rows, so over many of them all but a common trend cancels.
        share = max(_FEW_ROWS / self.validation.n_rows, _LEAST_SHARE)
        if share >= 1 or np.isinf(highest - lowest):
            return evaluation, lowest, highest
        loss = evaluation.loss
        ahead = self.validator.evaluate_margins(shell, here + _SAFETY * (step + drift))
        trend = abs(ahead.loss - loss)
        return (
            evaluation,
            max(lowest, loss - trend - share * (loss - lowest)),
            min(highest, loss + trend + share * (highest - loss)),
        )

    def _within(self, shell: Any, margins: Floats, radius: Floats) -> Interval:
        evaluation = self.validator.evaluate_margins(shell, margins)
        if not np.isfinite(radius).all():
            return evaluation, -np.inf, np.inf
        return evaluation, *self.validator.loss_range(shell, margins, radius)

    def _probe(self, shell: Any, columns: Sequence[Column]) -> Interval:
        """See how much a score of unknown form moves along the way that is left."""
        points = np.array([column.point for column in columns])
        way = _SAFETY * np.array([sum(_guesses(column)) for column in columns])
        here, ahead, behind = (
            self.validator.evaluate(with_weights(shell, self.objective, probe, 0, self.dtype))
            for probe in (points, points + way, points - way)
        )
        change = max(abs(ahead.loss - here.loss), abs(behind.loss - here.loss))
        change = change if all(map(_is_measured, columns)) else np.inf
        return here, here.loss - change, here.loss + change

    def _margins(self, points: Sequence[Floats]) -> Floats:
        return self.objective.margins(np.array(points), self.validation)

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self.objective, self.validation)


def _guesses(column: Column) -> list[Floats]:
    guesses = column.direction, column.drift
    return [np.zeros_like(column.point) if guess is None else guess for guess in guesses]


def _is_measured(column: Column) -> bool:
    return column.drift is not None or column.relative_gap <= 1e-6
