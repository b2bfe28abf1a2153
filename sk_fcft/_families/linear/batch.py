"""The data that a batch of linear candidates shares."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sk_fcft._bounds.solver import (
    SAFETY,
    errors_cancel,
    estimated_radius,
    is_monotone,
    is_screened,
    narrowed,
)
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.certificate import Certifier
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.margins import MarginScores
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.problems import Problem
from sk_fcft._families.linear.templates import Solution, with_solution
from sk_fcft._families.linear.training import Training, read_table
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.terms import Evaluation

# A model's score, and the lowest and the highest loss that its optimum may have.
LossRange = tuple[Evaluation, float, float]


class Batch:
    """A fold's training problem, and the means to score its points.

    Attributes
    ----------
    validation : Matrix
        The validation rows.
    reads_margins : bool
        Whether the score is monotone in the margins, which then bound it.
    has_bound : bool
        Whether the interval from the margins may be trusted while the solver is far from its end.
    """

    def __init__(self, fold: Fold, problem: Problem, *, forced: bool, exact: bool) -> None:
        self.training = Training(fold, problem, forced=forced, exact=exact)
        self.objective = self.training.objective
        rows = fold.features.rows
        held_out = fold.held_out_features
        X = read_table(fold, held_out.X, problem.constant)
        if X.shape[1] != self.training.numeric.shape[1] or _names(rows.X) != _names(held_out.X):
            raise DeclinedError("The validation rows have other columns than the training rows.")
        train = self.objective.matrix
        self.validation = Matrix(X, held_out.places, train, single=train.dtype == np.float32)
        self._validator = fold.validation()
        binary = not exact or self.objective.n_outputs == 1
        monotone = is_monotone(self._validator.scorer.name, binary=binary)
        self.reads_margins = monotone and self._validator.targets is not None
        is_known = is_screened(self._validator.scorer.name)
        self.has_bound = self.reads_margins and is_known
        if exact and not self.reads_margins:
            raise DeclinedError("There is no proof for this score on these targets.")
        self.nbytes = 32 * train.n_rows + self.validation.nbytes

    def model(self, template: Any, points: Floats, n_iterations: int = 0, gap: float = 0.0) -> Any:
        """Write points of the objective into an ordinary fitted estimator."""
        solution = self.training.solution(points, n_iterations, gap)
        return with_solution(template, solution, self.objective.matrix.n_rows)

    def evaluate(self, templates: Sequence[Any], solutions: Sequence[Solution]) -> list[Evaluation]:
        """Score solutions from their margins, or else leave that to the scorer."""
        if not self.reads_margins:
            return [Evaluation(np.nan)] * len(templates)
        points = np.array([self.training.points(each) for each in solutions])
        margins = self._margins(list(points.reshape(-1, points.shape[2]))).reshape(
            *points.shape[:2], -1
        )
        return [
            self._scores(template).evaluate(template, own)
            for template, own in zip(templates, margins, strict=True)
        ]

    def proved_interval(self, template: Any, columns: Sequence[Column]) -> LossRange:
        """Score a candidate, and bound its loss at the optimum from below and above."""
        margins = self._margins([column.point for column in columns])
        radius = np.array([self._certifier.radius(column) for column in columns])
        return self._within(template, margins, radius)

    def estimated_intervals(
        self, templates: Sequence[Any], candidates: Sequence[Sequence[Column]]
    ) -> list[LossRange]:
        """Score candidates, and estimate the range of their losses at the optimum."""
        if not self.reads_margins:
            return [self._probe(*each) for each in zip(templates, candidates, strict=True)]
        columns = [column for candidate in candidates for column in candidate]
        margins = self._margins([each for c in columns for each in (c.point, *_guesses(c))])
        margins = margins.reshape(len(candidates), self.objective.n_outputs, 3, -1)
        return [self._estimate(*each) for each in zip(templates, candidates, margins, strict=True)]

    def _estimate(self, template: Any, columns: Sequence[Column], margins: Floats) -> LossRange:
        """Bound the loss from the margins here, and from those of the next step and the drift."""
        here = margins[:, 0]
        step = margins[:, 1]
        drift = margins[:, 2]
        radius = estimated_radius(step, drift)
        radius[[not _is_measured(column) for column in columns]] = np.inf
        evaluation, lowest, highest = self._within(template, here, radius)
        n_rows = self.validation.n_rows
        if errors_cancel(n_rows) and not np.isinf(highest - lowest):
            ahead = self._scores(template).evaluate(template, here + SAFETY * (step + drift))
            lowest, highest = narrowed(
                evaluation.loss, (lowest, highest), loss_ahead=ahead.loss, n_rows=n_rows
            )
        return evaluation, lowest, highest

    def _within(self, template: Any, margins: Floats, radius: Floats) -> LossRange:
        evaluation = self._scores(template).evaluate(template, margins)
        if not np.isfinite(radius).all():
            return evaluation, -np.inf, np.inf
        return evaluation, *self._scores(template).loss_range(template, margins, radius)

    def _probe(self, template: Any, columns: Sequence[Column]) -> LossRange:
        """See how much a score of unknown form moves along the way that is left."""
        points = np.array([column.point for column in columns])
        way = SAFETY * np.array([sum(_guesses(column)) for column in columns])
        here, ahead, behind = (
            self.model(template, probe) for probe in (points, points + way, points - way)
        )
        evaluation = self._validator.evaluate(here)
        change = np.inf
        if all(map(_is_measured, columns)):
            with quietly(*UNDEFINED):
                losses = np.array([self._validator.evaluate(each).loss for each in (ahead, behind)])
                if np.isfinite(losses).all():
                    change = np.abs(losses - evaluation.loss).max()
        return evaluation, evaluation.loss - change, evaluation.loss + change

    def _margins(self, points: Sequence[Floats]) -> Floats:
        return self.objective.margins(np.array(points), self.validation)

    def _scores(self, template: Any) -> MarginScores:
        single = (
            np.result_type(template.coef_, template.intercept_, self.training.numeric.dtype)
            == np.float32
        )
        return MarginScores(
            self._validator, np.float32 if single else np.float64, self.training.problem
        )

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self.objective, self.validation)


def _names(X: Any) -> list[Any]:
    return list(getattr(X, "columns", ()))


def _guesses(column: Column) -> list[Floats]:
    guesses = column.direction, column.drift
    return [np.zeros_like(column.point) if guess is None else guess for guess in guesses]


def _is_measured(column: Column) -> bool:
    return column.drift is not None or column.relative_gap <= 1e-6
