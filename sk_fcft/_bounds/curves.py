"""Bound where a validation curve will end. docs/how-it-works.md has the formula.

A flat curve can fall again at any time, so its slope alone bounds nothing. What does bound it is
the training that is left: few steps, or little training loss. docs/guarantee.md says how the
constants were set.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sk_fcft._bounds.interval import Interval, widening
from sk_fcft._bounds.training_loss import Descent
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
# If the training loss is not known, it must cover this share, or it may still be on a plateau.
_FAR_ABOVE_CHANCE = 0.8
# It must then go on for this many times the steps that it took to get there.
_SETTLING = 1.5
# Overfitting speeds up, to about this multiple of its pace.
_OVERFITTING = 8.0
# A network with more than this share of a constant prediction's training loss may be on a plateau,
# which it can leave within a few epochs.
_LEARNING = 0.5
# A stalled network is dead if it has covered under this share of the way from chance to a perfect
# score. One that is further on may be resting at a linear model's score.
_DEAD = 0.25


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
    has_stalled : bool
        Whether its training loss has all but stopped falling. Near chance, that gives a bound too.
    least_progress : float
        The share of the way from chance to a perfect loss that a curve must show, if it must.
    """

    standard_error: float
    step: float = 0.0
    is_learning: bool | None = None
    train_share: float = math.inf
    has_stalled: bool = False
    least_progress: float = _ABOVE_CHANCE


def evidence_by_constant(
    terms: RowTerms, train_losses: Sequence[float], limit: int, *, constant_loss: float
) -> Evidence:
    """Put together what bounds a classifier, given a constant prediction's training loss."""
    descent = Descent.of(train_losses)
    train_share = descent.lowest / constant_loss if constant_loss > 0 else math.inf
    return Evidence(
        terms.standard_error,
        terms.step,
        is_learning=train_share < _LEARNING and not descent.is_leaving_plateau,
        train_share=train_share,
        has_stalled=descent.has_stalled(limit),
    )


def evidence_by_start(terms: RowTerms, train_losses: Sequence[float], limit: int) -> Evidence:
    """Put together what bounds a model with any loss function, or with no `train_losses` at all."""
    if not train_losses:
        return Evidence(terms.standard_error, terms.step, least_progress=_FAR_ABOVE_CHANCE)
    descent = Descent.of(train_losses)
    return Evidence(
        terms.standard_error,
        terms.step,
        is_learning=None if descent.has_halved and not descent.is_leaving_plateau else False,
        has_stalled=descent.has_stalled(limit),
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
        is_learning = self._is_learning(evidence)
        is_dead = evidence.has_stalled and min(self.losses) > self.chance - _DEAD * self._room
        if not (self._is_long_enough(limit) and (is_learning or is_dead)):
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
        lowest = latest.min() - max(late_fall, steady_fall) - noise
        if not is_learning:
            # A network that is far worse than a constant can come to that level at once.
            lowest = min(lowest, self.perfect + self._room * (now / limit) ** (width * ANY_PACE))
        lowest = max(lowest, self.perfect)

        rise = max(latest.mean() - earlier.mean(), 0.0) * math.log2(limit / now)
        highest = latest.max() + _OVERFITTING * rise + noise
        return max(float(loss - lowest), 0.0), float(highest - loss)

    @property
    def _room(self) -> float:
        return self.chance - self.perfect

    def _is_long_enough(self, limit: int) -> bool:
        now = self.epochs[-1]
        wanted = set(filter(is_checkpoint, range(max(now // 4, 1), now)))
        return now >= first_epochs(limit) and wanted <= set(self.epochs)

    def _is_learning(self, evidence: Evidence) -> bool:
        """Unless that is known, tell whether the curve clearly left chance, and long enough ago.

        A model that is still at that level, or just off it, can gain everything in a few epochs.
        """
        if evidence.is_learning is not None:
            return evidence.is_learning
        clear = self.chance - max(3 * evidence.standard_error, _ABOVE_CHANCE * self._room)
        left_long_ago = (self._between(0, self.epochs[-1] / _SETTLING) < clear).any()
        is_far = min(self.losses) < self.chance - evidence.least_progress * self._room
        return bool(left_long_ago and is_far)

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
    may_go_back : bool
        Whether the fit may end by returning to any earlier epoch's model.
    """

    curve: Curve
    limit: int
    evidence: Evidence | None
    kept_loss: float | None = None
    may_go_back: bool = False

    def interval(self, significance: float) -> Interval:
        """Bound the loss that the fit will end with."""
        loss = self.curve.losses[-1]
        if self.evidence is None:
            below = loss - self.curve.perfect
            above = math.inf
        else:
            below, above = self.curve.forecast(self.limit, self.evidence, significance)
        if self.may_go_back:
            below = max(below, loss - min(self.curve.losses))
        if self.kept_loss is None:
            return Interval(loss, below, above)
        shift = self.kept_loss - loss
        return Interval(self.kept_loss, max(below + shift, 0.0), max(above - shift, 0.0))
