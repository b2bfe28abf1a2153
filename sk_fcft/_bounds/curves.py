"""Bound where a validation curve will end. docs/how-it-works.md has the formula.

A flat curve can fall again at any time, so its slope alone bounds nothing. What does bound it is
the training that is left: few steps, or little training loss. docs/guarantee.md says how the
constants were set.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sk_fcft._bounds.interval import Interval, widening
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.learning import Point
from sk_fcft._scoring.terms import RowTerms

# A training step takes a model to this many times the epochs that it had.
GROWTH = 1.15
# However flat it has been, the loss that is left may fall as 1 / t to this power.
ANY_PACE = 1.25
# A convex model has no plateaus to leave, so its classes and its ranking of the rows settle early.
CONVEX_PACE = 0.4
# A loss that has been falling may go on at this multiple of its pace.
_SPEEDING_UP = 1.5
# Validation gains at most this multiple of the training loss that is left, in like units.
_PER_TRAIN_LOSS = 1.5
_STANDARD_ERRORS = 0.5
# A curve has left chance once it has covered this share of the way to a perfect score.
_ABOVE_CHANCE = 0.1
# It must then go on for this many times the steps that it took to get there.
_SETTLING = 1.5
# Overfitting speeds up, to about this multiple of its pace.
_OVERFITTING = 8.0
# A network with more than this share of a constant prediction's training loss may be on a plateau,
# which it can leave within a few epochs.
_LEARNING = 0.5


def first_epochs(limit: int) -> int:
    """Give the fewest epochs from which to forecast."""
    return min(max(limit // 10, 4), 8)


def is_checkpoint(epoch: int) -> bool:
    """Tell whether to score after this epoch: all of the first 32, then 16 in each doubling."""
    return epoch % (1 << max(epoch.bit_length() - 5, 0)) == 0


@dataclass(frozen=True)
class Evidence:
    """What is known of a model at the last point of its curve.

    Attributes
    ----------
    standard_error, step : float
        The sampling error of the validation loss, and how far one more mistake would move it.
    is_learning : bool or None
        Whether it has learnt enough for a bound. If that is None, the curve itself must show it.
    train_share : float
        Its training loss as a share of a constant prediction's; inf if that bounds nothing.
    """

    standard_error: float
    step: float = 0.0
    is_learning: bool | None = None
    train_share: float = math.inf


def evidence_of(terms: RowTerms, train_share: float | None, *, classes: bool) -> Evidence:
    """Put together what bounds a network's curve.

    `train_share` is as in `Evidence`, and None for a model that the user vouches for.
    """
    if train_share is None:
        return Evidence(terms.standard_error, terms.step)
    return Evidence(
        terms.standard_error,
        terms.step,
        is_learning=train_share < _LEARNING,
        # A regressor that fits its training rows can still gain much on others.
        train_share=train_share if classes else math.inf,
    )


@dataclass
class Curve:
    """Validation losses, and the epochs after which they were measured.

    Attributes
    ----------
    chance, perfect : float
        The loss of a constant prediction, or NaN if that is unknown, and the lowest possible loss.
    least_pace : float
        `ANY_PACE` or `CONVEX_PACE`.
    points : list of Point
        Those that users are shown. The bound does not read them.
    """

    chance: float
    perfect: float
    least_pace: float = ANY_PACE
    epochs: list[int] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)

    def add(self, epoch: int, loss: float) -> None:
        """Extend the curve."""
        self.epochs.append(epoch)
        self.losses.append(loss)

    def forecast(self, limit: int, evidence: Evidence, significance: float) -> tuple[float, float]:
        """Give how far below and above its last loss the curve may end, by epoch `limit`.

        `significance` is the probability allowed for ever ending below.
        """
        now = self.epochs[-1]
        loss = self.losses[-1]
        if not self._can_forecast(limit, evidence):
            return loss - self.perfect, math.inf
        width = widening(significance)
        latest = self._between(now * 3 // 4, now)
        earlier = self._between(now * 3 // 8, now // 2)
        noise = float(self._between(now // 2, now).std())
        noise += width * _STANDARD_ERRORS * evidence.standard_error + evidence.step

        left = max(latest.min() - self.perfect, 0.0)
        left_before = max(earlier.min() - self.perfect, 0.0)
        pace = math.log2(left_before / left) if left_before > left > 0 else 0.0
        reducible = left
        if self._room > 0:
            reducible = min(left, width * _PER_TRAIN_LOSS * evidence.train_share * self._room)
        late_fall = reducible * (1 - (now / limit) ** (width * self.least_pace))
        steady_fall = left * (1 - (now / limit) ** (width * _SPEEDING_UP * pace))
        lowest = max(latest.min() - max(late_fall, steady_fall) - noise, self.perfect)

        rise = max(latest.mean() - earlier.mean(), 0.0) * math.log2(limit / now)
        highest = latest.max() + _OVERFITTING * rise + noise
        return max(float(loss - lowest), 0.0), float(highest - loss)

    @property
    def _room(self) -> float:
        return self.chance - self.perfect

    def _can_forecast(self, limit: int, evidence: Evidence) -> bool:
        now = self.epochs[-1]
        wanted = set(filter(is_checkpoint, range(max(now // 4, 1), now)))
        if now < first_epochs(limit) or not wanted <= set(self.epochs):
            return False
        if evidence.is_learning is None:
            return self._has_left_chance(evidence.standard_error)
        return evidence.is_learning

    def _has_left_chance(self, standard_error: float) -> bool:
        """Tell whether the curve clearly left the level of chance, and long enough ago.

        A model that is still at that level, or just off it, can gain everything in a few epochs.
        """
        clear = self.chance - max(3 * standard_error, _ABOVE_CHANCE * self._room)
        return bool((self._between(0, self.epochs[-1] / _SETTLING) < clear).any())

    def _between(self, first: float, last: float) -> Floats:
        epochs = np.array(self.epochs)
        return np.array(self.losses)[(epochs >= first) & (epochs <= last)]


@dataclass(frozen=True)
class CurveForecast:
    """A `Forecast` from a validation curve.

    Attributes
    ----------
    limit : int
        The most epochs that the fit can run.
    evidence : Evidence or None
        What is known at the curve's last point. Without it, the fit may end with any loss.
    kept_loss : float or None
        The loss of an earlier epoch's model, if the fit returns that unless it finds a better one.
    """

    curve: Curve
    limit: int
    evidence: Evidence | None
    kept_loss: float | None = None

    def interval(self, significance: float) -> Interval:
        """Bound the loss that the fit will end with."""
        loss = self.curve.losses[-1]
        if self.evidence is None:
            below = loss - self.curve.perfect
            above = math.inf
        else:
            below, above = self.curve.forecast(self.limit, self.evidence, significance)
        if self.kept_loss is None:
            return Interval(loss, below, above)
        shift = self.kept_loss - loss
        return Interval(self.kept_loss, max(below + shift, 0.0), max(above - shift, 0.0))
