"""The data that a batch of linear candidates shares."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sk_fcft._bounds.solver import is_monotone
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.certificate import Certifier
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.margins import MarginScores
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.problems import Problem
from sk_fcft._families.linear.templates import Solution
from sk_fcft._families.linear.training import Training, read_table
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.terms import Evaluation


class Batch:
    """A fold's training problem, and the means to score its points.

    Attributes
    ----------
    validation : Matrix
        The validation rows.
    reads_margins : bool
        Whether the score is monotone in the margins, which then bound it.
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
        if exact and not self.reads_margins:
            raise DeclinedError("There is no proof for this score on these targets.")
        self.nbytes = 32 * train.n_rows + self.validation.nbytes

    def evaluate(self, templates: Sequence[Any], solutions: Sequence[Solution]) -> list[Evaluation]:
        """Score solutions from their margins, or else leave that to the scorer."""
        if not self.reads_margins:
            return [Evaluation(np.nan)] * len(templates)
        points = np.array([self.training.points(solution) for solution in solutions])
        margins = self._margins(list(points.reshape(-1, points.shape[2]))).reshape(
            *points.shape[:2], -1
        )
        return [
            self._scores(template).evaluate(template, model_margins)
            for template, model_margins in zip(templates, margins, strict=True)
        ]

    def proved_range(self, template: Any, columns: Sequence[Column]) -> tuple[float, float]:
        """Bound a candidate's loss at the optimum from below and above."""
        margins = self._margins([column.point for column in columns])
        radius = np.array([self._certifier.radius(column) for column in columns])
        if not np.isfinite(radius).all():
            return -np.inf, np.inf
        return self._scores(template).loss_range(template, margins, radius)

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
