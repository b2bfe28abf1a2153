"""Put needs together into jobs, with the checkpoints that they go on from."""

import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from sk_fcft._execution.cutoff import AT_ONCE, Cutoff
from sk_fcft._execution.job import Job
from sk_fcft._execution.outcome import Checkpoint, Outcome
from sk_fcft._execution.task import Task
from sk_fcft._execution.waiting import Waiting
from sk_fcft._families.interface import Group
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Goal, Need


class JobMaker:
    """Makes the jobs, and keeps the checkpoint of each accepted trial that has one."""

    def __init__(
        self, plan: Plan, store: TrialStore, groups: Mapping[int, Group], waiting: Waiting
    ) -> None:
        self._plan = plan
        self._store = store
        self._groups = groups
        self._waiting = waiting
        self._checkpoints: dict[tuple[int, int], Checkpoint | None] = {}

    def make(self, needs: Iterable[Need], epsilon: float, *, divide: bool = False) -> list[Job]:
        """Make one job for each group, split and goal, in the order of their first needs.

        With `divide`, each part of a group has a job of its own, so that more workers can take one.
        """
        alike: dict[tuple[Group, int, Goal, Hashable], list[Need]] = defaultdict(list)
        for need in needs:
            group = self._groups[need.candidate]
            alike[group, need.split, need.goal, self._part_of(need, divide)].append(need)
        return [self._job(together, epsilon) for together in alike.values()]

    def keep_checkpoint(self, outcome: Outcome) -> None:
        """Go on from this outcome in future."""
        self._checkpoints[outcome.trial.candidate, outcome.trial.split] = outcome.checkpoint

    def drop(self, index: int) -> None:
        """Forget a candidate's checkpoints."""
        for split in self._plan.order:
            self._checkpoints.pop((index, split), None)

    def _part_of(self, need: Need, divide: bool) -> Hashable:
        """Return a key that is equal for the needs of a group that stay in one job."""
        if need.goal is Goal.REFIT:
            return need.candidate
        part = self._groups[need.candidate].parts.get(need.candidate) if divide else None
        return None if part is None else self._store.shared_work(need.candidate) or part

    def _job(self, needs: list[Need], epsilon: float) -> Job:
        plan = self._plan
        index, split, goal, _ = needs[0]
        checkpoints = {need.candidate: self._checkpoint_for(need) for need in needs}
        builds_on_trial = not goal.trains and goal is not Goal.REFIT
        return Job(
            self._groups[index],
            tuple(needs),
            epsilon=epsilon,
            significance=plan.training_alpha,
            deadline=plan.deadline if goal.trains or goal is Goal.CONFIRM else math.inf,
            is_first_split=split == plan.order[0],
            n_open_splits=plan.n_open_splits,
            checkpoints={i: kept for i, kept in checkpoints.items() if kept is not None},
            previous={i: self._store.latest[i][split] for i in checkpoints if builds_on_trial},
            cutoff=self._cutoff(needs, epsilon),
        )

    def _cutoff(self, needs: list[Need], epsilon: float) -> Cutoff | None:
        """Choose the cutoff, which only a look or a step obeys."""
        if needs[0].goal is not Goal.STEP or self._groups[needs[0].candidate].can_pause:
            return AT_ONCE
        # A fit that was stopped too soon runs to its end the second time.
        is_restart = any(need.step for need in needs)
        return None if is_restart else Cutoff.of(self._store, needs, self._plan, epsilon)

    def _checkpoint_for(self, need: Need) -> Checkpoint | None:
        """Find the checkpoint of the need's step. A fit that is to finish takes the furthest."""
        latest = self._store.latest[need.candidate].get(need.split)
        if latest is None or need.goal is Goal.REFIT:
            return None
        known = [self._checkpoints.get((need.candidate, need.split))]
        known += [outcome.checkpoint for outcome in self._waiting.steps_after(latest)]
        for checkpoint in filter(None, reversed(known)):
            if need.goal is Goal.FINISH or checkpoint.step == need.step:
                return checkpoint
        return None


def running_order(task: Task, job: Job) -> tuple[Any, ...]:
    """Put jobs that share a Pipeline prefix side by side, so that it need not be kept long.

    Fits that are stopped by the best before them are shuffled. In the order of a grid, each could
    be better than the last.
    """
    first = job.needs[0].candidate
    shared = [step.prefix for step in task.candidates[first].steps if step.prefix in task.kept]
    return job.split, shared, zlib.crc32(b"%d" % first) if job.group.is_one_run else first
