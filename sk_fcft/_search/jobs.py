"""Put needs together into jobs, with the checkpoints that they go on from."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from sk_fcft._families.interface import Group, Request
from sk_fcft._search.job import Checkpoints, Job
from sk_fcft._search.plan import Plan
from sk_fcft._search.store import TrialStore
from sk_fcft._search.task import Task
from sk_fcft._search.trial import Goal, Need

_TRAINING = Goal.STEP, Goal.FINISH


def make_jobs(
    store: TrialStore, plan: Plan, needs: Iterable[Need], epsilon: float, *, divide: bool = False
) -> list[Job]:
    """Make one job for each group, split and goal, in the order of their first needs.

    With `divide`, each part of a group has a job of its own, so that more workers can take one.
    """
    alike: dict[tuple[Any, ...], list[Need]] = defaultdict(list)
    for need in needs:
        group = store.groups[need.candidate]
        part: Any = None
        if need.goal is Goal.REFIT:
            part = need.candidate
        elif divide and (part := group.parts.get(need.candidate)) is not None:
            part = store.shared_work(need.candidate) or part
        alike[group, need.split, need.goal, part].append(need)
    return [_job(store, plan, key[0], own, epsilon) for key, own in alike.items()]


def running_order(task: Task, job: Job) -> tuple[Any, ...]:
    """Put jobs that share a Pipeline prefix side by side, so that it need not be kept long."""
    first = job.needs[0].candidate
    shared = [step.prefix for step in task.candidates[first].steps if step.prefix in task.kept]
    return job.split, shared, first


def remember(store: TrialStore, jobs: Sequence[Job]) -> None:
    """Add the jobs of one comparison to their groups' past, where later steps depend on it."""
    # Those on other splits start from the first split as it was before, so that one comes last.
    for job in sorted(jobs, key=lambda job: job.split == job.first_split):
        if job.goal in _TRAINING and not job.group.family.is_separable:
            request = Request((), job.request.epsilon, job.request.significance)
            bare = Job(job.group, job.needs, request, job.first_split, job.n_folds)
            store.past_jobs.setdefault(job.group, []).append(bare)


def _job(store: TrialStore, plan: Plan, group: Group, needs: list[Need], epsilon: float) -> Job:
    split, goal = needs[0].split, needs[0].goal
    is_timed = goal in (*_TRAINING, Goal.CONFIRM)
    request = Request((), epsilon, plan.training_alpha)
    job = Job(
        group,
        tuple(needs),
        replace(request, deadline=plan.deadline) if is_timed else request,
        first_split=plan.largest if goal is Goal.REFIT else plan.order[0],
        n_folds=1 if plan.skips_splits else len(plan.order),
    )
    if goal not in (*_TRAINING, Goal.REFIT):
        previous = {need.candidate: store.latest[need.candidate][split] for need in needs}
        job = replace(job, previous=previous)
        if job.is_own_fit or all(trial.final for trial in previous.values()):
            return job
    if not group.family.resumes:
        return job
    if group.family.is_separable:
        return job if goal is Goal.REFIT else _going_on_alone(store, job, request)
    cells = [(n.candidate, s) for n in needs for s in {split, job.first_split}]
    cells = [cell for cell in cells if store.ran[cell]]
    if goal is Goal.REFIT or all(cell in store.checkpoints for cell in cells):
        known = {cell: store.checkpoints[cell] for cell in cells if cell in store.checkpoints}
        # Of another split, only the warm start is needed.
        light = {cell: replace(own, state=None) for cell, own in known.items()}
        own = {cell: known[cell] for cell in known if cell[1] == split and goal is not Goal.REFIT}
        return replace(job, checkpoints=light | own)
    past = store.past_jobs[group]
    return replace(job, replay=tuple(j for j in past if j.split in (split, job.first_split)))


def _going_on_alone(store: TrialStore, job: Job, request: Request) -> Job:
    """Give each candidate its checkpoint, or else the steps that lead to it again."""
    checkpoints: Checkpoints = {}
    lost = []
    for need in job.needs:
        steps = [each.checkpoint for each in store.steps(need.candidate, need.split)]
        usable = [c for c in steps if c and (need.goal is Goal.FINISH or c.step == need.step)]
        if usable := [each for each in usable if each.state is not None]:
            checkpoints[need.candidate, need.split] = usable[-1]
        elif need.step:
            lost.append(need)
    replay = tuple(
        replace(
            job,
            needs=tuple(n._replace(goal=Goal.STEP, step=step) for n in lost if n.step > step),
            request=request,
        )
        for step in range(max((need.step for need in lost), default=0))
    )
    return replace(job, checkpoints=checkpoints, replay=replay)
