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
from sk_fcft._execution.job import Done, Job
from sk_fcft._execution.job_maker import JobMaker, running_order
from sk_fcft._execution.models import KeptModels
from sk_fcft._execution.predictions import KeptPredictions
from sk_fcft._execution.repeat import RepeatCall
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
class Order:
    """What the search wants run before its next comparison.

    Attributes
    ----------
    epsilon : float
        The tolerance that it is working to.
    later : sequence of Need
        Those that will be asked for next, in that order. Idle workers start on them.
    likely : callable
        Gives the needs that may come next, the likeliest first.
    watcher : CallbackTask or None
        The task under which callbacks hear of each job. With one, nothing is run early.
    """

    needs: Sequence[Need]
    epsilon: float
    later: Sequence[Need] = ()
    likely: Callable[[], Iterable[Need]] = tuple
    watcher: CallbackTask | None = None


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
        self._speculates = executor.may_speculate and executor.size > 1
        self._has_speculated = False
        # The needs whose speculative job went wrong. They are run only if they are asked for.
        self._not_early: set[Need] = set()
        # The jobs that may have a speculative one beside them, which could end their worker.
        self._exposed: set[Job] = set()

    def open(self, epsilon: float) -> None:
        """Find the candidates in the file of trials. That may repeat a few of its trials."""

        def repeat(need: Need) -> Trial:
            (job,) = self._maker.make([need], epsilon)
            trial: Trial = self._executor.run(RepeatCall(replace(job, deadline=math.inf)))
            return trial

        self._archive.open(self.groups, repeat)

    def obtain(self, order: Order) -> Iterator[Trial]:
        """Give each need's trial as it arrives. The deadline can cut this short.

        The caller is to put each one into the store before it asks for the next.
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
            self._submit(queue, order.watcher)
            if pending and not queue:
                self._start_later(order)
                self._speculate(order)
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

    def run_here(self, order: Order) -> Trial:
        """Run one need in the calling thread, whatever has become of the workers."""
        (job,) = self._maker.make(order.needs, order.epsilon)
        (trial,) = _watched(job, order.watcher)(self._task).trials.values()
        return trial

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
        """Tell whether a need's candidate is still in a group, and has not been declined."""
        return self.groups[need.candidate] is group

    def _jobs_for(self, needs: Sequence[Need], epsilon: float) -> list[Job]:
        """Make the jobs for those needs that are not waiting, on disk or being run."""
        has_workers = self._executor.size > 1
        # The trials of a joint group depend on the whole job, so they are looked up by the job.
        new = [n for n in needs if self.groups[n.candidate].is_joint or self._must_run(n)]
        jobs = self._maker.make(new, epsilon, divide=has_workers)
        unknown = [job for job in jobs if not (job.group.is_joint and self._load_job(job))]
        self._maker.remember(jobs)
        unknown.sort(key=partial(running_order, self._task))
        # Workers are given their jobs before the calling thread turns to its own.
        return sorted(unknown, key=lambda job: job.is_local and has_workers)

    def _must_run(self, need: Need) -> bool:
        """Load a need's trial if the file has it. Tell whether a job must still be made for it."""
        group = self.groups[need.candidate]
        if (group, need) in self._underway or need in self.waiting:
            return False
        if (trial := self._archive.load(group, need)) is not None:
            self.waiting.add(need, trial, is_joint=False)
        return trial is None

    def _load_job(self, job: Job) -> bool:
        """Load a joint job's trials from the file, and tell whether all were there."""
        trials = self._archive.load_job(job, self._maker.past_jobs[job.group])
        for need, trial in trials.items():
            self.waiting.add(need, trial, is_joint=True)
        return bool(trials)

    def _submit(self, queue: deque[Job], watcher: CallbackTask | None) -> None:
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
                self._start(replace(_watched(job, watcher), may_skip=may_skip))

    def _count_idle(self) -> int:
        return int(min(self._executor.size, self._executor.capacity)) - len(self._running)

    def _start_later(self, order: Order) -> None:
        if (n_idle := self._count_idle()) > 0:
            jobs = self._maker.make(filter(self._must_run, order.later), order.epsilon)
            self._submit(deque(jobs[:n_idle]), order.watcher)

    def _speculate(self, order: Order) -> None:
        n_idle = self._count_idle()
        is_allowed = self._speculates and not order.watcher and time.time() < self._plan.deadline
        if not is_allowed or n_idle <= 0:
            return
        new = (n for n in order.likely() if n not in self._not_early and self._must_run(n))
        needs = islice(new, max(_MOST_LIKELY, 4 * n_idle))
        for job in self._maker.make(needs, order.epsilon, divide=True)[:n_idle]:
            self._start(replace(job, is_speculative=True, may_skip=True))

    def _start(self, job: Job) -> None:
        self._executor.submit(job)
        self._running.add(job)
        self._underway.update((job.group, need) for need in job.needs)
        self._has_speculated |= job.is_speculative
        if self._speculates:
            self._exposed.add(job)

    def _collect(self) -> tuple[Job, bool]:
        """Wait for any job to end, and keep its trials. Tell whether it must be run again."""
        job, result = self._executor.collect()
        was_exposed = self._has_speculated and job in self._exposed
        self._running.discard(job)
        self._exposed.discard(job)
        self._underway.difference_update((job.group, need) for need in job.needs)

        # What goes wrong in a speculative job may concern a candidate that is never asked for.
        if isinstance(result, Failed):
            is_to_repeat = job.is_speculative or (result.is_lost and was_exposed)
            if not is_to_repeat:
                raise result.error
            self._speculates &= not result.is_lost
        else:
            is_to_repeat = job.is_speculative and any(t.declined for t in result.trials.values())
        if is_to_repeat:
            self._not_early.update(job.needs)
        else:
            self._keep(job, result)
        return job, is_to_repeat

    def _keep(self, job: Job, done: Done) -> None:
        self._archive.save(job, done.trials)
        self._maker.restore(done.restored)
        for need, trial in done.trials.items():
            if not self._is_in(job.group, need):
                continue
            if not need.goal.gives_model:
                self._models.add(trial)
                trial = replace(trial, model=None)
            if trial.predicted is not None:
                self._predictions.add(trial.candidate, trial.split, trial.predicted)
                trial = replace(trial, predicted=None)
            self.waiting.add(need, trial, is_joint=job.group.is_joint)

    def _hand_over(self, need: Need) -> list[Trial]:
        """Give a need's trial without its checkpoint, and show the warnings of its job."""
        trial = self.waiting.take(need)
        for warning in trial.warnings:
            warnings.warn_explicit(*warning)
        if need.goal.trains or need.goal is Goal.CONFIRM:
            self._maker.keep_checkpoint(trial)
        is_restart = need.step == 0 and self.groups[need.candidate].is_one_run
        trial = replace(trial, is_restart=is_restart, checkpoint=None, warnings=())
        if trial.declined is None:
            return [trial]

        trials = [trial]
        if need.goal is Goal.CONFIRM:
            # If its own fit disagrees with the fast path, so may those of the rest of its group.
            group = self.groups[need.candidate]
            others = [i for i in group.members if i != need.candidate and self.groups[i] is group]
            trials += [copy_for(index, trial) for index in others]
        for each in trials:
            self._leave_to_own_fit(each.candidate)
        return trials

    def _leave_to_own_fit(self, index: int) -> None:
        group = own_fit_group(index)
        for each in (index, *self._store.repeats_of(index)):
            self.groups[each] = group
        self.waiting.drop(index)
        self._maker.drop(index)
        self._models.drop(index)
        self._predictions.drop(index)


def _watched(job: Job, watcher: CallbackTask | None) -> Job:
    """Open a task for callbacks to hear of a job, if it fits anything that GridSearchCV would."""
    if watcher is None or job.goal in (Goal.SCORE, Goal.MODEL):
        return job
    name = _REFIT_TASK if job.goal is Goal.REFIT else _TRIAL_TASK
    return replace(job, watcher=watcher.within(name))
