"""Solve one linear candidate on all the rows."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.direct import solve_directly
from sk_fcft._families.linear.memory import WORKING_BYTES, working_bytes
from sk_fcft._families.linear.precision import finished_gap, reaches
from sk_fcft._families.linear.problems import convex_problem
from sk_fcft._families.linear.solver import new_columns, solve
from sk_fcft._families.linear.templates import Solution, with_solution
from sk_fcft._families.linear.training import Training


def solve_alone(fold: Fold, epsilon: float) -> Any:
    """Solve a fold's candidate."""
    estimator = fold.candidate.last
    problem = convex_problem(estimator)
    assert problem is not None
    training = Training(fold, problem, forced=True)
    template = training.template(estimator)
    solved = solve_directly(fold, training, {0: problem}, epsilon)
    solution = solved[0] if solved else _by_columns(training, epsilon)
    return with_solution(template, solution, fold.train.size)


def _by_columns(training: Training, epsilon: float) -> Solution:
    objective = training.objective
    columns = new_columns(objective, *training.penalties(training.problem))
    gap = finished_gap(objective, epsilon)
    size = max(1, WORKING_BYTES // working_bytes(objective))
    for first in range(0, len(columns), size):
        solve(objective, columns[first : first + size], gap)
        for column in columns[first : first + size]:
            column.steps = None  # Its working memory is for the next ones.
    if not all(reaches(column, gap) for column in columns):
        warnings.warn(
            "The winner's refit did not converge. Scale the features, or raise the penalty.",
            ConvergenceWarning,
            stacklevel=2,
        )
    points = np.array([column.point for column in columns])
    return training.solution(
        points, max(c.n_iterations for c in columns), max(c.gap for c in columns)
    )
