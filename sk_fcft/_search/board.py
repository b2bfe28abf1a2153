"""The table of a search: what each candidate has done on each split."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sk_fcft._data.memory import weigh
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.evidence import Evidence
from sk_fcft._search.result import Result
from sk_fcft._search.task import Task


class Board:
    """The latest results, the time taken, and the few models that may be wanted again.

    Attributes
    ----------
    results : list of dict
        For each candidate, its `Result` on each split that it has run.
    losses, fit_seconds, score_seconds : ndarray of shape (n_candidates, n_splits)
        NaN where nothing has been run.
    failures : dict
        The first result of each candidate that says that it failed.
    version : int
        Rises with every change.
    """

    def __init__(self, task: Task, model_budget: int) -> None:
        shape = task.n_candidates, task.n_splits
        self.results: list[dict[int, Result]] = [{} for _ in task.candidates]
        self.losses, self.fit_seconds, self.score_seconds = (np.full(shape, np.nan) for _ in "abc")
        self.failures: dict[int, Result] = {}
        self.version = 0
        self.train_sizes = [task.dataset.train(split).size for split in range(task.n_splits)]
        self._model_budget = model_budget
        self._models: dict[int, tuple[int, Any, int]] = {}

    def add(self, index: int, split: int, result: Result, leader: int | None) -> None:
        """Take in the result of a spell."""
        self.version += 1
        report, cell = result.report, (index, split)
        self.results[index][split] = bare = replace(result, model=None)
        self.losses[cell] = report.progress.loss
        fitting = report.progress.seconds - report.score_seconds
        self.fit_seconds[cell] = np.nansum([self.fit_seconds[cell], fitting])
        self.score_seconds[cell] = np.nansum([self.score_seconds[cell], report.score_seconds])
        if report.progress.failure is not None:
            self.failures.setdefault(index, bare)
            self._models.pop(index, None)
        elif result.model is not None and index not in self.failures:
            self._keep(index, split, result.model, leader)

    def forget(self, index: int) -> None:
        """Drop a candidate's results, but not the time that they took."""
        self.version += 1
        self.results[index], self.losses[index] = {}, np.nan
        self._models.pop(index, None)

    def evidence(self, index: int) -> dict[int, Evidence | None]:
        """Give a candidate's evidence on each split that it has run."""
        return {split: result.report.evidence for split, result in self.results[index].items()}

    def optimization_error(self, index: int) -> Floats:
        """Give how far below and above their losses a candidate's splits may end, on average."""
        sides = [
            (r.report.progress.below, r.report.progress.above) for r in self.results[index].values()
        ]
        return np.asarray(np.add.reduce(sides) / len(sides))

    def count_unfinished(self) -> int:
        """Count the fits that were begun, and left part of the way."""
        ends = (result.report.progress for own in self.results for result in own.values())
        return sum(not (progress.final or progress.failure) for progress in ends)

    def largest_split(self, index: int) -> int:
        """Give the split with the most training rows, of those that a candidate has run."""
        return max(sorted(self.results[index]), key=self.train_sizes.__getitem__)

    def take_model(self, index: int, *, any_split: bool) -> Any:
        """Give a candidate's model of its largest split, if that was kept, and drop all models."""
        split, model, _ = self._models.get(index, (None, None, 0))
        self._models.clear()
        return model if any_split or split == self.largest_split(index) else None

    def _keep(self, index: int, split: int, model: Any, leader: int | None) -> None:
        """Keep the most promising candidate's model, and as many more as the budget allows."""
        if index not in self._models or split == self.largest_split(index):
            self._models[index] = split, model, weigh(model) if self._model_budget else 1
        firsts = {
            i: next(iter(self.results[i].values())).report.progress.loss for i in self._models
        }
        ranked = sorted(self._models, key=lambda i: (i != leader, firsts[i], i))
        while (
            len(ranked) > 1 and math.fsum(self._models[i][2] for i in ranked) > self._model_budget
        ):
            del self._models[ranked.pop()]
