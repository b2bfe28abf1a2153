"""The trial store: all that a search knows, and the only state that its decisions read."""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from statistics import fmean

import numpy as np

from sk_fcft._procedure.learning import Point
from sk_fcft._trials.trial import Trial


class TrialStore:
    """The trials that the search has asked for, and arrays that summarise them.

    A trial that was run early, or is in a file, comes here only once it is asked for. So decisions
    depend neither on what idle workers did, nor on what the file held.

    Parameters
    ----------
    originals : mapping, optional
        For each repeat of a point of a grid, the first candidate at that point. A repeat is never
        trained, and is given a copy of each of that one's trials.

    Attributes
    ----------
    latest : list of dict
        Each candidate's last trial on each split that it has run.
    declines : dict
        For each candidate that a fast path has left to its own `fit`, the trial that says why.
    loss, below, above, margin, allowance, ran, final : ndarray of shape (n_candidates, n_splits)
        The latest trials as arrays.
    erred, failed : ndarray of shape (n_candidates,)
        Whether one of them is a failure; and whether one has no loss, not even `error_score`.
    limits : ndarray of shape (n_candidates, 2)
        The lowest and the highest that each candidate's loss can be.
    work : ndarray of shape (n_candidates, 3)
        The training rows, the validation rows and the seconds of all its trials.
    curves : dict
        By candidate and split, and then by epoch, the points of the learning curves.
    has_curve : ndarray of shape (n_candidates,)
        Whether a candidate's learning curve can bound it.
    finished_by_kind : dict
        For each `Outlook.kind`, the final trials that have a learning curve, the best first.
    """

    def __init__(
        self, n_candidates: int, n_splits: int, originals: Mapping[int, int] | None = None
    ) -> None:
        self._originals = dict(originals or {})
        self._repeats: dict[int, list[int]] = defaultdict(list)
        for repeat, index in self._originals.items():
            self._repeats[index].append(repeat)

        self.latest: list[dict[int, Trial]] = [{} for _ in range(n_candidates)]
        self.declines: dict[int, Trial] = {}
        self.curves: dict[tuple[int, int], dict[int, Point]] = {}
        self.has_curve = np.zeros(n_candidates, dtype=bool)
        self.finished_by_kind: dict[str, list[Trial]] = {}
        shape = n_candidates, n_splits
        self.loss = np.full(shape, np.nan)
        self.below = np.zeros(shape)
        self.above = np.zeros(shape)
        self.margin = np.zeros(shape)
        self.allowance = np.zeros(shape)
        self.ran = np.zeros(shape, dtype=bool)
        self.final = np.zeros(shape, dtype=bool)
        self.erred = np.zeros(n_candidates, dtype=bool)
        self.failed = np.zeros(n_candidates, dtype=bool)
        self.limits = np.zeros((n_candidates, 2))
        self.work = np.zeros((n_candidates, 3))

    def accept(self, trial: Trial) -> None:
        """Make a trial its candidate's latest on its split. A declined one clears the candidate."""
        if trial.declined is None:
            self._add(trial)
        else:
            self._clear(trial)
        for repeat in self.repeats_of(trial.candidate):
            self.accept(copy_for(repeat, trial))

    def trials(self) -> Iterator[Trial]:
        """Return the latest trials of all the candidates."""
        return (trial for trials_by_split in self.latest for trial in trials_by_split.values())

    def original(self, index: int) -> int:
        """Return the candidate that is trained for this one: itself, unless it is a repeat."""
        return self._originals.get(index, index)

    def repeats_of(self, index: int) -> list[int]:
        """List the candidates that are given copies of this one's trials."""
        return self._repeats.get(index, [])

    def shared_work(self, index: int) -> str | None:
        """Return the `shared_work` of a candidate's first split, which stands for the others."""
        return next((trial.shared_work for trial in self.latest[index].values()), None)

    def ranked(self, splits: Sequence[int]) -> list[int]:
        """List the candidates that have ended on all of these splits, the best there first."""
        ended = np.flatnonzero(self.final[:, splits].all(axis=1) & ~self.erred)
        losses = self.loss[np.ix_(ended, np.array(splits))].sum(axis=1)
        return list(ended[np.argsort(losses, kind="stable")].tolist())

    def lower_level(self, index: int) -> tuple[float, float]:
        """Give a candidate's mean epochs and training loss over its splits; NaN if it has none."""
        trials = [trial for _, trial in sorted(self.latest[index].items()) if trial.n_iter]
        if not trials:
            return math.nan, math.nan
        return fmean(trial.n_iter for trial in trials), fmean(trial.train_loss for trial in trials)

    def best_n_iter(self, index: int) -> int | None:
        """Return the mean of the steps that a candidate's early stopping has found, if any has."""
        counts = [trial.best_n_iter for trial in self.latest[index].values() if trial.best_n_iter]
        return round(fmean(counts)) if counts else None

    def failure(self, index: int) -> str:
        """Return why a failed candidate failed, on the first split where it did."""
        return next(
            filter(None, (trial.failure for _, trial in sorted(self.latest[index].items())))
        )

    def _add(self, trial: Trial) -> None:
        index = trial.candidate
        cell = index, trial.split
        before = self.latest[index].get(trial.split)
        if before is None or trial.is_restart:
            before = Trial(*cell)
        self.work[index] += (
            max(trial.n_train_samples - before.n_train_samples, 0),
            trial.n_validation_samples,
            max(trial.seconds - before.seconds, 0.0),
        )
        if not self.latest[index]:
            self.limits[index] = trial.limits
        self.latest[index][trial.split] = trial
        if trial.n_iter and trial.failure is None:
            points = {point.n_iter: point for point in trial.points}
            self.curves.setdefault(cell, {}).update(points)
        self.has_curve[index] |= trial.outlook is not None
        has_just_ended = trial.final and not self.final[cell]
        if has_just_ended and trial.outlook is not None and trial.failure is None:
            finished = self.finished_by_kind.setdefault(trial.outlook.kind, [])
            # Trials arrive in any order, so a tie goes to the first candidate.
            insort(finished, trial, key=attrgetter("loss", "candidate"))
        self.loss[cell] = trial.loss
        self.below[cell] = trial.below
        self.above[cell] = trial.above
        self.margin[cell] = trial.margin
        self.allowance[cell] = trial.allowance
        self.ran[cell] = True
        self.final[cell] = trial.final
        self.erred[index] |= trial.failure is not None
        self.failed[index] |= trial.failure is not None and np.isnan(trial.loss)

    def _clear(self, decline: Trial) -> None:
        index = decline.candidate
        self.declines[index] = decline
        for split in self.latest[index]:
            self.curves.pop((index, split), None)
        self.latest[index] = {}
        self.loss[index] = np.nan
        self.below[index] = self.above[index] = self.margin[index] = self.allowance[index] = 0
        self.ran[index] = self.final[index] = False
        self.work[index, 2] += decline.seconds
        self.has_curve[index] = False
        for kind, finished in list(self.finished_by_kind.items()):
            finished[:] = [trial for trial in finished if trial.candidate != index]
            if not finished:
                del self.finished_by_kind[kind]


def copy_for(candidate: int, trial: Trial) -> Trial:
    """Give another candidate the same result, without counting the work a second time."""
    return replace(
        trial,
        candidate=candidate,
        n_train_samples=0,
        n_validation_samples=0,
        fit_seconds=0.0,
        score_seconds=0.0,
        is_reused=False,
    )
