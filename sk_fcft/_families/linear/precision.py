"""How closely a column is solved, as a share of its optimal value."""

from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.objective import Objective
from sk_fcft._families.linear.solver import uses_newton


def solved_gap(objective: Objective, epsilon: float) -> float:
    """Return the gap at which a column counts as its own optimum.

    A score moves with the distance to the optimum, which is the square root of the gap.
    """
    epsilon = epsilon or 1e-4  # No tolerance at all asks for no more than rounding allows.
    if objective.loss.own_width == 0:
        return 1e-7 if epsilon > 1e-4 else 1e-9
    return min(1e-10, max(1e-2 * epsilon**2, 1e-20))


def finished_gap(objective: Objective, epsilon: float) -> float:
    """Return the gap at which a winner counts as finished. Small problems are solved outright."""
    solved = solved_gap(objective, epsilon)
    if objective.matrix.is_small and uses_newton(objective):
        return solved
    kinked = objective.loss.own_width == 0
    return max(solved, min(epsilon**2, 1e-4) * (1 if kinked else 1e-2))


def reaches(column: Column, gap: float) -> bool:
    """Return whether the column is within `gap`, or near it and stopped by rounding."""
    return column.relative_gap <= (max(gap, 1e-6) if column.is_stalled else gap)
