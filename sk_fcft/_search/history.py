"""Turn the standings after each comparison into the rows of `pruning_history_`."""

from dataclasses import replace

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.history import Entries, Entry
from sk_fcft._procedure.schedule import Stage
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.store import TrialStore

_WORSE = "cannot reach the leader's score"
_HARMLESS = "cannot beat the leader by more than epsilon"
_BACK = "brought back: later trials no longer rule it out"


class History:
    """One entry for each candidate in each stage that it entered. No decision reads it.

    Only the stages in which something ran are counted. Any other adds to the one before it.

    Attributes
    ----------
    entries : dict
        By (stage, candidate). A pruned candidate keeps the entry that says why it was pruned.
    trace : list of (candidate, training rows, loss)
        A point for each comparison before which a candidate was trained.
    """

    def __init__(self, n_candidates: int) -> None:
        self.entries = Entries()
        self.trace: list[tuple[int, int, float]] = []
        self._remaining = np.ones(n_candidates, dtype=bool)
        self._work = np.zeros((n_candidates, 3))
        self._latest: dict[int, Entry] = {}
        # The candidates whose entry of an earlier stage shows them as pruned.
        self._shown_as_pruned: set[int] = set()
        self._stage: Stage | None = None
        self._counted_as = 0

    def record(self, stage: Stage, standings: Standings, store: TrialStore) -> None:
        """Bring the stage's entries up to date."""
        work = store.work - self._work
        if self._stage is None or (stage.number != self._stage.number and work.any()):
            self._stage = stage
            self._counted_as += 1
            self._shown_as_pruned = {i for i, e in self._latest.items() if e.status == "pruned"}
        involved = self._remaining | standings.remaining | work.any(axis=1)
        for index in np.flatnonzero(involved).tolist():
            n_train, n_validation, seconds = work[index]
            entry = self._entry(standings, index)
            entry.add_work(n_train, n_validation, seconds)
            entry.n_iter, entry.train_loss = store.lower_level(index)
            if n_train and not np.isnan(entry.loss):
                self.trace.append((index, int(n_train), entry.loss))
            if standings.failed[index]:
                entry.set_status("failed", store.failure(index))
            elif standings.remaining[index]:
                entry.set_status("kept", _BACK if index in self._shown_as_pruned else "")
            elif standings.is_estimate[index]:
                reason = _WORSE if standings.worse[index] else _HARMLESS
                entry.set_status("pruned", reason, pruned_by=standings.leader)
            else:
                entry.set_status("finished", "")
        self._remaining = standings.remaining
        self._work = store.work.copy()

    def conclude(self, standings: Standings, winner: int, losses: Floats) -> None:
        """Name the winner, and give each candidate's last entry the loss that the table shows."""
        self._entry(standings, winner).select()
        for index, entry in self._latest.items():
            if entry.status == "kept" and standings.final[index] and not standings.partial[index]:
                entry.set_status("finished", entry.reason)
            if standings.is_estimate[index]:
                shift = losses[index] - standings.loss[index]
                below = max(standings.below[index] + shift, 0.0)
                above = max(standings.above[index] - shift, 0.0)
                entry.set_interval(losses[index], below, above)

    def _entry(self, standings: Standings, index: int) -> Entry:
        assert self._stage is not None
        entry = self.entries.of(replace(self._stage, number=self._counted_as), index)
        self._latest[index] = entry
        entry.n_splits = int(standings.n_splits[index])
        entry.set_interval(standings.loss[index], standings.below[index], standings.above[index])
        return entry
