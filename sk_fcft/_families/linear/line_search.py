"""An exact line search, for many columns at once."""

from collections.abc import Sequence

import numpy as np

from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.objective import Objective
from sk_fcft._procedure.arrays import Floats, Indices

_FLAT = 0.02
_MOST_ROUNDS = 40
_BLOCK_CELLS = 2**15


def step_lengths(objective: Objective, columns: Sequence[Column]) -> Floats:
    """Find where the slope along each column's direction is zero, by safeguarded Newton steps.

    X is read once: after that the margins are linear in the length of the step.
    """
    line = _Line(objective, columns)
    decrements = np.array([column.decrement for column in columns])
    lengths = np.ones(len(columns))
    low = np.zeros(len(columns))
    high = np.full(len(columns), np.inf)
    open_ = np.arange(len(columns))
    for _ in range(_MOST_ROUNDS):
        now = lengths[open_]
        slope, curvature = line.derivatives(open_, now)
        short = slope < 0
        low[open_[short]], high[open_[~short]] = now[short], now[~short]
        below = low[open_]
        above = high[open_]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            newton = now - slope / curvature
            # A first step can be too long by many orders of magnitude, so bisect the exponent.
            middle = np.where(below > 0, np.sqrt(below * above), above / 16)
        fallback = np.where(np.isinf(above), 4 * below, middle)
        inside = (newton > below) & (newton < np.minimum(above, 16 * now))
        # A slight upward slope can have gone on for long, unless its zero is close by.
        done = (np.abs(slope) <= _FLAT * decrements[open_]) & (short | (newton > 0.9 * now))
        # Under an L1 penalty a whole step lands on exact zeros, and a longer one would pass them.
        done |= short & (line.l1[open_] > 0) & (now == 1)
        pinned = ~done & (above <= below * 1.001)
        lengths[open_] = np.where(done, now, np.where(inside, newton, fallback))
        lengths[open_[pinned]] = below[pinned]
        open_ = open_[~done & ~pinned]
        if open_.size == 0:
            break
    lengths[open_] = low[open_]
    return lengths


class _Line:
    def __init__(self, objective: Objective, columns: Sequence[Column]) -> None:
        self._objective = objective
        both = np.array([[column.point, column.direction] for column in columns])
        margins = objective.margins(both.reshape(2 * len(columns), -1))
        self._margins = margins[::2]
        self._rates = margins[1::2]
        self._weights = both[:, 0, :-1]
        self._moves = both[:, 1, :-1]
        self._outputs = np.array([column.output for column in columns])
        self._widths = np.array([column.width for column in columns])
        self.l1 = np.array([column.l1 for column in columns])
        l2 = np.array([column.l2 for column in columns])
        self._l2_slope = l2 * np.einsum("ij,ij->i", self._weights, self._moves)
        self._l2_curvature = l2 * np.einsum("ij,ij->i", self._moves, self._moves)

    def derivatives(self, which: Indices, lengths: Floats) -> tuple[Floats, Floats]:
        """Return the slope just short of each length, and the curvature there."""
        n_rows = self._margins.shape[1]
        size = max(1024, _BLOCK_CELLS // which.size)
        along = lengths[:, np.newaxis]
        slope = np.zeros(which.size)
        curvature = np.zeros(which.size)
        for start in range(0, n_rows, size):
            span = slice(start, start + size)
            rates = self._rates[which, span]
            margins = self._margins[which, span] + along.astype(rates.dtype) * rates
            first, second = self._objective.derivatives(
                margins, span, self._outputs[which], self._widths[which]
            )
            slope += np.einsum("ij,ij->i", first, rates)
            curvature += np.einsum("ij,ij,ij->i", second, rates, rates)
        slope = slope / n_rows + self._l2_slope[which] + lengths * self._l2_curvature[which]
        if self.l1.any():
            moves = self._moves[which]
            signs = np.sign(self._weights[which] + along * (1 - 1e-9) * moves)
            slope += self.l1[which] * np.einsum("ij,ij->i", signs, moves)
        return slope, curvature / n_rows + self._l2_curvature[which]
