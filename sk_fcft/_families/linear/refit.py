"""Solve one linear candidate on all the rows, from where it stands."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.estimators import (
    convex_problem,
    fitted_shell,
    make_objective,
    points_of,
    read_features,
    weight_dtype,
    with_weights,
)
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.memory import WORKING_BYTES, working_bytes
from sk_fcft._families.linear.precision import finished_gap, reaches
from sk_fcft._families.linear.solver import new_column, solve


def refit_from(start: Any, estimator: Any, fold: Fold, epsilon: float) -> Any:
    """Solve `estimator` on a fold's rows, from the fitted estimator `start` if its shape fits."""
    rows, problem = fold.features.rows, convex_problem(estimator)
    assert problem is not None
    X = read_features(rows.X)
    matrix, weights = (
        Matrix(X, rows.places, rotate=problem.l1 == 0),
        fold.params.get("sample_weight"),
    )
    objective, classes = make_objective(estimator, problem.loss, matrix, rows.target(), weights)
    shell, dtype = fitted_shell(estimator, rows.X, classes), weight_dtype(X)
    columns = [
        new_column(objective, output, problem.l2, problem.l1)
        for output in range(objective.n_outputs)
    ]
    if np.atleast_2d(start.coef_).shape == (objective.n_outputs, shell.n_features_in_):
        for column, point in zip(columns, points_of(start, objective), strict=True):
            column.point = point
    gap = finished_gap(objective, epsilon)
    size = max(1, WORKING_BYTES // working_bytes(objective))
    for first in range(0, len(columns), size):
        group = columns[first : first + size]
        solve(objective, group, lambda column: column.relative_gap <= gap)
        for column in group:
            column.release()
    if not all(reaches(column, gap) for column in columns):
        warnings.warn(
            "The refit stopped short of the optimum. Scale the features, or raise the penalty.",
            ConvergenceWarning,
            stacklevel=2,
        )
    points = np.array([column.point for column in columns])
    n_iterations = max(column.n_iterations for column in columns)
    return with_weights(shell, objective, points, n_iterations, dtype)
