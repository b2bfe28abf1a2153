"""A job: one goal for some candidates of one group on one split, as a worker runs it."""

import math
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sk_fcft._data.memory import weigh
from sk_fcft._data.seeds import seeded
from sk_fcft._families import own_fit_group
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Group, Report, Request
from sk_fcft._scoring.scorers import ScoringSetupError
from sk_fcft._search.callbacks import CallbackTask, watched
from sk_fcft._search.evaluation import describe_error, evaluate, score_unfinished
from sk_fcft._search.task import Task
from sk_fcft._search.trial import Checkpoint, Goal, Need, Outcome, Trial

Checkpoints = dict[tuple[int, int], Checkpoint]

# Validation rows, and what is derived from the features, add about this much to them.
_OVERHEAD = 1.5
# A fast path's loss may differ from that of the candidate's own fit by this share of ε.
_CONFIRMED_SHARE = 0.2


@dataclass(frozen=True)
class Done:
    """A job's outcomes, and the checkpoints that it had to make again."""

    outcomes: dict[Need, Outcome]
    restored: Checkpoints = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs besides the task.

    Attributes
    ----------
    needs : tuple of Need
        They have one split and one goal.
    request : Request
        The tolerance, the significance and the deadline to train by.
    first_split : int
        The split whose checkpoints give warm starts.
    n_folds : int
        How many splits the group may be training on at once.
    checkpoints : dict
        By (candidate, split), what training goes on from.
    replay : tuple of Job
        Earlier jobs to run first, where a file of trials gave their trials but no checkpoints.
    previous : mapping
        Each candidate's latest trial, for the goals that build on it.
    may_skip : bool
        Whether to do nothing if the deadline has passed before it starts.
    """

    group: Group
    needs: tuple[Need, ...]
    request: Request
    first_split: int = 0
    n_folds: int = 1
    checkpoints: Checkpoints = field(default_factory=dict)
    replay: tuple["Job", ...] = ()
    previous: Mapping[int, Trial] = field(default_factory=dict)
    watcher: CallbackTask | None = None
    may_skip: bool = False
    is_speculative: bool = False

    @property
    def split(self) -> int:
        """The split of its needs."""
        return self.needs[0].split

    @property
    def goal(self) -> Goal:
        """The goal of its needs."""
        return self.needs[0].goal

    @property
    def is_local(self) -> bool:
        """Whether joblib's workers would gain nothing over the calling process."""
        return self.group.is_local

    @property
    def runs_alone(self) -> bool:
        """Whether the search has nothing else to run, so that it may take every core."""
        return self.goal in (Goal.MODEL, Goal.REFIT) and not self.is_speculative

    @property
    def is_own_fit(self) -> bool:
        """Whether it leaves the family, and its checkpoints, for the candidate's own `fit`."""
        if self.goal is not Goal.MODEL:
            return self.goal is Goal.CONFIRM
        before = self.previous[self.needs[0].candidate]
        return before.goal is Goal.CONFIRM or not self.group.family.gives_models

    def narrow(self, task: Task) -> Task:
        """Give the part of the task that it uses."""
        return task.part(self.group, {job.split for job in (self, *self.replay)})

    def __call__(self, task: Task) -> Done:
        """Run it."""
        if self.may_skip and self.request.out_of_time():
            return Done({})
        if self.goal is Goal.REFIT:
            return _refit(task, self)
        started, checkpoints = time.perf_counter(), dict(self.checkpoints)
        try:
            for earlier in self.replay:
                with seeded(task.seed, earlier.split, 0, 0):
                    _train(task, earlier, checkpoints)
            restored = dict(checkpoints) if self.replay else {}
            with seeded(task.seed, self.split, 0, 0):
                return Done(_RUNNERS[self.goal](task, self, checkpoints), restored)
        except Exception as error:
            if _is_for_the_caller(error, self, task):
                raise
            return Done(_without_score(task, self, error, time.perf_counter() - started))


def _is_for_the_caller(error: Exception, job: Job, task: Task) -> bool:
    if job.goal in (Goal.SCORE, Goal.MODEL):
        return True
    if job.group.family.is_fast_path and job.goal is not Goal.CONFIRM:
        # The candidates' own fits would judge any other error, but not mend a lack of memory.
        return isinstance(error, MemoryError)
    is_misuse = task.scoring.like_grid_search and isinstance(error, ScoringSetupError)
    return is_misuse or task.error_score == "raise"


def _without_score(task: Task, job: Job, error: Exception, seconds: float) -> dict[Need, Outcome]:
    text, details = describe_error(error), dict[str, Any]()
    if job.group.family.is_fast_path:
        is_expected = isinstance(error, DeclinedError) or job.goal is Goal.CONFIRM
        details.update(declined=text, is_fault=not is_expected)
    else:
        details.update(failure=text, loss=task.failed_loss, traceback=traceback.format_exc())
    details.update(goal=job.goal, fit_seconds=seconds / len(job.needs))
    return {need: Outcome(Trial(need.candidate, need.split, **details)) for need in job.needs}


def _train(task: Task, job: Job, checkpoints: Checkpoints) -> tuple[Fold, dict[int, Report]]:
    """Have the family train, and bring `checkpoints` up to date."""
    fold, family = task.fold(job.group, job.split, job.n_folds), job.group.family
    indices, finish, sketch = (
        [need.candidate for need in job.needs],
        job.goal is not Goal.STEP,
        None,
    )
    before = {i: checkpoints.get((i, job.split), Checkpoint()) for i in indices}
    firsts = {i: checkpoints.get((i, job.first_split), Checkpoint()) for i in indices}
    if family.resumes and fold.candidate.steps:
        sketch = _checked_sketch(fold, before)
        # Features that cannot all be kept would be made again at every step.
        n_open = task.n_resumed * job.n_folds
        finish |= (
            n_open > 1 and n_open * _OVERHEAD * weigh(fold.features.rows.X) > task.cache.budget
        )
    request = replace(
        job.request,
        indices=indices,
        finish=finish,
        states={i: own.state for i, own in before.items() if own.state is not None},
        warm_starts={i: own.warm_start for i, own in firsts.items()},
    )
    if job.watcher is not None and not family.is_fast_path:
        fold.watching = job.watcher.fitting(fold.train)
    watcher = job.watcher if family.is_fast_path else None
    with watched(watcher, fold.train):
        reports = family.train(fold, request)
    for index, report in reports.items():
        checkpoints[index, job.split] = Checkpoint(
            None if report.final else report.state,
            report.warm_start,
            None if report.final else sketch,
            before[index].step + 1,
            before[index].n_train_samples + report.n_train_samples,
            before[index].fit_seconds + report.fit_seconds,
            before[index].score_seconds + report.score_seconds,
        )
    return fold, reports


def _checked_sketch(fold: Fold, checkpoints: Mapping[int, Checkpoint]) -> Any:
    sketch = fold.features.sketch
    for before in (each.sketch for each in checkpoints.values() if each.sketch is not None):
        if before.shape != sketch.shape or not np.allclose(before, sketch, rtol=1e-4, atol=1e-6):
            raise DeclinedError("The Pipeline's first steps gave other features when fitted again.")
    return sketch


def _train_and_score(task: Task, job: Job, checkpoints: Checkpoints) -> dict[Need, Outcome]:
    fold, reports = _train(task, job, checkpoints)
    needs = {need.candidate: need for need in job.needs}
    is_finished = job.goal is not Goal.STEP and not job.request.out_of_time()
    outcomes = {}
    for index, report in reports.items():
        checkpoint = checkpoints[index, job.split]
        trial = Trial(
            index,
            job.split,
            goal=job.goal,
            finished_to=job.request.epsilon if is_finished else math.inf,
            step=checkpoint.step,
            n_train_samples=checkpoint.n_train_samples,
            fit_seconds=checkpoint.fit_seconds,
            score_seconds=checkpoint.score_seconds,
        )
        trial, model = evaluate(task, fold, job.group.family, trial, report)
        outcomes[needs[index]] = Outcome(trial, checkpoint, model)
        # Where work is shared, scoring a model can be most of its cost.
        if report.final and job.request.out_of_time():
            break
    return outcomes


def _confirm(task: Task, job: Job, checkpoints: Checkpoints) -> dict[Need, Outcome]:
    """Run the candidate's own `fit`. It replaces the fast path's trial, or else declines it."""
    (need,), cell = job.needs, (job.needs[0].candidate, job.split)
    before = job.previous[need.candidate]
    work = before.step, before.n_train_samples, before.fit_seconds, before.score_seconds
    own_fit = replace(job, group=own_fit_group(need.candidate))
    outcome = _train_and_score(task, own_fit, {cell: Checkpoint(None, None, None, *work)})[need]
    if not abs(outcome.trial.loss - before.loss) <= _CONFIRMED_SHARE * job.request.epsilon:
        scores = f"{-outcome.trial.loss:.4g}, against {-before.loss:.4g} at its minimum"
        reason = f"its own fit scores {scores}"
        return {need: Outcome(Trial(*cell, goal=Goal.CONFIRM, declined=reason))}
    return {need: outcome}


def _score(task: Task, job: Job, checkpoints: Checkpoints) -> dict[Need, Outcome]:
    fold, outcomes = task.fold(job.group, job.split, job.n_folds), {}
    for need in job.needs:
        checkpoint = checkpoints[need.candidate, need.split]
        model = job.group.family.model(fold, need.candidate, checkpoint.state)
        trial = score_unfinished(task, fold, job.previous[need.candidate], model)
        outcomes[need] = Outcome(trial)
    return outcomes


def _model(task: Task, job: Job, checkpoints: Checkpoints) -> dict[Need, Outcome]:
    """Give a candidate's model as it stands, or if it has ended, train it again."""
    (need,), before = job.needs, job.previous[job.needs[0].candidate]
    group = own_fit_group(need.candidate) if job.is_own_fit else job.group
    if before.final or job.is_own_fit:
        fold, reports = _train(task, replace(job, group=group), {})
        state = reports[need.candidate].state
    else:
        fold, state = task.fold(group, job.split, 1), checkpoints[need.candidate, job.split].state
    return {need: Outcome(before, model=group.family.model(fold, need.candidate, state))}


def _refit(task: Task, job: Job) -> Done:
    (need,), started = job.needs, time.perf_counter()
    fold = task.whole_fold(need.candidate)
    fold.watching = job.watcher.fitting(fold.train) if job.watcher else None
    warm_start = job.checkpoints.get((need.candidate, job.first_split), Checkpoint()).warm_start
    with seeded(*fold.entropy, 0, 0):
        model = job.group.family.refit(fold, warm_start, job.request.epsilon)
    trial = Trial(need.candidate, need.split, fit_seconds=time.perf_counter() - started)
    return Done({need: Outcome(trial, model=model)})


_RUNNERS = {
    Goal.STEP: _train_and_score,
    Goal.FINISH: _train_and_score,
    Goal.CONFIRM: _confirm,
    Goal.SCORE: _score,
    Goal.MODEL: _model,
}
