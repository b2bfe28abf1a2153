"""Turn the standings after each comparison into the rows of `pruning_history_`."""

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.history import Entry
from sk_fcft._procedure.schedule import Stage
from sk_fcft._search.pruner import Standings
from sk_fcft._search.store import TrialStore


class History:
    """One entry for each candidate in each stage that it entered. No decision reads it.

    Attributes
    ----------
    entries : dict
        By (stage, candidate). A pruned candidate keeps the entry that says why it was pruned.
    trace : list of (candidate, training rows, loss)
        A point for each comparison before which a candidate was trained.
    """

    def __init__(self, n_candidates: int) -> None:
        self.entries: dict[tuple[int, int], Entry] = {}
        self.trace: list[tuple[int, int, float]] = []
        self._remaining = np.ones(n_candidates, dtype=bool)
        self._work = np.zeros((n_candidates, 3))

    def record(self, stage: Stage, standings: Standings, store: TrialStore) -> None:
        """Bring the stage's entries up to date."""
        work = store.work - self._work
        involved = self._remaining | standings.remaining | work.any(axis=1)
        for index in np.flatnonzero(involved).tolist():
            entry, (n_train, n_validation, seconds) = (
                self._entry(stage, standings, index),
                work[index],
            )
            entry.n_train_samples += int(n_train)
            entry.n_validation_samples += int(n_validation)
            entry.seconds += float(seconds)
            if n_train and not np.isnan(entry.loss):
                self.trace.append((index, int(n_train), entry.loss))
            if standings.failed[index]:
                entry.status, entry.pruned_by, entry.reason = "failed", None, store.failure(index)
            elif not standings.remaining[index]:
                entry.status, entry.pruned_by = "pruned", standings.leader
                entry.reason = (
                    "cannot reach the leader's score"
                    if standings.worse[index]
                    else "cannot beat the leader by more than epsilon"
                )
            elif not self._remaining[index]:
                entry.status, entry.pruned_by = "kept", None
                entry.reason = "brought back: later trials no longer rule it out"
        self._remaining, self._work = standings.remaining, store.work.copy()

    def conclude(self, stage: Stage, standings: Standings, winner: int, losses: Floats) -> None:
        """Name the winner, and give each candidate's last entry the loss that the table shows."""
        entry = self._entry(stage, standings, winner)
        if entry.status == "pruned":
            entry.pruned_by, entry.reason = None, ""
        entry.status = "selected"
        for index, last in {key[1]: own for key, own in sorted(self.entries.items())}.items():
            if standings.is_estimate[index]:
                shift, last.loss = losses[index] - standings.loss[index], float(losses[index])
                last.below = max(float(standings.below[index] + shift), 0.0)
                last.above = max(float(standings.above[index] - shift), 0.0)

    def _entry(self, stage: Stage, standings: Standings, index: int) -> Entry:
        key = stage.number, index
        entry = self.entries.get(key) or self.entries.setdefault(key, Entry(*key, stage.tolerance))
        entry.n_splits, entry.loss = int(standings.n_splits[index]), float(standings.loss[index])
        entry.below, entry.above = float(standings.below[index]), float(standings.above[index])
        return entry
