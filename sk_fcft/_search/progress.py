"""Show a search as it goes: the fits that are done and skipped, and the time that is left."""

import time

import numpy as np

from sk_fcft._execution.task import Task
from sk_fcft._procedure.progress import Bar
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial

_SECONDS_BETWEEN = 0.1


class FitsBar(Bar):
    """A bar over all the pairs of a candidate and a split."""

    _shown_at = 0.0

    @classmethod
    def of(cls, task: Task, verbose: int) -> "FitsBar":
        """Start to show a search."""
        names = [each.name for each in task.candidates.values()]
        return FitsBar(names, verbose, task.n_candidates * task.n_splits)

    def tell_of_trial(self, trial: Trial) -> None:
        """Hear of a trial that the search has accepted."""

    def update(
        self, store: TrialStore, standings: Standings, n_workers: int, *, is_last: bool = False
    ) -> None:
        """Redraw it, unless that was done a moment ago."""
        if not self._verbose or (time.time() < self._shown_at + _SECONDS_BETWEEN and not is_last):
            return
        self._shown_at = time.time()
        n_run = store.ran.sum(axis=1)
        racing = standings.remaining & (not is_last)
        n_open = (~store.final).sum(axis=1) * racing
        n_skipped = int((~store.ran)[~racing].sum())
        n_done = store.ran.size - int(n_open.sum()) - n_skipped
        news = f"candidates left: {standings.remaining.sum()}"
        if n_open.any() and n_run.any():
            # It is the time of every fit that is not ruled out yet, so pruning only shortens it.
            seconds = store.work[:, 2] / n_run.clip(1)
            seconds = np.where(n_run > 0, seconds, seconds[n_run > 0].mean())
            news = (
                f"up to {_duration(seconds @ n_open / min(n_workers, n_open.sum()))} more, {news}"
            )
        title = f"{n_done:,} of {store.ran.size:,} fits done, {n_skipped:,} skipped"
        self.show(count=n_done + n_skipped, title=title, news=news, leader=standings.leader)


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
