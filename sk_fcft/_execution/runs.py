"""What a worker does for each goal, where a fit cannot pause and takes its steps in one run.

A job for one step goes on until its cutoff stops it, and gives a trial for every step on the way.
The search then accepts them one by one. So where the job stopped changes no result: it decides only
whether the fit must be started again.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sk_fcft._execution import goals
from sk_fcft._execution.callbacks import watched
from sk_fcft._execution.evaluation import add_scores, score_unfinished
from sk_fcft._execution.task import Task
from sk_fcft._families.fold import Fold
from sk_fcft._families.reading import Reading, Request
from sk_fcft._trials.trial import Checkpoint, Checkpoints, Goal, Need, Trial

if TYPE_CHECKING:
    from sk_fcft._execution.job import Job


class _Run:
    """The trials of one job, for each candidate in the order of its steps."""

    def __init__(self, task: Task, job: "Job") -> None:
        self.fold = task.fold(job.group, job.split, job.n_folds)
        self.trials: dict[int, list[Trial]] = defaultdict(list)
        self._task = task
        self._job = job

    def should_stop(self, readings: Sequence[Reading]) -> bool:
        """Take in the readings of a step, and tell whether that was the last."""
        trials = [self._add(reading) for reading in readings]
        cutoff = self._job.cutoff
        is_in_vain = cutoff and all(cutoff.stops(cutoff.references.bound(t)) for t in trials)
        return bool(is_in_vain) or self._job.out_of_time()

    def conclude(self, reading: Reading) -> None:
        """Take in the reading with which a candidate has ended, or was stopped."""
        if reading.final:
            self._add(reading)
            return
        # Only now is the stopped model at hand, for the other scores and in case the search is
        # cut short while it leads.
        trial = self.trials[reading.candidate].pop()
        model = self._job.group.family.model(self.fold, reading.candidate, reading.state)
        if trial.scores is None:
            scored = score_unfinished(trial, model, task=self._task, fold=self.fold)
            trial = replace(scored, n_validation_samples=trial.n_validation_samples)
        if not reading.is_stand_in:
            trial = replace(trial, model=model)
        self.trials[reading.candidate].append(trial)

    def _add(self, reading: Reading) -> Trial:
        own = self.trials[reading.candidate]
        # Each reading counts the work since the run began.
        work = goals.checkpoint_after(Checkpoint(step=len(own)), reading, sketch=None)
        trial = replace(goals.trial_of(reading, self._job, work), checkpoint=None)
        group = self._job.group
        own.append(add_scores(trial, reading, task=self._task, fold=self.fold, group=group))
        return own[-1]


def _train(task: Task, job: "Job", checkpoints: Checkpoints) -> dict[Need, Trial]:
    run = _Run(task, job)
    family = job.group.family
    has_curve = task.scoring.for_candidate(run.fold.candidate).reads_predictions
    request = Request(
        [need.candidate for need in job.needs],
        job.epsilon,
        finish=job.goal is Goal.FINISH or family.exact or not has_curve,
        until=1 if job.goal is Goal.LOOK else None,
        deadline=job.deadline,
        is_first_split=job.split == job.first_split,
        should_stop=run.should_stop,
    )
    with watched(job.watcher, run.fold.train):
        for reading in family.train(run.fold, request):
            run.conclude(reading)

    trials = {}
    for need in job.needs:
        own = run.trials[need.candidate]
        # A fit that is not repeatable can end sooner than it did before.
        wanted = (own[need.step :] if need.goal is Goal.STEP else []) or own[-1:]
        for step, trial in enumerate(wanted, need.step):
            trials[need._replace(step=step)] = replace(trial, step=step + 1)
    return trials


def _model_at(job: "Job", fold: Fold, need: Need) -> Any:
    """Train a candidate again, to the epoch or round at which it was last scored."""
    until = job.previous[need.candidate].n_iter
    request = Request([need.candidate], job.epsilon, until=until)
    (reading,) = job.group.family.train(fold, request)
    return job.group.family.model(fold, need.candidate, reading.state)


def _score(task: Task, job: "Job", checkpoints: Checkpoints) -> dict[Need, Trial]:
    fold = task.fold(job.group, job.split, job.n_folds)
    return {
        need: score_unfinished(
            job.previous[need.candidate], _model_at(job, fold, need), task=task, fold=fold
        )
        for need in job.needs
    }


def _model(task: Task, job: "Job", checkpoints: Checkpoints) -> dict[Need, Trial]:
    (need,) = job.needs
    before = job.previous[need.candidate]
    if before.final:
        return goals.ON_A_SPLIT[Goal.MODEL](task, job, checkpoints)
    fold = task.fold(job.group, job.split, job.n_folds)
    return {need: replace(before, model=_model_at(job, fold, need))}


ON_A_SPLIT = {
    **goals.ON_A_SPLIT,
    Goal.LOOK: _train,
    Goal.STEP: _train,
    Goal.FINISH: _train,
    Goal.SCORE: _score,
    Goal.MODEL: _model,
}
