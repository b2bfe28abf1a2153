"""Show a search as it goes: the fits that are done and skipped, and the time that is left."""

import math
import time

import numpy as np

from sk_fcft._data.settings import Settings
from sk_fcft._execution.task import Task
from sk_fcft._procedure.progress import Bar
from sk_fcft._scoring.scorers import SINGLE
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial

_SECONDS_BETWEEN = 0.1


class FitsBar(Bar):
    """A bar over all the pairs of a candidate and a split."""

    _shown_at = 0.0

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


class FitLines(FitsBar):
    """No bar, but a line for each fit that ends, laid out as GridSearchCV's are."""

    def __init__(self, task: Task, verbose: int) -> None:
        super().__init__((), 0, 0)
        self._task = task
        self._shows_scores = verbose > 2

    def tell_of_trial(self, trial: Trial) -> None:
        if trial.declined is not None or not trial.final:
            return
        point = self._task.candidates[trial.candidate].params
        text = ", ".join(f"{name}={point[name]}" for name in sorted(point)) + ";" * bool(point)
        split = f" {trial.split + 1}/{self._task.n_splits}" * self._shows_scores
        if self._shows_scores:
            scores = trial.scores or {"test": {self._task.scoring.deciding: -trial.loss}}
            for name in sorted(scores["test"]):
                sides = [
                    f"{side}={scores[side].get(name, math.nan):.3f}" for side in reversed(scores)
                ]
                shown = f"({', '.join(sides)})"
                if name != SINGLE:
                    text += f" {name}: {shown}"
                else:
                    text += f", score={shown if len(sides) > 1 else sides[0].removeprefix('test=')}"
        start = f"[CV{split}] END "
        text = f"{text} total time={trial.seconds:6.1f}s"
        print(start + text.rjust(80 - len(start), "."))


def make_bar(task: Task, settings: Settings) -> FitsBar:
    """Start to show a search, as its `verbose` asks."""
    n_fits = task.n_candidates * task.n_splits
    if settings.verbose and settings.conventions.prints_fits:
        print(
            f"Fitting {task.n_splits} folds for each of {task.n_candidates} candidates, "
            f"totalling {n_fits} fits, less those that are pruned"
        )
        if settings.verbose > 1:
            return FitLines(task, settings.verbose)
    names = [candidate.name for candidate in task.candidates.values()]
    return FitsBar(names, settings.verbose, n_fits)
