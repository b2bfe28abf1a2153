"""Turn the standings after each comparison into the rows of `pruning_history_`."""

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

    def record(self, stage: Stage, standings: Standings, store: TrialStore) -> None:
        """Bring the stage's entries up to date."""
        work = store.work - self._work
        involved = self._remaining | standings.remaining | work.any(axis=1)
        for index in np.flatnonzero(involved).tolist():
            n_train, n_validation, seconds = work[index]
            entry = self._entry(stage, standings, index)
            entry.add_work(n_train, n_validation, seconds)
            entry.n_iter, entry.train_loss = store.lower_level(index)
            if n_train and not np.isnan(entry.loss):
                self.trace.append((index, int(n_train), entry.loss))
            if standings.failed[index]:
                entry.set_status("failed", store.failure(index))
            elif not standings.remaining[index]:
                reason = _WORSE if standings.worse[index] else _HARMLESS
                entry.set_status("pruned", reason, pruned_by=standings.leader)
            elif not self._remaining[index]:
                entry.set_status("kept", _BACK)
        self._remaining = standings.remaining
        self._work = store.work.copy()

    def conclude(self, stage: Stage, standings: Standings, winner: int, losses: Floats) -> None:
        """Name the winner, and give each candidate's last entry the loss that the table shows."""
        self._entry(stage, standings, winner).select()
        last_entries = {index: entry for (_, index), entry in sorted(self.entries.items())}
        for index, entry in last_entries.items():
            if standings.is_estimate[index]:
                shift = losses[index] - standings.loss[index]
                below = max(standings.below[index] + shift, 0.0)
                above = max(standings.above[index] - shift, 0.0)
                entry.set_interval(losses[index], below, above)

    def _entry(self, stage: Stage, standings: Standings, index: int) -> Entry:
        entry = self.entries.of(stage, index)
        entry.n_splits = int(standings.n_splits[index])
        entry.set_interval(standings.loss[index], standings.below[index], standings.above[index])
        return entry
