"""The state of a run: what is known of each system, and who remains."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sk_fcft._procedure.arrays import Indices
from sk_fcft._procedure.history import Entries, Entry
from sk_fcft._procedure.schedule import Stage


@dataclass(frozen=True)
class Progress:
    """Where a system stands after some optimization, and what that cost.

    Attributes
    ----------
    below, above : float
        How far below and above the present solution's loss the optimum's may be.
    final : bool
        Whether more optimization would change nothing.
    n_train_samples, n_validation_samples : int
        The lower-level and the upper-level samples processed.
    seconds : float
        The time taken.
    """

    below: float
    above: float
    final: bool = False
    n_train_samples: int = 0
    n_validation_samples: int = 0
    seconds: float = 0.0


Reports = Iterable[tuple[int, Progress]]


class Race:
    """The standings, with one history entry per system per stage that it entered.

    Attributes
    ----------
    loss, below, above, final : ndarray
        Each system's sampled loss, and its latest `Progress`.
    remaining, finished : ndarray of bool
        The paper's R_t; the systems whose x has been solved to the last tolerance.
    leader : int or None
        The system that would be selected now.
    reached : float
        The leader is within this much of the best.
    """

    def __init__(self, n_systems: int, stage: Stage) -> None:
        self.stage = stage
        self.loss = np.full(n_systems, np.nan)
        self.below = np.full(n_systems, np.inf)
        self.above = np.full(n_systems, np.inf)
        self.final = np.zeros(n_systems, dtype=bool)
        self.remaining = np.ones(n_systems, dtype=bool)
        self.finished = np.zeros(n_systems, dtype=bool)
        self.leader: int | None = None
        self.reached = np.inf
        self.entries = Entries()
        # The interval of each system's loss when it was sampled. Later optimization leaves it.
        self._sampled: dict[int, tuple[float, float]] = {}

    @property
    def survivors(self) -> Indices:
        """The indices of the remaining systems."""
        return np.flatnonzero(self.remaining)

    def enter(self, stage: Stage) -> None:
        """Carry the remaining systems into `stage`."""
        self.stage = stage
        for index in self.survivors:
            self._entry(index)

    def behind(self) -> list[int]:
        """List the remaining systems that are short of the stage's tolerance."""
        is_short = np.maximum(self.below, self.above) > self.stage.tolerance
        return np.flatnonzero(self.remaining & ~self.final & is_short).tolist()

    def record(self, index: int, progress: Progress) -> None:
        """Take in a system's optimization."""
        self.below[index] = progress.below
        self.above[index] = progress.above
        self.final[index] = progress.final
        entry = self._entry(index)
        entry.add_work(progress.n_train_samples, progress.n_validation_samples, progress.seconds)

    def observe(self, index: int, mean: float, error: float) -> None:
        """Take in the mean of samples of a system's loss, which is within `error` of it."""
        self.loss[index] = mean
        self._sampled[index] = self.below[index] + error, self.above[index] + error
        self._entry(index)

    def charge(self, index: int, n_evaluations: int, seconds: float, n_gradients: int = 0) -> None:
        """Count work that is in no `Progress`, such as that of a comparison."""
        entry = self.entries.get((self.stage.number, index)) or self._entry(index)
        entry.add_work(n_gradients, n_evaluations, seconds)

    def prune(self, index: int, by: int, reason: str) -> None:
        """Drop a system on the evidence of its comparison with another."""
        self.remaining[index] = False
        self._entry(index).set_status("pruned", reason, pruned_by=by)

    def select(self, index: int) -> None:
        """Name the winner, in place of any named before."""
        for entry in self.entries.values():
            if entry.status == "selected":
                entry.status = "kept"
        self.leader = index
        self.remaining[index] = True
        self._entry(index).select()

    def _entry(self, index: int) -> Entry:
        """Bring the system's entry for this stage up to date, opening it if need be."""
        entry = self.entries.of(self.stage, index)
        below, above = self._sampled.get(index, (self.below[index], self.above[index]))
        entry.set_interval(self.loss[index], below, above)
        return entry
