"""Have a family train for a job, and turn its readings into trials.

A fit goes on until the job's cutoff stops it, and gives a trial for every pause on the way. The
search accepts those one by one. So where a job stopped changes no result: it decides only whether
the fit must go on later, from its checkpoint or else from its start.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sk_fcft._bounds.interval import Interval
from sk_fcft._data.memory import weigh
from sk_fcft._execution.callbacks import reported_to
from sk_fcft._execution.cutoff import AT_ONCE
from sk_fcft._execution.evaluation import add_scores, score_unfinished
from sk_fcft._execution.job import Job
from sk_fcft._execution.outcome import Checkpoint, Outcome, Outcomes
from sk_fcft._execution.task import Task
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.reading import Reading, Request
from sk_fcft._trials.trial import Goal, Trial

# Validation rows, and what is derived from the features, add about this much to them.
_OVERHEAD = 1.5
# A job of many candidates returns the predictions of this many for each of the `n_best`.
_PREDICTED_PER_BEST = 8


def train(task: Task, job: Job) -> Outcomes:
    """Train a job's candidates. Each reading is scored as it comes, and its model then dropped."""
    job = caught_up(task, job)
    group = job.group
    fold = task.fold(group, job.split)
    progress = _Progress(task, job, fold)
    # An estimate is of no use where every interval is to be proved.
    may_stop = job.goal in (Goal.LOOK, Goal.STEP) and not group.family.exact
    request = Request(
        [need.candidate for need in job.needs],
        job.epsilon,
        finish=not may_stop or _would_refit_prefix(task, job, fold),
        is_look=job.goal is Goal.LOOK,
        deadline=job.deadline,
        is_first_split=job.is_first_split,
        states={i: kept.state for i, kept in job.checkpoints.items() if kept.state is not None},
        should_stop=progress.should_stop,
    )
    if job.callbacks is not None and not group.is_fast_path:
        fold.callback_context = job.callbacks.fitting(fold.train)
    with reported_to(job.callbacks if group.is_fast_path else None, fold.train):
        for reading in group.family.train(fold, request):
            progress.conclude(reading)
            # Where work is shared, scoring a model can be most of its cost.
            if reading.final and job.out_of_time() and not group.is_one_run:
                break
    return progress.by_need()


def caught_up(task: Task, job: Job) -> Job:
    """Repeat the steps of fits that have no checkpoint, because a file gave their trials."""
    checkpoints = dict(job.checkpoints)
    lost = [need for need in job.needs if job.group.can_pause and need.candidate not in checkpoints]
    for step in range(max((need.step for need in lost), default=0)):
        needs = [need._replace(goal=Goal.STEP, step=step) for need in lost if need.step > step]
        earlier = Job(
            job.group,
            tuple(needs),
            epsilon=job.epsilon,
            significance=job.significance,
            is_first_split=job.is_first_split,
            n_open_splits=job.n_open_splits,
            checkpoints={i: checkpoints[i] for i, *_ in needs if i in checkpoints},
            cutoff=AT_ONCE,
        )
        for need, outcome in train(task, earlier).items():
            checkpoints[need.candidate] = outcome.checkpoint or Checkpoint(step=step + 1)
    return replace(job, checkpoints=checkpoints)


class _Progress:
    """The outcomes of one job so far, for each candidate in the order of its steps."""

    def __init__(self, task: Task, job: Job, fold: Fold) -> None:
        self._task = task
        self._job = job
        self._fold = fold
        self._outcomes: dict[int, list[Outcome]] = defaultdict(list)
        self._with_predictions: list[int] = []
        has_prefix = job.group.can_pause and bool(fold.candidate.steps)
        self._sketch = _checked_sketch(fold, job.checkpoints.values()) if has_prefix else None

    def should_stop(self, readings: Sequence[Reading]) -> bool:
        """Return whether a fit is to stop at this pause. If it goes on, keep the pause's trials."""
        cutoff = self._job.cutoff
        if cutoff is AT_ONCE or self._job.out_of_time():
            return True
        outcomes = list(map(self._outcome, readings))
        if cutoff and all(cutoff.stops(cutoff.references.bound(o.trial)) for o in outcomes):
            return True
        for outcome in outcomes:
            self._outcomes[outcome.trial.candidate].append(replace(outcome, checkpoint=None))
        return False

    def conclude(self, reading: Reading) -> None:
        """Take in the reading with which a candidate has ended, or was stopped."""
        outcome = self._outcome(reading)
        if not (reading.final or self._job.group.can_pause):
            # Only now is the stopped model at hand, for the other scores and in case the search is
            # cut short while it leads.
            trial = outcome.trial
            model = self._job.group.family.model(self._fold, reading.candidate, reading.state)
            if trial.scores is None:
                scored = score_unfinished(trial, model, task=self._task, fold=self._fold)
                trial = replace(scored, n_validation_samples=trial.n_validation_samples)
            outcome = Outcome(trial, model=None if reading.is_stand_in else model)
        self._outcomes[reading.candidate].append(outcome)
        if outcome.predicted is not None:
            self._with_predictions.append(reading.candidate)
            self._drop_worst_predictions()

    def by_need(self) -> Outcomes:
        """Return the outcome of each need, and of the later steps that its fit went on to take."""
        found = {}
        for need in self._job.needs:
            outcomes = self._outcomes[need.candidate]
            later = [outcome for outcome in outcomes if outcome.trial.step > need.step]
            # A fit that is not repeatable can end sooner than it did before.
            wanted = later if need.goal is Goal.STEP and later else outcomes[-1:]
            for step, outcome in enumerate(wanted, need.step):
                trial = replace(outcome.trial, step=max(outcome.trial.step, step + 1))
                found[need._replace(step=step)] = replace(outcome, trial=trial)
        return found

    def _outcome(self, reading: Reading) -> Outcome:
        """Score a reading, whose work is that since the job's checkpoint."""
        job = self._job
        before = job.checkpoints.get(reading.candidate, Checkpoint())
        checkpoint = Checkpoint(
            reading.state,
            self._sketch,
            step=before.step + len(self._outcomes[reading.candidate]) + 1,
            n_train_samples=before.n_train_samples + reading.n_train_samples,
            fit_seconds=before.fit_seconds + reading.fit_seconds,
            score_seconds=before.score_seconds + reading.score_seconds,
        )
        trial = _trial_of(reading, job, checkpoint)
        if self._fold.candidate.takes_validation and reading.final:
            trial = replace(trial, best_n_iter=self._fold.n_steps or reading.n_iter or None)
        if trial.declined is not None:
            return Outcome(trial)
        outcome = add_scores(trial, reading, task=self._task, fold=self._fold, group=job.group)
        return outcome if reading.final else replace(outcome, checkpoint=checkpoint)

    def _drop_worst_predictions(self) -> None:
        if len(self._with_predictions) > _PREDICTED_PER_BEST * self._task.n_best:
            worst = max(self._with_predictions, key=lambda i: self._outcomes[i][-1].trial.loss)
            self._with_predictions.remove(worst)
            self._outcomes[worst][-1] = replace(self._outcomes[worst][-1], predicted=None)


def _would_refit_prefix(task: Task, job: Job, fold: Fold) -> bool:
    """Return whether the Pipelines' features cannot all be kept from one step to the next."""
    n_open = task.n_resumed * job.n_open_splits
    if not (job.group.can_pause and fold.candidate.steps and n_open > 1):
        return False
    return n_open * _OVERHEAD * weigh(fold.features.rows.X) > task.cache.budget


def _checked_sketch(fold: Fold, checkpoints: Iterable[Checkpoint]) -> Any:
    """Return a few of the features, which must be those that the models have been trained on."""
    sketch = fold.features.sketch
    for before in (checkpoint.sketch for checkpoint in checkpoints):
        if before is None:
            continue
        if before.shape != sketch.shape or not np.allclose(before, sketch, rtol=1e-4, atol=1e-6):
            raise DeclinedError("The Pipeline's first steps gave other features when fitted again.")
    return sketch


def _trial_of(reading: Reading, job: Job, work: Checkpoint) -> Trial:
    """Turn a reading's forecast into an interval, at the job's significance."""
    if reading.forecast is None:
        interval = Interval(reading.loss, basis="proved")
    else:
        interval = reading.forecast.interval(job.significance)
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
        step=work.step,
        terms=reading.terms,
        n_iter=reading.n_iter,
        train_loss=reading.train_loss,
        curve=reading.curve,
        outlook=reading.outlook,
        needs_confirming=reading.needs_confirming,
        shared_work=reading.shared_work,
        declined=reading.declined or (None if is_defined else "The score is not defined."),
        n_train_samples=work.n_train_samples,
        n_validation_samples=reading.n_validation_samples,
        fit_seconds=work.fit_seconds,
        score_seconds=work.score_seconds,
    )
