"""Choose how each candidate is trained."""

from typing import Any, Literal

from sk_fcft._data.pipelines import take_apart
from sk_fcft._data.task import Task
from sk_fcft._families.incremental.epochs import can_train_in_epochs
from sk_fcft._families.linear.estimators import convex_problem

Way = Literal["batched", "partial_fit", "fit"]


def choose_ways(task: Task, solver: str) -> list[Way]:
    """Give each candidate the fastest way that yields the model it stands for."""
    lasts = [take_apart(candidate.estimator)[1] for candidate in task.candidates]
    convex = [convex_problem(last) is not None for last in lasts]
    # Where the stopping rule differs between candidates, the optimiser is what is being chosen.
    rules = {(last.max_iter, last.tol) for last, own in zip(lasts, convex, strict=True) if own}
    batching = solver == "auto" and len(rules) == 1 and task.y is not None and task.y.ndim == 1
    return [
        _way(last, params[-1], batching and own)
        for last, params, own in zip(lasts, task.step_params, convex, strict=True)
    ]


def _way(estimator: Any, params: dict[str, Any], batchable: bool) -> Way:
    if batchable and set(params) <= {"sample_weight"}:
        return "batched"
    return "partial_fit" if can_train_in_epochs(estimator, params) else "fit"
