"""What a worker does for each goal, and what becomes of the errors on the way."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sk_fcft._data.memory import Cache
from sk_fcft._data.seeds import seeded
from sk_fcft._execution.cutoff import AT_ONCE
from sk_fcft._execution.evaluation import describe_error, score_unfinished
from sk_fcft._execution.job import Job
from sk_fcft._execution.outcome import Checkpoint, Outcome, Outcomes
from sk_fcft._execution.task import Task
from sk_fcft._execution.training import caught_up, train
from sk_fcft._families import own_fit_group
from sk_fcft._families.declined import DeclinedError, NoRoomError, ProtocolError
from sk_fcft._families.fold import Fold
from sk_fcft._families.reading import Request
from sk_fcft._trials.trial import Goal, Trial


def _confirm(task: Task, job: Job) -> Outcomes:
    """Run the candidate's own `fit`. It replaces the fast path's trial, or else declines it."""
    (need,) = job.needs
    before = job.previous[need.candidate]
    work_so_far = Checkpoint(
        step=before.step,
        n_train_samples=before.n_train_samples,
        fit_seconds=before.fit_seconds,
        score_seconds=before.score_seconds,
    )
    own_fit = own_fit_group(need.candidate)
    checkpoints = {need.candidate: work_so_far}
    outcome = train(task, replace(job, group=own_fit, checkpoints=checkpoints))[need]
    reason = job.group.family.disagreement(outcome.trial.loss, before.loss, job.epsilon)
    if reason is None:
        return {need: outcome}
    return {need: Outcome(Trial(need.candidate, need.split, goal=Goal.CONFIRM, declined=reason))}


def _unfinished_state(job: Job, fold: Fold, index: int) -> Any:
    """Return the state of a stopped fit: from its checkpoint, or else trained again to there."""
    if index in job.checkpoints:
        return job.checkpoints[index].state
    request = Request([index], job.epsilon, until=job.previous[index].n_iter)
    (reading,) = job.group.family.train(fold, request)
    return reading.state


def _score(task: Task, job: Job) -> Outcomes:
    """Call the other scorers on models that were stopped."""
    job = caught_up(task, job)
    fold = task.fold(job.group, job.split)
    outcomes = {}
    for need in job.needs:
        index = need.candidate
        model = job.group.family.model(fold, index, _unfinished_state(job, fold, index))
        outcomes[need] = Outcome(score_unfinished(job.previous[index], model, task=task, fold=fold))
    return outcomes


def _model(task: Task, job: Job) -> Outcomes:
    """Return a candidate's model as it was last scored, trained again if need be."""
    (need,) = job.needs
    index = need.candidate
    before = job.previous[index]
    is_confirmed = before.goal is Goal.CONFIRM
    is_own_fit = is_confirmed or (before.needs_confirming and task.return_predictions)
    group = own_fit_group(index) if is_own_fit else job.group
    fold = task.fold(group, job.split)
    states = {} if before.final else {index: _unfinished_state(caught_up(task, job), fold, index)}
    request = Request([index], job.epsilon, finish=True, states=states)
    return {need: Outcome(before, model=group.family.model_to_keep(fold, index, request))}


def _refit(task: Task, job: Job) -> Outcomes:
    """Train the winner on all the rows."""
    (need,) = job.needs
    started = time.perf_counter()
    fold = task.whole_fold(need.candidate)
    fold.n_steps = need.step
    fold.callback_context = job.callbacks.fitting(fold.train) if job.callbacks else None
    model = job.group.family.refit(fold, job.epsilon)
    seconds = time.perf_counter() - started
    return {need: Outcome(Trial(need.candidate, need.split, fit_seconds=seconds), model=model)}


_WAYS: dict[Goal, Callable[[Task, Job], Outcomes]] = {
    Goal.LOOK: train,
    Goal.STEP: train,
    Goal.FINISH: train,
    Goal.CONFIRM: _confirm,
    Goal.SCORE: _score,
    Goal.MODEL: _model,
    Goal.REFIT: _refit,
}


@dataclass(frozen=True, eq=False)
class JobCall:
    """A job, as an executor runs it."""

    job: Job

    @property
    def is_local(self) -> bool:
        """Whether joblib's workers would gain nothing over the calling process."""
        return self.job.group.is_local

    @property
    def runs_alone(self) -> bool:
        """Whether the search has nothing else to run, so that it may take every core."""
        return self.job.goal.gives_model and not self.job.is_speculative

    def narrow(self, task: Task) -> Task:
        """Return the part of the task that it uses."""
        return task.part(self.job.group, [self.job.split])

    def __call__(self, task: Task) -> Outcomes:
        """Run it. An error in training declines a fast path, and otherwise fails the candidate."""
        job = self.job
        if job.may_skip and job.out_of_time():
            return {}
        started = time.perf_counter()
        try:
            with seeded(task.seed, task.n_splits if job.goal is Goal.REFIT else job.split, 0, 0):
                return _WAYS[job.goal](task, job)
        except Exception as error:
            if _must_raise(task, job, error):
                raise
            return _without_score(task, job, error, seconds=time.perf_counter() - started)


@dataclass(frozen=True)
class RepeatCall:
    """Runs a job of one need from nothing, to hold its trial against the one in the file."""

    job: Job
    is_local = False
    runs_alone = False

    def narrow(self, task: Task) -> Task:
        """Return the part of the task that it uses."""
        return JobCall(self.job).narrow(task)

    def __call__(self, task: Task) -> Trial:
        """Run it, with nothing that an earlier run has kept."""
        call = JobCall(replace(self.job, cutoff=AT_ONCE))
        return call(replace(task, cache=Cache(task.cache.budget)))[self.job.needs[0]].trial


def _must_raise(task: Task, job: Job, error: Exception) -> bool:
    is_for_winner = job.goal is Goal.SCORE or job.goal.gives_model
    if is_for_winner or isinstance(error, ProtocolError | NoRoomError):
        return True
    if job.group.is_fast_path and job.goal is not Goal.CONFIRM:
        return False  # The candidates' own fit will show whether the error was theirs.
    return task.must_raise(error)


def _without_score(task: Task, job: Job, error: Exception, seconds: float) -> Outcomes:
    text = describe_error(error)
    trial = Trial(0, job.split, goal=job.goal, fit_seconds=seconds / len(job.needs))
    if job.group.is_fast_path:
        is_expected = isinstance(error, DeclinedError | MemoryError) or job.goal is Goal.CONFIRM
        trial = replace(trial, declined=text, is_fault=not is_expected)
    else:
        where = traceback.format_exc()
        trial = replace(trial, loss=task.failed_loss, failure=text, traceback=where)
    return {need: Outcome(replace(trial, candidate=need.candidate)) for need in job.needs}
