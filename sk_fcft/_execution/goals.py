"""What a worker does for each goal. This is where a family's readings become trials."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sk_fcft._bounds.interval import Interval
from sk_fcft._data.memory import weigh
from sk_fcft._data.seeds import seeded
from sk_fcft._execution.callbacks import watched
from sk_fcft._execution.evaluation import add_scores, score_unfinished
from sk_fcft._execution.task import Task
from sk_fcft._families import own_fit_group
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.agreement import AGREEING_SHARE, describe_scores
from sk_fcft._families.reading import Reading, Request
from sk_fcft._trials.trial import Checkpoint, Checkpoints, Goal, Need, Trial

if TYPE_CHECKING:
    from sk_fcft._execution.job import Job

# Validation rows, and what is derived from the features, add about this much to them.
_OVERHEAD = 1.5
# A job of many candidates returns the predictions of this many for each of the `n_best`.
_PREDICTED_PER_BEST = 8


def train(
    task: Task, job: "Job", checkpoints: Checkpoints, *, is_replay: bool = False
) -> dict[Need, Trial]:
    """Have the family train, and bring `checkpoints` up to date. A replay gives no trials.

    Each reading is scored as it comes, so that its model can be dropped before the next is made.
    """
    group = job.group
    fold = task.fold(group, job.split, job.n_folds)
    indices = [need.candidate for need in job.needs]
    before = {i: checkpoints.get((i, job.split), Checkpoint()) for i in indices}
    firsts = {i: checkpoints.get((i, job.first_split), Checkpoint()) for i in indices}
    has_prefix = group.can_pause and bool(fold.candidate.steps)
    sketch = _checked_sketch(fold, before.values()) if has_prefix else None

    # An estimate is of no use where every interval is to be proved.
    needs_proof = group.family.exact and group.has_statistical_bound
    is_costly = has_prefix and _would_refit_prefix(task, fold)
    request = Request(
        indices,
        job.epsilon,
        finish=job.goal is not Goal.STEP or needs_proof or is_costly,
        deadline=job.deadline,
        is_first_split=job.split == job.first_split,
        states={i: own.state for i, own in before.items() if own.state is not None},
        warm_starts={i: own.warm_start for i, own in firsts.items()},
    )
    if job.watcher is not None and not group.is_fast_path:
        fold.watching = job.watcher.fitting(fold.train)
    needs = {need.candidate: need for need in job.needs}
    trials = {}
    with watched(job.watcher if group.is_fast_path else None, fold.train):
        for reading in group.family.train(fold, request):
            checkpoint = checkpoint_after(before[reading.candidate], reading, sketch)
            checkpoints[reading.candidate, job.split] = checkpoint
            if is_replay:
                continue
            trial = trial_of(reading, job, checkpoint)
            if trial.declined is None:
                trial = add_scores(trial, reading, task=task, fold=fold, group=group)
            trials[needs[reading.candidate]] = trial
            if trial.predicted is not None:
                _drop_worst_predictions(trials, most=_PREDICTED_PER_BEST * task.n_best)
            # Where work is shared, scoring a model can be most of its cost.
            if reading.final and job.out_of_time():
                break
    return trials


def _drop_worst_predictions(trials: dict[Need, Trial], most: int) -> None:
    holding = [need for need, trial in trials.items() if trial.predicted is not None]
    if len(holding) > most:
        worst = max(holding, key=lambda need: trials[need].loss)
        trials[worst] = replace(trials[worst], predicted=None)


def checkpoint_after(earlier: Checkpoint, reading: Reading, sketch: Any) -> Checkpoint:
    """Add a reading, and its work, to the checkpoint that it went on from."""
    return Checkpoint(
        state=None if reading.final else reading.state,
        warm_start=reading.warm_start,
        sketch=None if reading.final else sketch,
        step=earlier.step + 1,
        n_train_samples=earlier.n_train_samples + reading.n_train_samples,
        fit_seconds=earlier.fit_seconds + reading.fit_seconds,
        score_seconds=earlier.score_seconds + reading.score_seconds,
    )


def _would_refit_prefix(task: Task, fold: Fold) -> bool:
    """Tell whether the Pipelines' features cannot all be kept from one step to the next."""
    n_open = task.n_resumed * fold.n_folds
    return n_open > 1 and n_open * _OVERHEAD * weigh(fold.features.rows.X) > task.cache.budget


def _checked_sketch(fold: Fold, checkpoints: Iterable[Checkpoint]) -> Any:
    """Give a few of the features, which must be those that the models have been trained on."""
    sketch = fold.features.sketch
    for before in (each.sketch for each in checkpoints if each.sketch is not None):
        if before.shape != sketch.shape or not np.allclose(before, sketch, rtol=1e-4, atol=1e-6):
            raise DeclinedError("The Pipeline's first steps gave other features when fitted again.")
    return sketch


def trial_of(reading: Reading, job: "Job", checkpoint: Checkpoint) -> Trial:
    """Apply the bound to a reading, at the job's significance."""
    if reading.forecast is None:
        interval = Interval(reading.loss, basis="proved")
    else:
        interval = reading.forecast.interval(job.significance)
    is_finished = job.goal not in (Goal.LOOK, Goal.STEP) and not job.out_of_time()
    is_left_to_scorer = reading.final and math.isnan(interval.loss)
    is_defined = is_left_to_scorer or math.isfinite(interval.loss)
    return Trial(
        reading.candidate,
        job.split,
        loss=interval.loss,
        below=interval.below,
        above=interval.above,
        margin=interval.margin,
        basis=interval.basis,
        measured_loss=reading.loss,
        final=reading.final,
        goal=job.goal,
        step=checkpoint.step,
        finished_to=job.epsilon if is_finished else math.inf,
        terms=reading.terms,
        n_iter=reading.n_iter,
        train_loss=reading.train_loss,
        curve=reading.curve,
        outlook=reading.outlook,
        needs_confirming=reading.needs_confirming,
        shared_work=reading.shared_work,
        declined=reading.declined or (None if is_defined else "The score is not defined."),
        n_train_samples=checkpoint.n_train_samples,
        n_validation_samples=reading.n_validation_samples,
        fit_seconds=checkpoint.fit_seconds,
        score_seconds=checkpoint.score_seconds,
        checkpoint=checkpoint,
    )


def _confirm(task: Task, job: "Job", checkpoints: Checkpoints) -> dict[Need, Trial]:
    """Run the candidate's own `fit`. It replaces the fast path's trial, or else declines it."""
    (need,) = job.needs
    before = job.previous[need.candidate]
    work_so_far = Checkpoint(
        step=before.step,
        n_train_samples=before.n_train_samples,
        fit_seconds=before.fit_seconds,
        score_seconds=before.score_seconds,
    )
    own_fit = replace(job, group=own_fit_group(need.candidate))
    trial = train(task, own_fit, {(need.candidate, need.split): work_so_far})[need]
    if abs(trial.loss - before.loss) <= AGREEING_SHARE * job.epsilon:
        return {need: trial}
    reason = describe_scores(trial.loss, before.loss)
    return {need: Trial(need.candidate, need.split, goal=Goal.CONFIRM, declined=reason)}


def _score(task: Task, job: "Job", checkpoints: Checkpoints) -> dict[Need, Trial]:
    fold = task.fold(job.group, job.split, job.n_folds)
    trials = {}
    for need in job.needs:
        state = checkpoints[need.candidate, need.split].state
        model = job.group.family.model(fold, need.candidate, state)
        trials[need] = score_unfinished(job.previous[need.candidate], model, task=task, fold=fold)
    return trials


def _model(task: Task, job: "Job", checkpoints: Checkpoints) -> dict[Need, Trial]:
    """Give a candidate's model as it stands, or if it has ended, train it again."""
    (need,) = job.needs
    index = need.candidate
    before = job.previous[index]
    is_own_fit = before.goal is Goal.CONFIRM or (
        before.needs_confirming and task.return_predictions
    )
    group = own_fit_group(index) if is_own_fit else job.group
    state = checkpoints.get((index, job.split), Checkpoint()).state
    states = {} if state is None else {index: state}
    request = Request([index], job.epsilon, finish=True, states=states)
    model = group.family.model_to_keep(task.fold(group, job.split, job.n_folds), index, request)
    return {need: replace(before, model=model)}


def refit(task: Task, job: "Job") -> dict[Need, Trial]:
    """Train the winner on all the rows."""
    (need,) = job.needs
    started = time.perf_counter()
    fold = task.whole_fold(need.candidate)
    fold.watching = job.watcher.fitting(fold.train) if job.watcher else None
    warm_start = job.checkpoints.get((need.candidate, job.first_split), Checkpoint()).warm_start
    with seeded(*fold.entropy, 0, 0):
        model = job.group.family.refit(fold, warm_start, job.epsilon)
    seconds = time.perf_counter() - started
    return {need: Trial(need.candidate, need.split, fit_seconds=seconds, model=model)}


ON_A_SPLIT = {
    Goal.STEP: train,
    Goal.FINISH: train,
    Goal.CONFIRM: _confirm,
    Goal.SCORE: _score,
    Goal.MODEL: _model,
}
