"""Estimate, from a validation curve so far, where it will end.

Each doubling of the epochs tends to remove a like share of the loss that is left, so the curve is
extended as a straight line between logarithms. That gives the shape of a forecast. Its width
comes from the errors that the shape has been measured to make. docs/guarantee.md has the record.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sk_fcft._procedure.arrays import Floats

# For each probability p, the factor by which the predicted fall must be multiplied for only a share
# p of recorded curves ever to end lower: with a known perfect loss, and without one.
# examples/benchmarks/forecast_errors.py measures these.
ERROR_QUANTILES = {
    0.005: (1.58, 1.79),
    0.0125: (1.24, 1.39),
    0.025: (1.06, 0.95),
    0.05: (0.97, 0.67),
    0.1: (0.91, 0.54),
    0.25: (0.8, 0.33),
}
# Gains that are speeding up may go on doing so, by up to a straight line's factor per doubling.
_FASTEST_GROWTH = 2.0
# In this first share of the way from chance to perfect, a clear gain per epoch is taken to last.
_ASCENT = 0.25
# A curve that has levelled off can resume. Each doubling may gain this share of the loss left,
# or of the gain so far if that is less.
_LATE_GAIN = 0.075
_NOISE_WIDTHS = 2.0
# A curve is still at the level of chance until it has covered this share of the way to perfect.
_ABOVE_CHANCE = 0.1
_SETTLING = 1.5
# A training step takes a model to this many times the epochs that it had.
GROWTH = 1.15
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
    is_convex : bool
        Whether the model's objective is convex, so that a curve that has levelled off stays level.
    """

    chance: float
    perfect: float
    is_convex: bool = False
    knows_chance: bool = field(init=False)
    epochs: list[int] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.knows_chance = not math.isnan(self.chance)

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

    def can_forecast(self, limit: int, standard_error: float, is_learning: bool | None) -> bool:
        """Tell whether the curve says anything of its end yet.

        `is_learning` is what the training loss shows, if that is known. A first score is a poor
        stand-in for chance, as a model may do no more than fall to chance from there.
        """
        now = self.epochs[-1]
        read = set(filter(is_checkpoint, range(max(now // 4, 1), now)))
        if now < first_epochs(limit) or not read <= set(self.epochs):
            return False
        if is_learning or not (self.knows_chance or is_learning is None):
            return bool(is_learning)
        return self._has_left_chance(standard_error)

    def _has_left_chance(self, standard_error: float) -> bool:
        """Tell whether the curve clearly left the level of chance, and long enough ago.

        Until then it may be on a plateau, or just off one, which says nothing of what follows.
        """
        clear = self.chance - max(3 * standard_error, _ABOVE_CHANCE * self.room)
        settled = self.epochs[-1] / _SETTLING
        return any(
            e <= settled and v < clear for e, v in zip(self.epochs, self.losses, strict=True)
        )

    def forecast(
        self, limit: int, n_rows: int, standard_error: float, significance: float
    ) -> tuple[float, float]:
        """Give how far below and above its last loss the curve may end, by epoch `limit`.

        `significance` is the probability allowed for ever ending below.
        """
        level, fall, rise = self.scales(limit, n_rows, standard_error)
        quantiles = [each[math.isinf(self.perfect)] for each in ERROR_QUANTILES.values()]
        width = np.interp(math.log(significance), np.log(list(ERROR_QUANTILES)), quantiles)
        best, worst = max(level - width * fall, self.perfect), level + width * rise
        return max(self.losses[-1] - best, 0.0), max(worst - self.losses[-1], 0.0)

    def scales(self, limit: int, n_rows: int, standard_error: float) -> tuple[float, float, float]:
        """Give the curve's level, and the scales by which its loss may yet fall, and rise."""
        now, losses = self.epochs[-1], np.array(self.losses)
        doublings = math.log2(limit / now)
        level, gain, noise = self._line(losses, now // 2, now)
        lowest = float(losses.min())
        late_gain = (
            _LATE_GAIN * max(min(self.chance - lowest, lowest - self.perfect), 0) * doublings
        )
        late_gain *= not self.is_convex
        # A curve over few rows can hide what a few of them will gain in each doubling.
        row_worth = 1.0 if self.perfect == -1 else self.room / 2
        hidden = _HIDDEN_ROWS * row_worth / n_rows * doublings
        jitter = max(_NOISE_WIDTHS * noise, standard_error / 2)
        # Overfitting speeds up, and can undo gains nearly as fast as they were made.
        rise = max(-4 * gain, gain / 2) * doublings + late_gain + jitter
        return level, max(self._trend(losses, doublings), late_gain, hidden) + jitter, rise

    def _trend(self, losses: Floats, doublings: float) -> float:
        """Extrapolate the gains so far over the doublings that are left."""
        now = self.epochs[-1]
        latest = self._line(losses, now // 2, now)
        earlier = self._line(losses, now // 4, now // 2)
        growth = latest.gain / earlier.gain if earlier.gain > 2 * latest.noise else 1.0
        if latest.gain > 2 * latest.noise and self.chance - latest.level < _ASCENT * self.room:
            return latest.gain * 2 * (2**doublings - 1)
        if (growth := min(growth, _FASTEST_GROWTH)) > 1.001:
            doublings = growth * (growth**doublings - 1) / (growth - 1)
        # A curve that has just left chance shows its slope only in its last few epochs.
        start = now - max(3, now // 4)
        if self._line(losses, start, now).gain <= latest.gain + 4 * latest.noise:
            start = now // 2

        bounded = math.isfinite(self.perfect)
        if bounded:
            losses = np.log(np.maximum(losses - self.perfect, 0) + 1e-4 * self.room + 1e-300)
        pace = self._line(losses, start, now).gain
        # A curve that has just slowed may return to its earlier slope.
        pace = max(pace, self._line(losses, now // 4, now // 2).gain, 0)
        total = pace * doublings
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
