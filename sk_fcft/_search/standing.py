"""Where a candidate stands over all the splits, from those that it has run."""

import math
from typing import Any

import numpy as np

from sk_fcft._data.likeness import are_alike
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import looks
from sk_fcft._procedure.systems import Progress
from sk_fcft._scoring.evidence import paired
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.unseen import Leader, Noise, half_width, may_all_be_unlucky
from sk_fcft._search.board import Board
from sk_fcft._search.task import Task


class Standings:
    """Measures candidates against a leader that has run every split.

    Only a wrong pruning of the best candidate can spoil the result. That takes one bound to fail:
    against one of K - 1 leaders, at one of the looks. `alpha` is shared out over those.

    Attributes
    ----------
    racing : bool
        Whether splits that were not run are estimated at all.
    alike : bool
        Whether the splits pass for draws from one population, where they are raced.
    order : list of int
        The order in which every candidate runs the splits.
    """

    def __init__(self, task: Task, board: Board, alpha: float, *, racing: bool) -> None:
        self._task, self._board, self._alpha, self.racing = task, board, alpha, racing
        self.alike = not racing or task.n_candidates == 1 or are_alike(task.dataset)
        self.order = list(range(task.n_splits)) if self.alike else _spread_out(task.n_splits)
        self._looks = looks(task.n_splits)[:-1]
        self._noise: dict[tuple[int, int | None, int], tuple[object, object, Noise | None]] = {}
        self._summary: tuple[object, Leader, float] | None = None

    def of(self, index: int, leader: int | None, *, bounded: bool = True) -> Progress:
        """Give a candidate's loss over all the splits, and if `bounded`, its narrowest interval."""
        board, n_splits = self._board, self._task.n_splits
        n_run = len(board.results[index])
        counts: dict[str, Any] = {"n_splits": n_run, "n_splits_left": n_splits - n_run}
        if index in board.failures:
            return Progress(failure=board.failures[index].report.progress.failure, **counts)
        if n_run == 0:
            return Progress(**counts)
        run = list(board.results[index])
        below, above = board.optimization_error(index).tolist()
        loss = seen = float(board.losses[index, sorted(run)].mean())
        error, width = max(below, above), 0.0
        if n_run < n_splits:
            width = math.inf
            if self.racing and leader is not None and self._is_complete(leader):
                loss += float(board.losses[leader].mean() - board.losses[leader, run].mean())
                width = self._half_width(index, leader) if bounded else width
        # The splits that are left can do no better than perfectly, and no worse than the worst.
        share = n_run / n_splits
        best, worst = self._limits(index)
        lowest = share * max(seen - below, best) + ((1 - share) * best if share < 1 else 0)
        highest = share * min(seen + above, worst) + ((1 - share) * worst if share < 1 else 0)
        if width:
            loss = min(max(loss, lowest), highest)
        final = all(result.report.progress.final for result in board.results[index].values())
        return Progress(
            loss,
            max(min(below + width, loss - lowest), 0.0),
            max(min(above + width, highest - loss), 0.0),
            final,
            error=error,
            **counts,
        )

    def _is_complete(self, index: int) -> bool:
        return index not in self._board.failures and not np.isnan(self._board.losses[index]).any()

    def _limits(self, index: int) -> tuple[float, float]:
        name = self._task.scoring.for_candidate(self._task.candidates[index]).name
        evidence = next(iter(self._board.evidence(index).values()))
        return limits(name) if name or evidence is None else evidence.limits

    def _half_width(self, index: int, leader: int) -> float:
        summary, dispersion = self._summarise(leader)
        n_run, n_rivals = len(self._board.results[index]), self._task.n_candidates - 1
        # Most rivals go at the first look, which gets the largest share. Splits alone show
        # nothing at the first, and little at the second, so for them the shares are equal.
        look = int(np.searchsorted(self._looks, n_run)) + 1
        n_looks = len(self._looks)
        shares: Floats = np.array(
            [(n_looks + 1) / (n_looks * look * (look + 1)), 1 / max(n_looks - 1, 1)]
        )
        return self._threshold_allowance(index) + half_width(
            self._board.losses[index] - summary.losses,
            [self._noise_of(index, leader, split) for split in self._board.results[index]],
            summary,
            alike=self.alike,
            dispersion=dispersion,
            significance=self._alpha * shares / max(n_rivals, 1),
        )

    def _threshold_allowance(self, index: int) -> float:
        evidence, n_splits = self._board.evidence(index).values(), self._task.n_splits
        if not may_all_be_unlucky(len(evidence), n_splits, self._alpha):
            return 0.0
        gain = np.mean([each.threshold_gain if each else 0.0 for each in evidence])
        return float(gain) * (1 - len(evidence) / n_splits)

    def _summarise(self, leader: int) -> tuple[Leader, float]:
        """Describe the leader, and how much the rivals' deficits scatter beyond their noise."""
        board = self._board
        if self._summary is None or self._summary[0] != (leader, board.version):
            noise = [self._noise_of(leader, None, split) for split in range(self._task.n_splits)]
            squares = df = 0.0
            for index, results in enumerate(board.results):
                if index == leader or index in board.failures or len(results) < 2 or not self.alike:
                    continue
                own = [self._noise_of(index, leader, split) for split in results]
                expected = np.mean(
                    [each.variance + each.step**2 if each else np.nan for each in own]
                )
                if 0 < expected < math.inf:
                    scatter = (board.losses[index] - board.losses[leader])[list(results)].var()
                    squares, df = squares + scatter * len(own) / expected, df + len(own) - 1
            summary = Leader(board.losses[leader].copy(), noise)
            self._summary = (leader, board.version), summary, max(squares / max(df, 1), 1.0)
        return self._summary[1:]

    def _noise_of(self, index: int, leader: int | None, split: int) -> Noise | None:
        """Give the noise of a loss, or with `leader` of its difference, computed once."""
        results = self._board.results
        own = results[index][split].report.evidence
        theirs = None if leader is None else results[leader][split].report.evidence
        known = self._noise.get((index, leader, split))
        if known is None or known[0] is not own or known[1] is not theirs:
            evidence = own if leader is None else paired(own, theirs)
            noise = Noise.of(evidence, self._task.dataset.splits[split].units)
            known = self._noise[index, leader, split] = own, theirs, noise
        return known[2]


def _spread_out(n_splits: int) -> list[int]:
    """Order splits so that the first few span them all: the ends, the middle, and so on.

    >>> _spread_out(5)
    [0, 4, 2, 1, 3]
    """
    order, distance = [0], np.arange(n_splits)
    while len(order) < n_splits:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(np.arange(n_splits) - order[-1]))
    return order
