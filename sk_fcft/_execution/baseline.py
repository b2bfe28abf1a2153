"""Score a constant prediction on a task's splits, which gives the scale of its scores."""

import math
from dataclasses import replace

import numpy as np

from sk_fcft._data.candidates import task_of
from sk_fcft._execution.evaluation import validation_on
from sk_fcft._execution.task import Task
from sk_fcft._families import own_fit_group
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.tolerance import Baseline

# Beyond this many splits, a sample of them gives the scale as well.
_MOST_SPLITS = 10
_STRETCH = 4.0


class BaselineCall:
    """`measure_baseline`, for an executor. Only a scorer of the user's own is sent to a worker."""

    runs_alone = False

    def __init__(self, task: Task) -> None:
        self.is_local = task.scoring.scorers[task.scoring.deciding].function is None or (
            task.scoring.for_candidate(task.candidates[0]).name is not None
        )

    def narrow(self, task: Task) -> Task:
        """Return the part of the task that it uses."""
        return task.part(own_fit_group(0), _sampled_splits(task))

    def __call__(self, task: Task) -> Baseline:
        """Run it."""
        return measure_baseline(task)


def _sampled_splits(task: Task) -> range:
    return range(0, task.n_splits, math.ceil(task.n_splits / _MOST_SPLITS))


def measure_baseline(task: Task) -> Baseline:
    """Return the mean loss of a constant prediction, and whether it is in the units of y."""
    candidate = task.candidates[0]
    dataset = task.dataset
    kind = task_of(candidate.estimator)
    scorer = task.scoring.for_candidate(candidate)
    # Only a regression has units, and only that is worth calls of a scorer that is not known.
    known = scorer.reads_predictions or (kind == "regressor" and scorer.function is not None)
    if kind is None or not known or dataset.rows.y is None:
        return Baseline()

    def loss(split: int, stretch: float = 1.0) -> float:
        rows = dataset.validation(split, pairwise=candidate.pairwise)
        train = dataset.train(split)
        if stretch != 1:
            rows, train = (replace(r, y=stretch * np.asarray(r.y, float)) for r in (rows, train))
        validation = validation_on(task, index=0, name=task.scoring.deciding, rows=rows)
        return validation.constant_loss(train.target(), classes=kind == "classifier")

    losses = [loss(split) for split in _sampled_splits(task)]
    if not np.isfinite(losses).all():
        return Baseline()
    has_units = kind == "regressor" and not math.isclose(
        loss(0, _STRETCH), losses[0], rel_tol=1e-6, abs_tol=1e-9 * (scorer.name == "r2")
    )
    perfect = limits(scorer.name)[0]
    # A scorer of unknown form that is negated, and has units, is taken for an error.
    if has_units and min(losses) > 0 and math.isinf(perfect):
        perfect = 0.0
    return Baseline(float(np.mean(losses)), perfect, has_units)
