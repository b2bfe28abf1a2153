"""Get the trials that the search asks for, and keep idle workers busy with the likely ones."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from sk_fcft._execution.callbacks import CallbackTask
from sk_fcft._execution.executors.base import Executor, Failed
from sk_fcft._execution.goals import JobCall, RepeatCall
from sk_fcft._execution.job import Job
from sk_fcft._execution.job_maker import JobMaker, running_order
from sk_fcft._execution.models import KeptModels
from sk_fcft._execution.outcome import Outcome, Outcomes
from sk_fcft._execution.predictions import KeptPredictions
from sk_fcft._execution.storage.archive import Archive
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._execution.task import Task
from sk_fcft._execution.waiting import Waiting
from sk_fcft._families import own_fit_group
from sk_fcft._families.interface import Group
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore, copy_for
from sk_fcft._trials.trial import Goal, Need, Trial

# Likely needs are read this far ahead, to find those that can share a job.
_MOST_LIKELY = 128
# GridSearchCV's names for its tasks, which callbacks are told.
_TRIAL_TASK = "candidate-split-evaluation"
_REFIT_TASK = "refit-with-best-params"


@dataclass(frozen=True)
class WorkOrder:
    """What the search wants run before its next comparison.

    Attributes
    ----------
    epsilon : float
        The tolerance that it is working to.
    likely : callable
        Returns the needs that may come next, the likeliest first. Idle workers start on them.
    callbacks : CallbackTask or None
        The task under which callbacks hear of each job.
    """

    needs: Sequence[Need]
    epsilon: float
    likely: Callable[[], Iterable[Need]] = tuple
    callbacks: CallbackTask | None = None


class Dispatcher:
    """Gets each trial from those that are waiting, from the file of trials, or from a job.

    It reads the store, and never writes to it.

    Attributes
    ----------
    groups : dict
        Each candidate's group. One that a fast path declines moves to a group of its own.
    waiting : Waiting
        The trials that have arrived early.
    """

    def __init__(
        self,
        task: Task,
        groups: Mapping[int, Group],
        *,
        plan: Plan,
        store: TrialStore,
        executor: Executor,
        file: TrialFile | None,
        models: KeptModels,
        predictions: KeptPredictions,
    ) -> None:
        self.groups = dict(groups)
        self.waiting = Waiting(task.n_candidates, task.n_splits)
        self._task = task
        self._plan = plan
        self._store = store
        self._executor = executor
        self._models = models
        self._predictions = predictions
        self._archive = Archive(file, task, plan)
        self._maker = JobMaker(plan, store, groups=self.groups, waiting=self.waiting)
        self._running: set[Job] = set()
        self._underway: set[tuple[Group, Need]] = set()
        self._speculates = executor.size > 1
        self._has_speculated = False
        # The needs whose speculative job went wrong. They are run only if they are asked for.
        self._not_early: set[Need] = set()
        # The jobs to repeat if their worker dies, since a speculative job may have killed it.
        self._exposed: set[Job] = set()

    def open(self, epsilon: float) -> None:
        """Find the candidates in the file of trials. That may repeat a few of its trials."""

        def repeat(need: Need) -> Trial:
            (job,) = self._maker.make([need], epsilon)
            trial: Trial = self._executor.run(RepeatCall(replace(job, deadline=math.inf)))
            return trial

        self._archive.open(self.groups, epsilon, repeat)

    def obtain(self, order: WorkOrder) -> Iterator[Outcome]:
        """Return each need's outcome as it arrives. The deadline can cut this short.

        The caller is to put its trial into the store before it asks for the next.
        """
        pending = {need: self.groups[need.candidate] for need in order.needs}
        queue = deque(self._jobs_for(order.needs, order.epsilon))
        to_check = order.needs
        while True:
            n_declines = len(self._store.declines)
            for need in to_check:
                if need in pending and self._is_in(pending[need], need) and need in self.waiting:
                    del pending[need]
                    yield from self._hand_over(need)
            if len(self._store.declines) > n_declines:
                pending = {n: group for n, group in pending.items() if self._is_in(group, n)}
            for call in self._calls(queue, order.callbacks):
                self._submit(call)
            if pending and not queue:
                for call in self._early_calls(order):
                    self._submit(call)
            if not (pending and self._running):
                return

            job, is_to_repeat = self._collect()
            to_check = [need for need in job.needs if pending.get(need) is job.group]
            if is_to_repeat and to_check:
                # A speculative job is made again for the needed trials only. A job that was lost
                # beside one is sent again as it was.
                queue += self._jobs_for(to_check, order.epsilon) if job.is_speculative else [job]
            else:
                # A need that has no trial by now was skipped for the deadline.
                for need in to_check:
                    if need not in self.waiting:
                        del pending[need]

    def in_running_order(self, needs: Sequence[Need]) -> list[tuple[Need, ...]]:
        """Put needs together as their jobs would have them, in the order to run those."""
        jobs = self._maker.make(needs, epsilon=0.0)
        return [job.needs for job in sorted(jobs, key=partial(running_order, self._task))]

    def run_here(self, order: WorkOrder) -> Outcome:
        """Run one need in the calling thread, whatever has become of the workers."""
        (job,) = self._maker.make(order.needs, order.epsilon)
        (outcome,) = JobCall(_with_callback_task(job, order.callbacks))(self._task).values()
        return outcome

    def wait(self) -> None:
        """Wait for the jobs that were started ahead of need."""
        while self._running:
            self._collect()

    def close(self, *, abort: bool) -> None:
        """Wait for the speculative jobs that are still running, or else stop them."""
        try:
            if not abort:
                self.wait()
        finally:
            abort = bool(self._running)
            self._running = set()
            self._executor.close(abort=abort)

    def _is_in(self, group: Group, need: Need) -> bool:
        """Return whether a need's candidate is still in a group, and has not been declined."""
        return self.groups[need.candidate] is group

    def _jobs_for(self, needs: Sequence[Need], epsilon: float) -> list[Job]:
        """Make the jobs for those needs that are not waiting, on disk or being run."""
        has_workers = self._executor.size > 1
        jobs = self._maker.make(filter(self._must_run, needs), epsilon, divide=has_workers)
        jobs.sort(key=partial(running_order, self._task))
        # Workers are given their jobs before the calling thread turns to its own.
        return sorted(jobs, key=lambda job: job.group.is_local and has_workers)

    def _must_run(self, need: Need) -> bool:
        """Load a need's trial if the file has it. Tell whether a job must still be made for it."""
        group = self.groups[need.candidate]
        if (group, need) in self._underway or need in self.waiting:
            return False
        if (trial := self._archive.load(group, need)) is not None:
            self.waiting.add(need, Outcome(trial))
        return trial is None

    def _calls(self, queue: deque[Job], callbacks: CallbackTask | None) -> Iterator[JobCall]:
        """Take jobs off the queue for as long as the executor has room."""
        ran = self._store.ran
        while queue and len(self._running) < self._executor.capacity:
            job = queue.popleft()
            # However short the time, one job is run, so that the search ends with a model.
            may_skip = bool(self._running or ran[job.needs[0].candidate].any())
            if job.out_of_time():
                if self._running or ran.any():
                    continue
                may_skip = False
            if any(self._is_in(job.group, need) for need in job.needs):
                yield self._starting(
                    replace(_with_callback_task(job, callbacks), may_skip=may_skip)
                )

    def _early_calls(self, order: WorkOrder) -> Iterator[JobCall]:
        """Fill the idle workers with jobs for the likely needs."""
        n_idle = int(min(self._executor.size, self._executor.capacity)) - len(self._running)
        if not (self._speculates and n_idle > 0 and time.time() < self._plan.deadline):
            return
        new = (n for n in order.likely() if n not in self._not_early and self._must_run(n))
        needs = islice(new, max(_MOST_LIKELY, 4 * n_idle))
        for job in self._maker.make(needs, order.epsilon, divide=True)[:n_idle]:
            job = replace(
                _with_callback_task(job, order.callbacks), is_speculative=True, may_skip=True
            )
            yield self._starting(job)

    def _starting(self, job: Job) -> JobCall:
        """Count a job as running, and return its call."""
        self._running.add(job)
        self._underway.update((job.group, need) for need in job.needs)
        self._has_speculated |= job.is_speculative
        if self._speculates:
            self._exposed.add(job)
        return JobCall(job)

    def _submit(self, call: JobCall) -> None:
        try:
            self._executor.submit(call)
        except BaseException:  # It ran in this thread, and will never be collected.
            self._forget(call.job)
            raise

    def _forget(self, job: Job) -> None:
        self._running.discard(job)
        self._exposed.discard(job)
        self._underway.difference_update((job.group, need) for need in job.needs)

    def _collect(self) -> tuple[Job, bool]:
        """Wait for any job to end, and keep its trials. Tell whether it must be run again."""
        call, result = self._executor.collect()
        job = call.job
        was_exposed = self._has_speculated and job in self._exposed
        self._forget(job)
        # What goes wrong in a speculative job may concern a candidate that is never asked for.
        if isinstance(result, Failed):
            is_to_repeat = job.is_speculative or (result.is_lost and was_exposed)
            if not is_to_repeat:
                raise result.error
            self._speculates &= not result.is_lost
        else:
            is_to_repeat = job.is_speculative and any(o.trial.declined for o in result.values())
        if is_to_repeat:
            self._not_early.update(job.needs)
        else:
            self._keep(job, result)
        return job, is_to_repeat

    def _keep(self, job: Job, outcomes: Outcomes) -> None:
        self._archive.save(job, outcomes)
        for need, outcome in outcomes.items():
            if not self._is_in(job.group, need):
                continue
            if not need.goal.gives_model:
                self._models.add(outcome.trial, outcome.model)
                if outcome.predicted is not None:
                    self._predictions.add(need.candidate, need.split, outcome.predicted)
                outcome = replace(outcome, model=None, predicted=None)
            self.waiting.add(need, outcome)

    def _hand_over(self, need: Need) -> list[Outcome]:
        """Return a need's outcome, keep its checkpoint, and show the warnings of its job."""
        outcome = self.waiting.take(need)
        for warning in outcome.warnings:
            warnings.warn_explicit(*warning)
        if need.goal.trains:
            self._maker.keep_checkpoint(outcome)
        is_restart = need.step == 0 and self.groups[need.candidate].is_one_run
        trial = replace(outcome.trial, is_restart=is_restart)
        if trial.declined is None:
            return [Outcome(trial, model=outcome.model)]

        trials = [trial]
        if need.goal is Goal.CONFIRM:
            # If its own fit disagrees with the fast path, so may those of the rest of its group.
            group = self.groups[need.candidate]
            others = [i for i in group.members if i != need.candidate and self.groups[i] is group]
            trials += [copy_for(index, trial) for index in others]
        for declined in trials:
            self._leave_to_own_fit(declined.candidate)
        return list(map(Outcome, trials))

    def _leave_to_own_fit(self, index: int) -> None:
        group = own_fit_group(index)
        for candidate in (index, *self._store.repeats_of(index)):
            self.groups[candidate] = group
        self.waiting.drop(index)
        self._maker.drop(index)
        self._models.drop(index)
        self._predictions.drop(index)


def _with_callback_task(job: Job, callbacks: CallbackTask | None) -> Job:
    """Open a task for callbacks to hear of a job, if it fits anything that GridSearchCV would."""
    if callbacks is None or job.goal in (Goal.SCORE, Goal.MODEL):
        return job
    name = _REFIT_TASK if job.goal is Goal.REFIT else _TRIAL_TASK
    return replace(job, callbacks=callbacks.within(name))
