"""Put needs together into jobs, with the checkpoints that they go on from."""

import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sk_fcft._execution.cutoff import AT_ONCE, Cutoff
from sk_fcft._execution.job import Job
from sk_fcft._execution.task import Task
from sk_fcft._execution.waiting import Waiting
from sk_fcft._families.interface import Group
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Checkpoint, Checkpoints, Goal, Need, Trial


class JobMaker:
    """Keeps the checkpoint of each accepted trial, and knows how to make a missing one again.

    A trial from a file has no checkpoint. The job that goes on from it first replays the training.

    Attributes
    ----------
    past_jobs : dict
        For each joint group, the jobs that it has been given.
    """

    def __init__(
        self, plan: Plan, store: TrialStore, groups: Mapping[int, Group], waiting: Waiting
    ) -> None:
        self._plan = plan
        self._store = store
        self._groups = groups
        self._waiting = waiting
        self._checkpoints: Checkpoints = {}
        self.past_jobs: dict[Group, list[Job]] = defaultdict(list)

    def make(self, needs: Iterable[Need], epsilon: float, *, divide: bool = False) -> list[Job]:
        """Make one job for each group, split and goal, in the order of their first needs.

        With `divide`, each part of a group has a job of its own, so that more workers can take one.
        """
        alike: dict[tuple[Group, int, Goal, Hashable], list[Need]] = defaultdict(list)
        for need in needs:
            group = self._groups[need.candidate]
            alike[group, need.split, need.goal, self._part_of(need, divide)].append(need)
        return [self._job(own, epsilon) for own in alike.values()]

    def remember(self, jobs: Sequence[Job]) -> None:
        """Add the jobs of one comparison to their groups' past, where later steps depend on it."""
        # The first split's job comes last. The other splits took their warm starts from before it
        # ran, and a replay must do the same.
        for job in sorted(jobs, key=lambda job: job.split == job.first_split):
            if job.goal.trains and job.group.is_joint:
                bare = replace(job, deadline=math.inf, checkpoints={}, replay=())
                self.past_jobs[job.group].append(bare)

    def keep_checkpoint(self, trial: Trial) -> None:
        """Go on from this trial in future."""
        self._checkpoints.pop((trial.candidate, trial.split), None)
        if trial.checkpoint is not None:
            self._checkpoints[trial.candidate, trial.split] = trial.checkpoint

    def restore(self, checkpoints: Checkpoints) -> None:
        """Take in the checkpoints of a replay, if they are those of the latest trials."""
        for (index, split), checkpoint in checkpoints.items():
            latest = self._store.latest[index].get(split)
            if latest is not None and latest.step == checkpoint.step:
                self._checkpoints.setdefault((index, split), checkpoint)

    def drop(self, index: int) -> None:
        """Forget a candidate's checkpoints."""
        for split in self._plan.order:
            self._checkpoints.pop((index, split), None)

    def _part_of(self, need: Need, divide: bool) -> Hashable:
        """Give a key that is equal for the needs of a group that stay in one job."""
        if need.goal is Goal.REFIT:
            return need.candidate
        part = self._groups[need.candidate].parts.get(need.candidate) if divide else None
        return None if part is None else self._store.shared_work(need.candidate) or part

    def _job(self, needs: list[Need], epsilon: float) -> Job:
        plan = self._plan
        index, split, goal, _ = needs[0]
        job = Job(
            self._groups[index],
            tuple(needs),
            epsilon=epsilon,
            significance=plan.training_alpha,
            deadline=plan.deadline if goal.trains or goal is Goal.CONFIRM else math.inf,
            first_split=plan.largest if goal is Goal.REFIT else plan.order[0],
            n_folds=plan.n_open_splits,
        )
        if not goal.trains and goal is not Goal.REFIT:
            previous = {need.candidate: self._store.latest[need.candidate][split] for need in needs}
            job = replace(job, previous=previous)
            if goal is Goal.CONFIRM or all(trial.final for trial in previous.values()):
                return job
        if job.group.is_joint:
            return self._going_on_together(job)
        if job.group.can_pause and goal is not Goal.REFIT:
            return self._going_on_alone(job)
        if goal is Goal.LOOK:
            return replace(job, cutoff=AT_ONCE)
        # A fit that was stopped too soon runs to its end the second time.
        if job.group.is_one_run and goal is Goal.STEP and not any(need.step for need in needs):
            return replace(job, cutoff=Cutoff.of(self._store, needs, plan, epsilon))
        return job

    def _going_on_together(self, job: Job) -> Job:
        """Give a joint job all its checkpoints, or else the group's earlier jobs to replay."""
        splits = {job.split, job.first_split}
        cells = [(need.candidate, split) for need in job.needs for split in splits]
        cells = [cell for cell in cells if self._store.ran[cell]]
        known = {cell: self._checkpoints[cell] for cell in cells if cell in self._checkpoints}
        is_refit = job.goal is Goal.REFIT
        if len(known) < len(cells) and not is_refit:
            past = self.past_jobs[job.group]
            return replace(job, replay=tuple(each for each in past if each.split in splits))
        # Of other rows than the job's own, only the warm start is needed.
        for (index, split), checkpoint in known.items():
            if is_refit or split != job.split:
                known[index, split] = replace(checkpoint, state=None)
        return replace(job, checkpoints=known)

    def _going_on_alone(self, job: Job) -> Job:
        """Give each candidate its checkpoint, or else the steps that lead to it to replay."""
        checkpoints: Checkpoints = {}
        lost = []
        for need in job.needs:
            if (checkpoint := self._checkpoint_for(need)) is not None:
                checkpoints[need.candidate, need.split] = checkpoint
            elif need.step:
                lost.append(need)
        replay = []
        for step in range(max((need.step for need in lost), default=0)):
            needs = (need._replace(goal=Goal.STEP, step=step) for need in lost if need.step > step)
            replay.append(replace(job, needs=tuple(needs), deadline=math.inf))
        return replace(job, checkpoints=checkpoints, replay=tuple(replay))

    def _checkpoint_for(self, need: Need) -> Checkpoint | None:
        """Find the checkpoint of the need's step. A fit that is to finish takes the furthest."""
        latest = self._store.latest[need.candidate].get(need.split)
        if latest is None:
            return None
        known = [self._checkpoints.get((need.candidate, need.split))]
        known += [trial.checkpoint for trial in self._waiting.steps_after(latest)]
        for checkpoint in filter(None, reversed(known)):
            is_wanted = need.goal is Goal.FINISH or checkpoint.step == need.step
            if is_wanted and checkpoint.state is not None:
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
