"""Estimate, from a validation curve so far, where it will end.

Each doubling of the epochs tends to remove a like share of the loss that is left, so the curve is
extended as a straight line between logarithms. This is an estimate, not a bound. docs/guarantee.md
has its measured record, and the cases on which its constants were chosen.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sk_fcft._procedure.arrays import Floats

_SAFETY = 1.25
# A curve that has just slowed may be on a shoulder, and return to this share of its earlier pace.
_RECOVERY = 0.85
# Gains that are speeding up may go on doing so, by up to this factor per doubling.
_FASTEST_GROWTH = 1.6
# In this first share of the way from chance to perfect, a clear gain per epoch is taken to last.
_ASCENT = 0.25
# A curve that has levelled off can resume. Each doubling may gain this share of the loss left,
# or of the gain so far if that is less.
_SECOND_WIND = 0.075
_NOISE_WIDTHS = 2.0
# A curve is still at the level of chance until it has covered this share of the way to perfect.
_TAKE_OFF = 0.1
_SETTLING = 1.5
_HIDDEN_ROWS = 4


def first_epochs(limit: int) -> int:
    """Give the fewest epochs from which to forecast."""
    return min(max(limit // 10, 4), 8)


def is_checkpoint(epoch: int) -> bool:
    """Tell whether to score after this epoch: all of the first 32, then 16 in each doubling."""
    return epoch % (1 << max(epoch.bit_length() - 5, 0)) == 0


class _Line(NamedTuple):
    """A stretch of a curve: its level at the end, its gain per doubling, and its noise."""

    level: float
    gain: float
    noise: float


@dataclass
class Curve:
    """Validation losses, and the epochs after which they were measured.

    Attributes
    ----------
    chance, perfect : float
        The loss of a constant prediction, and the lowest possible: NaN and -inf if unknown.
    """

    chance: float
    perfect: float
    epochs: list[int] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)

    def add(self, epoch: int, loss: float) -> None:
        """Extend the curve."""
        self.epochs.append(epoch)
        self.losses.append(loss)
        if math.isnan(self.chance):
            self.chance = loss

    @property
    def room(self) -> float:
        """The scale of the losses: the way from chance to perfect, or else the size of chance."""
        return abs(self.chance) if math.isinf(self.perfect) else self.chance - self.perfect

    @property
    def is_whole(self) -> bool:
        """Whether it has a score at every checkpoint that a forecast reads."""
        now = self.epochs[-1]
        return set(filter(is_checkpoint, range(max(now // 4, 1), now))) <= set(self.epochs)

    def has_taken_off(self, standard_error: float) -> bool:
        """Tell whether the curve clearly left the level of chance, and long enough ago.

        Until then it may be on a plateau, or just off one, which says nothing of what follows.
        """
        clear = self.chance - max(3 * standard_error, _TAKE_OFF * self.room)
        settled = self.epochs[-1] / _SETTLING
        return any(
            e <= settled and v < clear for e, v in zip(self.epochs, self.losses, strict=True)
        )

    def forecast(self, limit: int, n_rows: int, standard_error: float) -> tuple[float, float]:
        """Give how far below and above its last loss the curve may end, by epoch `limit`."""
        now, losses = self.epochs[-1], np.array(self.losses)
        if now < first_epochs(limit):
            return math.inf, math.inf
        doublings = math.log2(limit / now)
        level, gain, noise = self._line(losses, now // 2, now)
        lowest = float(losses.min())
        wind = _SECOND_WIND * max(min(self.chance - lowest, lowest - self.perfect), 0) * doublings
        # A curve that is rising by more than its noise has that much less to hope for.
        hope = max(self._trend(losses, doublings), wind) + min(gain + noise, 0) * doublings
        # A curve over few rows can hide what a few of them will gain in each doubling.
        row_worth = 1.0 if self.perfect == -1 else self.room / 2
        hope = max(hope, _HIDDEN_ROWS * row_worth / n_rows * doublings)
        wobble = max(_NOISE_WIDTHS * noise, standard_error / 2)
        best = max(level - hope - wobble, self.perfect)
        # Overfitting speeds up, and can undo gains nearly as fast as they were made.
        worst = level + max(-4 * gain, gain / 2) * doublings + wind + wobble
        return max(self.losses[-1] - best, 0.0), max(worst - self.losses[-1], 0.0)

    def _trend(self, losses: Floats, doublings: float) -> float:
        """Extrapolate the gains so far over the doublings that are left."""
        now = self.epochs[-1]
        latest = self._line(losses, now // 2, now)
        earlier = self._line(losses, now // 4, now // 2)
        growth = latest.gain / earlier.gain if earlier.gain > 2 * latest.noise else 1.0
        if latest.gain > 2 * latest.noise and self.chance - latest.level < _ASCENT * self.room:
            return _SAFETY * latest.gain * 2 * (2**doublings - 1)
        if (growth := min(growth, _FASTEST_GROWTH)) > 1.001:
            doublings = growth * (growth**doublings - 1) / (growth - 1)
        # A curve that has just taken off shows its pace only in its last few epochs.
        start = now - max(3, now // 4)
        if self._line(losses, start, now).gain <= latest.gain + 4 * latest.noise:
            start = now // 2

        bounded = math.isfinite(self.perfect)
        if bounded:
            losses = np.log(np.maximum(losses - self.perfect, 0) + 1e-4 * self.room + 1e-300)
        pace = self._line(losses, start, now).gain
        pace = max(pace, _RECOVERY * self._line(losses, now // 4, now // 2).gain, 0)
        total = _SAFETY * pace * doublings
        return -math.expm1(-total) * max(latest.level - self.perfect, 0) if bounded else total

    def _line(self, values: Floats, first: int, last: int) -> _Line:
        epochs = np.array(self.epochs)
        chosen = (epochs >= first) & (epochs <= last)
        doublings, values = np.log2(epochs[chosen] / last), values[chosen]
        offsets = doublings - doublings.mean()
        slope = float(offsets @ values / (offsets @ offsets))
        residuals = values - values.mean() - slope * offsets
        noise = math.sqrt(residuals @ residuals / max(len(values) - 2, 1))
        return _Line(float(values.mean() - slope * doublings.mean()), -slope, noise)
