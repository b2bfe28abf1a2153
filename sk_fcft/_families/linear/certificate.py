"""A proof of how far a model's margins are from those of the optimum.

It holds for a smooth loss with an L2 penalty. docs/linear.md has the derivation.
"""

import math

import numpy as np

from sk_fcft._bounds.solver import proved_radius
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.losses import Kink
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.objective import Objective
from sk_fcft._families.linear.problems import Problem
from sk_fcft._procedure.arrays import Floats

_ROUNDING = 4 * float(np.finfo(np.float64).eps)


def is_provable(problem: Problem) -> bool:
    """Return whether the objective is smooth, and strongly convex in the weights."""
    return problem.l2 > 0 and problem.l1 == 0 and not isinstance(problem.loss, Kink)


class Certifier:
    """Bounds, for any point, the error of its margin on each validation row."""

    def __init__(self, objective: Objective, validation: Matrix) -> None:
        self._objective = objective
        self._norms = np.sqrt(objective.matrix.squared_distances(objective.centre))
        self._validation_norms = np.sqrt(validation.squared_distances(objective.centre))

    def radius(self, column: Column) -> Floats:
        """Bound |margin - optimal margin| on each validation row."""
        objective = self._objective
        assert not isinstance(objective.loss, Kink)
        outputs = np.array([column.output])
        width = np.array([objective.loss.own_width])
        point = column.point[np.newaxis]
        gradient = objective.evaluate(point, outputs, width)[1][0, :-1] + column.l2 * point[0, :-1]
        margins = objective.margins(point)
        slopes, _ = objective.derivatives(margins, slice(None), outputs, width)
        steepness = np.linalg.norm(gradient) + _ROUNDING * np.mean(np.abs(slopes) * self._norms)
        if not objective.fit_intercept:
            return proved_radius(float(steepness), column.l2, self._validation_norms)

        shift = self._bracket_intercept(margins, column)
        _, weight = objective.labels(slice(None), outputs)
        reach = np.mean(self._norms if weight is None else weight * self._norms)
        steepness += objective.loss.highest_curvature * reach * shift
        # The best intercept moves with the weights, by at most the largest training row's share.
        row_norms = self._validation_norms + self._norms.max() + 1e-300
        return proved_radius(float(steepness), column.l2, row_norms, intercept_error=shift)

    def _bracket_intercept(self, margins: Floats, column: Column) -> float:
        """Find how far the intercept can be from the best one for these weights."""
        outputs = np.array([column.output])
        width = np.array([self._objective.loss.own_width])

        def slope(shift: float) -> tuple[float, float]:
            slopes, curvatures = self._objective.derivatives(
                margins + shift, slice(None), outputs, width
            )
            return float(slopes.mean()), float(curvatures.mean())

        here, curvature = slope(0.0)
        shift = 2 * abs(here) / curvature if curvature > 0 else 1e-9
        shift += _ROUNDING * (1 + float(np.abs(margins).mean()))
        for _ in range(12):
            if slope(-shift)[0] < 0 < slope(shift)[0]:
                return shift
            shift *= 4
        return math.inf
