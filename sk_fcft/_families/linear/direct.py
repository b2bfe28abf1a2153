"""The methods that go straight to the minimum, one penalty after another."""

from collections.abc import Mapping

from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.least_squares import solve_least_squares
from sk_fcft._families.linear.multinomial import solve_multinomial
from sk_fcft._families.linear.precision import solved_gap
from sk_fcft._families.linear.problems import Problem
from sk_fcft._families.linear.solver import blas_threads
from sk_fcft._families.linear.templates import Solution
from sk_fcft._families.linear.training import Training


def solve_directly(
    fold: Fold,
    training: Training,
    problems: Mapping[int, Problem],
    epsilon: float,
) -> dict[int, Solution] | None:
    """Solve the problems; None if they are for the method of columns after all."""
    if training.method == "columns":
        return None
    order = sorted(problems, key=lambda index: (-problems[index].l1, -problems[index].l2))
    penalties = [training.penalties(problems[index]) for index in order]
    with blas_threads(training.objective):
        if training.method == "least squares":
            solutions = solve_least_squares(fold, training, penalties)
        else:
            gap = solved_gap(training.objective, epsilon)
            solutions = solve_multinomial(training, penalties, gap)
    return dict(zip(order, solutions, strict=True))
