"""The trial store: all that a search knows, and the only state that its decisions read."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sk_fcft._families.interface import Group
from sk_fcft._procedure.arrays import Mask
from sk_fcft._search.job import Job
from sk_fcft._search.trial import Checkpoint, Goal, Need, Outcome, Trial

_NO_WORK: dict[str, Any] = dict.fromkeys(
    ("n_train_samples", "n_validation_samples", "fit_seconds", "score_seconds"), 0
)


class TrialStore:
    """The trials that the search has asked for, and those that arrived before it asked.

    The pruner reads only the former, so its decisions do not depend on what idle workers did, nor
    on what a file of trials held.

    Parameters
    ----------
    originals : mapping, optional
        For each repeat of a point of a grid, the first candidate at that point. A repeat is never
        trained, and is given a copy of each of that one's trials.

    Attributes
    ----------
    groups : dict
        Each candidate's present group, in the order of the candidates.
    latest : list of dict
        Each candidate's last accepted trial on each split that it has run.
    loss, below, above, margin, ran, final : ndarray of shape (n_candidates, n_splits)
        Those trials as arrays.
    erred, failed : ndarray of shape (n_candidates,)
        Whether one of them is a failure; and whether one has no loss, not even `error_score`.
    limits : ndarray of shape (n_candidates, 2)
        The lowest and the highest that each candidate's loss can be.
    work : ndarray of shape (n_candidates, 3)
        The training rows, the validation rows and the seconds of all accepted trials.
    early_loss : ndarray of shape (n_candidates, n_splits)
        `loss`, with the final trials that are still waiting. It may guide speculation only.
    checkpoints : dict
        For each (candidate, split), the checkpoint of the latest trial, if that was run here.
    declines : dict
        For each candidate that a fast path has left to its own `fit`, the trial that says why.
    past_jobs : dict
        For each group that is not separable, the jobs that it has been given.
    reused : set
        The pairs (candidate, split) whose latest trial was read from a file.
    """

    def __init__(
        self, groups: Mapping[int, Group], n_splits: int, originals: Mapping[int, int] | None = None
    ) -> None:
        self._originals, self._repeats = dict(originals or {}), defaultdict[int, list[int]](list)
        for repeat, index in self._originals.items():
            self._repeats[index].append(repeat)
        groups = {**groups, **{repeat: groups[i] for repeat, i in self._originals.items()}}
        shape, self.groups = (len(groups), n_splits), dict(sorted(groups.items()))
        self.latest: list[dict[int, Trial]] = [{} for _ in groups]
        self.loss, self.early_loss = np.full(shape, np.nan), np.full(shape, np.nan)
        self.below, self.above, self.margin = np.zeros((3, *shape))
        self.ran, self.final = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        self.erred, self.failed = np.zeros((2, len(groups)), dtype=bool)
        self.limits, self.work = np.zeros((len(groups), 2)), np.zeros((len(groups), 3))
        self.checkpoints: dict[tuple[int, int], Checkpoint] = {}
        self.declines: dict[int, Trial] = {}
        self.past_jobs: dict[Group, list[Job]] = {}
        self.reused: set[tuple[int, int]] = set()
        self._waiting: list[dict[Need, Outcome]] = [{} for _ in groups]

    def original(self, index: int) -> int:
        """Give the candidate that is trained for this one: itself, unless it is a repeat."""
        return self._originals.get(index, index)

    def hold(self, need: Need, outcome: Outcome) -> None:
        """Keep an outcome until the search asks for it."""
        trial, waiting = outcome.trial, self._waiting[need.candidate]
        waiting[need] = outcome
        if trial.final and need.goal in (Goal.STEP, Goal.FINISH) and trial.declined is None:
            self.early_loss[need.candidate, need.split] = trial.loss
            if self.groups[need.candidate].family.is_separable:
                waiting[Need(need.candidate, need.split, Goal.FINISH)] = outcome

    def waiting(self, need: Need) -> Outcome | None:
        """Give the outcome that is held for a need, if there is one."""
        return self._waiting[need.candidate].get(need)

    def take(self, need: Need) -> Outcome:
        """Remove a held outcome, and give it."""
        return self._waiting[need.candidate].pop(need)

    def drop_refits(self, remaining: Mask) -> None:
        """Forget the models that were refitted early for candidates that have been pruned since."""
        for index in np.flatnonzero(~remaining).tolist():
            self._waiting[index].pop(Need(index, 0, Goal.REFIT), None)

    def accept(self, outcome: Outcome) -> None:
        """Make a trial its candidate's latest on its split."""
        trial = outcome.trial
        index, cell = trial.candidate, (trial.candidate, trial.split)
        before = self.latest[index].get(trial.split) or Trial(*cell)
        self.work[index] += (
            max(trial.n_train_samples - before.n_train_samples, 0),
            trial.n_validation_samples,
            max(trial.seconds - before.seconds, 0.0),
        )
        if not self.latest[index]:
            self.limits[index] = trial.limits
        self.latest[index][trial.split] = trial
        self.loss[cell] = self.early_loss[cell] = trial.loss
        self.below[cell], self.above[cell] = trial.below, trial.above
        self.margin[cell], self.ran[cell], self.final[cell] = trial.margin, True, trial.final
        self.erred[index] |= trial.failure is not None
        self.failed[index] |= trial.failure is not None and np.isnan(trial.loss)
        self.checkpoints.pop(cell, None)
        if outcome.checkpoint is not None:
            self.checkpoints[cell] = outcome.checkpoint
        (self.reused.add if outcome.is_reused else self.reused.discard)(cell)
        for repeat in self._repeats.get(index, ()):
            self.accept(Outcome(replace(trial, candidate=repeat, **_NO_WORK)))

    def regroup(self, index: int, group: Group, decline: Trial) -> None:
        """Start a candidate again in another group, without the trials that it has had."""
        for split in self.latest[index]:
            self.checkpoints.pop((index, split), None)
            self.reused.discard((index, split))
        self.groups[index], self.declines[index] = group, decline
        self.latest[index], self._waiting[index] = {}, {}
        self.loss[index] = self.early_loss[index] = np.nan
        self.below[index] = self.above[index] = self.margin[index] = 0
        self.ran[index] = self.final[index] = False
        self.work[index, 2] += decline.seconds * (index == decline.candidate)
        for repeat in self._repeats.get(index, ()):
            self.regroup(repeat, group, decline)

    def steps(self, index: int, split: int) -> list[Outcome]:
        """List a candidate's latest outcome on a split, and its later steps that are waiting."""
        if split not in self.latest[index]:
            return []
        steps = [Outcome(self.latest[index][split], self.checkpoints.get((index, split)))]
        while later := self.waiting(Need(index, split, Goal.STEP, steps[-1].trial.step)):
            steps.append(later)
        return steps

    def shared_work(self, index: int) -> str | None:
        """Give the `shared_work` of a candidate's first split, which stands for the others."""
        return next((trial.shared_work for trial in self.latest[index].values()), None)

    def measured(self, epsilon: float) -> Mask:
        """Mark the pairs of a candidate and a split whose training has ended, or as good as."""
        measured = self.final.copy()
        for index, split in np.argwhere(self.ran & ~self.final).tolist():
            measured[index, split] = self.latest[index][split].finished_to <= epsilon
        return measured

    def failure(self, index: int) -> str:
        """Say why a failed candidate failed, on the first split where it did."""
        return next(filter(None, (own.failure for _, own in sorted(self.latest[index].items()))))
