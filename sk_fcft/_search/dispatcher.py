"""Get the trials that the search asks for, and keep idle workers busy with the likely ones."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from sk_fcft._families import own_fit_group
from sk_fcft._families.interface import Group
from sk_fcft._search.callbacks import CallbackTask
from sk_fcft._search.executors.base import Executor, Failed
from sk_fcft._search.job import Done, Job
from sk_fcft._search.jobs import make_jobs, remember, running_order
from sk_fcft._search.models import KeptModels
from sk_fcft._search.plan import Plan
from sk_fcft._search.storage.archive import Archive
from sk_fcft._search.store import TrialStore
from sk_fcft._search.task import Task
from sk_fcft._search.trial import Goal, Need, Outcome

# Likely needs are read this far ahead, to find those that can share a job.
_MOST_LIKELY = 128
_FOR_MODELS = Goal.MODEL, Goal.REFIT
# GridSearchCV's names for its tasks, which callbacks are told.
_TRIAL_TASK, _REFIT_TASK = "candidate-split-evaluation", "refit-with-best-params"


class Dispatcher:
    """Moves outcomes from the file of trials and from the executor into the store.

    Attributes
    ----------
    leader : int or None
        The candidate whose model is the last to be dropped.
    watcher : CallbackTask or None
        The task under which callbacks hear of each job. Nothing is run early for them to hear of.
    """

    def __init__(
        self,
        task: Task,
        plan: Plan,
        store: TrialStore,
        executor: Executor,
        archive: Archive,
        models: KeptModels,
    ) -> None:
        self._task, self._plan, self._store = task, plan, store
        self._executor, self._archive, self._models = executor, archive, models
        self.leader: int | None = None
        self.watcher: CallbackTask | None = None
        self._running: set[Job] = set()
        self._underway: set[tuple[Group, Need]] = set()
        self._not_early: set[Need] = set()
        # The jobs that were started while speculating, which may be to blame if their worker dies.
        self._exposed: set[Job] = set()
        self._speculates = executor.may_speculate and executor.size > 1
        self._has_speculated = False

    def obtain(
        self,
        needs: Sequence[Need],
        epsilon: float,
        likely: Callable[[], Iterator[Need]] = lambda: iter(()),
    ) -> Iterator[Outcome]:
        """Give each need's outcome as the store accepts it. The deadline can cut this short."""
        store = self._store
        pending = {need: store.groups[need.candidate] for need in needs}
        queue, arrived = deque(self._jobs_for(needs, epsilon)), needs
        while True:
            n_declines = len(store.declines)
            for need in arrived:
                if pending.get(need) is store.groups[need.candidate] and store.waiting(need):
                    del pending[need]
                    yield self._accept(need)
            if len(store.declines) > n_declines:
                pending = {n: own for n, own in pending.items() if own is store.groups[n.candidate]}
            self._submit(queue)
            if pending and not queue:
                self._speculate(likely, epsilon)
            if not (pending and self._running):
                return
            job, is_to_repeat = self._collect()
            arrived = [need for need in job.needs if pending.get(need) is job.group]
            if is_to_repeat and arrived:
                queue.extend(self._jobs_for(arrived, epsilon) if job.is_speculative else [job])
            else:  # What has no outcome now was skipped for the deadline.
                for need in (need for need in arrived if not store.waiting(need)):
                    del pending[need]

    def run_here(self, need: Need, epsilon: float) -> Outcome:
        """Run a job for a model in the calling thread, whatever has become of the workers."""
        (job,) = make_jobs(self._store, self._plan, [need], epsilon)
        return self._watched(job)(self._task).outcomes[need]

    def close(self, *, abort: bool) -> None:
        """Wait for the speculative jobs that are still running, or else stop them."""
        try:
            while self._running and not abort:
                self._collect()
        finally:
            abort, self._running = bool(self._running), set()
            self._executor.close(abort=abort)

    def _jobs_for(self, needs: Sequence[Need], epsilon: float) -> list[Job]:
        """Make the jobs for those needs that are not waiting, on disk or being run."""
        store, groups = self._store, self._store.groups
        new = [n for n in needs if not groups[n.candidate].family.is_separable or self._is_new(n)]
        jobs = make_jobs(store, self._plan, new, epsilon, divide=self._executor.size > 1)
        unknown = [job for job in jobs if not self._archive.load_job(store, job)]
        remember(store, jobs)
        unknown.sort(key=partial(running_order, self._task))
        # Workers are given their jobs before the calling thread turns to its own.
        return sorted(unknown, key=lambda job: job.is_local and self._executor.size > 1)

    def _is_new(self, need: Need) -> bool:
        is_underway = (self._store.groups[need.candidate], need) in self._underway
        return not (
            is_underway or self._store.waiting(need) or self._archive.load(self._store, need)
        )

    def _submit(self, queue: deque[Job]) -> None:
        while queue and len(self._running) < self._executor.capacity:
            job = queue.popleft()
            # However short the time, one job is run, so that there is a model to hand back.
            may_skip = bool(self._running or self._store.ran[job.needs[0].candidate].any())
            if job.request.out_of_time():
                if self._running or self._store.ran.any():
                    continue
                may_skip = False
            if any(self._store.groups[need.candidate] is job.group for need in job.needs):
                self._start(self._watched(job, may_skip=may_skip))

    def _watched(self, job: Job, *, may_skip: bool = False) -> Job:
        watcher = None
        if self.watcher is not None and job.goal not in (Goal.SCORE, Goal.MODEL):
            is_refit = job.goal is Goal.REFIT
            watcher = self.watcher.within(_REFIT_TASK if is_refit else _TRIAL_TASK)
        return replace(job, watcher=watcher, may_skip=may_skip)

    def _speculate(self, likely: Callable[[], Iterator[Need]], epsilon: float) -> None:
        n_idle = int(min(self._executor.size, self._executor.capacity)) - len(self._running)
        is_allowed = self._speculates and not self.watcher and time.time() < self._plan.deadline
        if is_allowed and n_idle > 0:
            new = (need for need in likely() if need not in self._not_early and self._is_new(need))
            needs = islice(new, max(_MOST_LIKELY, 4 * n_idle))
            for job in make_jobs(self._store, self._plan, needs, epsilon, divide=True)[:n_idle]:
                self._start(replace(job, is_speculative=True, may_skip=True))

    def _start(self, job: Job) -> None:
        self._executor.submit(job)
        self._running.add(job)
        self._underway.update((job.group, need) for need in job.needs)
        self._has_speculated |= job.is_speculative
        if self._speculates:
            self._exposed.add(job)

    def _collect(self) -> tuple[Job, bool]:
        """Hold the outcomes of the next job to end. Tell whether its needs must be run again."""
        job, result = self._executor.collect()
        was_exposed = self._has_speculated and job in self._exposed
        self._running.discard(job)
        self._exposed.discard(job)
        self._underway.difference_update((job.group, need) for need in job.needs)
        if isinstance(result, Failed):
            if not (job.is_speculative or (result.is_lost and was_exposed)):
                raise result.error
            self._speculates &= not result.is_lost
        # What goes wrong in a speculative job may concern a candidate that is never asked for.
        elif not (job.is_speculative and any(o.trial.declined for o in result.outcomes.values())):
            self._hold(job, result)
            return job, False
        self._not_early.update(job.needs)
        return job, True

    def _hold(self, job: Job, done: Done) -> None:
        store = self._store
        self._archive.save(job, done.outcomes)
        for (index, split), checkpoint in done.restored.items():
            if split in store.latest[index] and store.latest[index][split].step == checkpoint.step:
                store.checkpoints.setdefault((index, split), checkpoint)
        for need, outcome in done.outcomes.items():
            if store.groups[need.candidate] is not job.group:
                continue
            if outcome.model is not None and need.goal not in _FOR_MODELS:
                self._models.add(outcome.trial, outcome.model, self.leader)
                outcome = replace(outcome, model=None)
            store.hold(need, outcome)

    def _accept(self, need: Need) -> Outcome:
        store, outcome = self._store, self._store.take(need)
        for warning in outcome.warnings:
            warnings.warn_explicit(*warning)
        if outcome.trial.declined is not None:
            group = store.groups[need.candidate]
            # If its own fit disagrees with the fast path, so may those of the rest of its group.
            for index in group.members if need.goal is Goal.CONFIRM else [need.candidate]:
                if store.groups[index] is group:
                    store.regroup(index, own_fit_group(index), outcome.trial)
                    self._models.drop(index)
        elif need.goal is Goal.SCORE:
            checkpoint = store.checkpoints.get((need.candidate, need.split))
            store.accept(replace(outcome, checkpoint=checkpoint))
        elif need.goal not in _FOR_MODELS:
            store.accept(outcome)
        return outcome
