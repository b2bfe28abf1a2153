"""The state of a run: what is known of each system, and who remains."""

import numpy as np

from sk_fcft._procedure.arrays import Indices, Mask
from sk_fcft._procedure.history import Entry
from sk_fcft._procedure.schedule import Stage
from sk_fcft._procedure.systems import Progress


class Race:
    """The standings, with one history entry per system per stage that it entered.

    Attributes
    ----------
    loss, below, above, error, final, n_splits : ndarray
        The latest `Progress` of each system.
    partial : ndarray of bool
        The systems that have splits left to run.
    remaining, failed, finished : ndarray of bool
        The paper's R_t; the systems that cannot go on; those that are fit to be handed back.
    leader : int or None
        The system that would be selected now.
    reached : float
        The leader is within this much of the best.
    trace : list of (index, n_train_samples, loss)
        Every spell of optimization that ended with a known loss.
    """

    def __init__(self, n_systems: int, stage: Stage) -> None:
        self.stage = stage
        self.loss = np.full(n_systems, np.nan)
        self.below = np.full(n_systems, np.inf)
        self.above = np.full(n_systems, np.inf)
        self.error = np.full(n_systems, np.inf)
        self.n_splits = np.zeros(n_systems, dtype=int)
        self.partial = np.zeros(n_systems, dtype=bool)
        self.final = np.zeros(n_systems, dtype=bool)
        self.remaining = np.ones(n_systems, dtype=bool)
        self.failed = np.zeros(n_systems, dtype=bool)
        self.finished = np.zeros(n_systems, dtype=bool)
        self.leader: int | None = None
        self.reached = np.inf
        self.trace: list[tuple[int, int, float]] = []
        self.entries: dict[tuple[int, int], Entry] = {}
        # A sampled loss keeps the interval that it had then, however the system has gone on since.
        self._sampled: dict[int, tuple[float, float]] = {}

    @property
    def survivors(self) -> Indices:
        """The indices of the remaining systems."""
        return np.flatnonzero(self.remaining)

    @property
    def unsettled(self) -> Mask:
        """Which systems more optimization would bring within the stage's tolerance."""
        return ~self.final & (self.error > self.stage.tolerance)

    def enter(self, stage: Stage) -> None:
        """Carry the remaining systems into `stage`."""
        self.stage = stage
        for index in self.survivors:
            self._entry(index)

    def behind(self) -> list[int]:
        """List the remaining systems that are short of the stage's tolerance, or of its splits.

        The leader is to run every split, as the others are measured against it.
        """
        due = (self.n_splits < self.stage.n_splits) | (np.arange(len(self.loss)) == self.leader)
        return np.flatnonzero(self.remaining & (self.unsettled | (self.partial & due))).tolist()

    def revise(self, index: int, progress: Progress) -> None:
        """Take in where a system stands. A pruned one keeps the entry that says why it went."""
        self.below[index], self.above[index] = progress.below, progress.above
        wider = max(progress.below, progress.above)
        self.error[index] = wider if progress.error is None else progress.error
        self.final[index] = progress.final
        self.n_splits[index], self.partial[index] = progress.n_splits, progress.n_splits_left > 0
        if progress.failure is not None or not np.isnan(progress.loss):
            self.loss[index] = progress.loss
        if self.remaining[index]:
            self._entry(index)

    def record(self, index: int, progress: Progress) -> None:
        """Take in a spell of optimization."""
        self.revise(index, progress)
        if not np.isnan(progress.loss):
            self.trace.append((index, progress.n_train_samples, progress.loss))
        entry = self._entry(index)
        entry.n_train_samples += progress.n_train_samples
        entry.n_validation_samples += progress.n_validation_samples
        entry.seconds += progress.seconds
        if progress.failure is not None:
            self.remaining[index], self.failed[index] = False, True
            entry.status, entry.reason = "failed", progress.failure

    def observe(self, index: int, mean: float, error: float) -> None:
        """Take in the mean of samples of a system's loss, which is within `error` of it."""
        self.loss[index] = mean
        self._sampled[index] = self.below[index] + error, self.above[index] + error
        self._entry(index)

    def charge(self, index: int, n_evaluations: int, seconds: float, n_gradients: int = 0) -> None:
        """Count work that no report has."""
        entry = self.entries.get((self.stage.number, index)) or self._entry(index)
        entry.n_validation_samples += n_evaluations
        entry.n_train_samples += n_gradients
        entry.seconds += seconds

    def prune(self, index: int, by: int, reason: str) -> None:
        """Drop a system on the evidence of its comparison with another."""
        self.remaining[index] = False
        entry = self._entry(index)
        entry.status, entry.pruned_by, entry.reason = "pruned", by, reason

    def restore(self, index: int, reason: str) -> None:
        """Bring back a pruned system."""
        self.remaining[index] = True
        entry = self._entry(index)
        entry.status, entry.pruned_by = "kept", None
        entry.reason = f"brought back: {reason}"

    def select(self, index: int) -> None:
        """Name the winner, in place of any named before."""
        for entry in self.entries.values():
            if entry.status == "selected":
                entry.status = "kept"
        self.leader, self.remaining[index] = index, True
        entry = self._entry(index)
        if entry.status == "pruned":
            entry.pruned_by, entry.reason = None, ""
        entry.status = "selected"

    def _entry(self, index: int) -> Entry:
        """Bring the system's entry for this stage up to date, opening it if need be."""
        key = (self.stage.number, int(index))
        if key not in self.entries:
            self.entries[key] = Entry(*key, self.stage.tolerance)
        entry = self.entries[key]
        entry.n_splits = int(self.n_splits[index])
        entry.loss = float(self.loss[index])
        sides = self._sampled.get(index, (self.below[index], self.above[index]))
        entry.below, entry.above = map(float, sides)
        return entry
