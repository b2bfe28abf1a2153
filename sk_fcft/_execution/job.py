"""A job: one goal for some candidates of one group on one split, and what becomes of its errors."""

import math
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sk_fcft._data.seeds import seeded
from sk_fcft._execution import goals, runs
from sk_fcft._execution.callbacks import CallbackTask
from sk_fcft._execution.cutoff import Cutoff
from sk_fcft._execution.evaluation import describe_error
from sk_fcft._execution.task import Task
from sk_fcft._families.declined import DeclinedError, NoRoomError, ProtocolError
from sk_fcft._families.interface import Group
from sk_fcft._trials.trial import Checkpoints, Goal, Need, Trial


class Done(NamedTuple):
    """A job's trials, and the checkpoints of earlier trials that it had to make again."""

    trials: dict[Need, Trial]
    restored: Checkpoints


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs besides the task.

    Attributes
    ----------
    needs : tuple of Need
        They have one split and one goal.
    epsilon, significance : float
        The search's tolerance, and the probability with which a bound on training may fail.
    deadline : float
        The `time.time` at which to stop at the next opportunity.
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
    cutoff : Cutoff or None
        What stops a fit that cannot pause. Without it, the fit runs to its end.
    watcher : CallbackTask or None
        The task under which scikit-learn's callbacks hear of it.
    may_skip : bool
        Whether to do nothing if the deadline has passed before it starts.
    is_speculative : bool
        Whether it is run before the search has asked for it.
    """

    group: Group
    needs: tuple[Need, ...]
    epsilon: float
    significance: float
    deadline: float = math.inf
    first_split: int = 0
    n_folds: int = 1
    checkpoints: Checkpoints = field(default_factory=dict)
    replay: tuple["Job", ...] = ()
    previous: Mapping[int, Trial] = field(default_factory=dict)
    cutoff: Cutoff | None = None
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
        return self.goal.gives_model and not self.is_speculative

    def out_of_time(self) -> bool:
        """Tell whether the deadline has passed."""
        return time.time() > self.deadline

    def narrow(self, task: Task) -> Task:
        """Give the part of the task that it uses."""
        return task.part(self.group, {job.split for job in (self, *self.replay)})

    def __call__(self, task: Task) -> Done:
        """Run it."""
        if self.may_skip and self.out_of_time():
            return Done({}, restored={})
        if self.goal is Goal.REFIT:
            return Done(goals.refit(task, self), restored={})
        started = time.perf_counter()
        checkpoints = dict(self.checkpoints)
        try:
            for earlier in self.replay:
                with seeded(task.seed, earlier.split, 0, 0):
                    goals.train(task, earlier, checkpoints, is_replay=True)
            restored = dict(checkpoints) if self.replay else {}
            ways = runs.ON_A_SPLIT if self.group.is_one_run else goals.ON_A_SPLIT
            with seeded(task.seed, self.split, 0, 0):
                return Done(ways[self.goal](task, self, checkpoints), restored)
        except Exception as error:
            if self._must_raise(task, error):
                raise
            seconds = time.perf_counter() - started
            return Done(self._without_score(task, error, seconds), restored={})

    def _must_raise(self, task: Task, error: Exception) -> bool:
        if self.goal in (Goal.SCORE, Goal.MODEL) or isinstance(error, ProtocolError | NoRoomError):
            return True
        if self.group.is_fast_path and self.goal is not Goal.CONFIRM:
            return False  # The candidates' own fit will show whether the error was theirs.
        return task.must_raise(error)

    def _without_score(self, task: Task, error: Exception, seconds: float) -> dict[Need, Trial]:
        """Make the trials of a job that raised: declined on a fast path, and otherwise failed."""
        text = describe_error(error)
        trial = Trial(0, self.split, goal=self.goal, fit_seconds=seconds / len(self.needs))
        if self.group.is_fast_path:
            is_expected = (
                isinstance(error, DeclinedError | MemoryError) or self.goal is Goal.CONFIRM
            )
            trial = replace(trial, declined=text, is_fault=not is_expected)
        else:
            where = traceback.format_exc()
            trial = replace(trial, loss=task.failed_loss, failure=text, traceback=where)
        return {need: replace(trial, candidate=need.candidate) for need in self.needs}
