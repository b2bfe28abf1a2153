"""Train the winner on all the rows."""

from typing import Any

from sk_fcft._data.pipelines import Features, Head, Prefixes, take_apart
from sk_fcft._data.task import Task
from sk_fcft._families.linear.estimators import convex_problem, fitted_shell, make_objective
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.refit import solve_from
from sk_fcft._families.plain.trainer import fit_whole
from sk_fcft._search.ways import Way


def refit_on_all_rows(task: Task, index: int, way: Way, start: Any, epsilon: float) -> Any:
    """Continue a batched winner from its last step `start`; fit any other by its own `fit`."""
    estimator = task.candidates[index].estimator
    steps, last = take_apart(estimator)
    *step_params, params = task.step_params[index]
    features = Prefixes(Features(task.rows, None), task.y).features(steps, step_params)
    head, rows = Head(estimator, features.fitted), features.train
    problem = convex_problem(last) if way == "batched" else None
    if problem is None:
        return head.before(fit_whole(last, rows.values, task.y, params))
    matrix = Matrix(rows.table.numeric, rows.index, rotate=problem.l1 == 0)
    weights = params.get("sample_weight")
    objective, classes = make_objective(last, problem.loss, matrix, task.y, weights)
    shell = fitted_shell(last, rows.values, classes)
    return head.before(
        solve_from(start, shell, problem, objective, epsilon, rows.table.weight_dtype)
    )
