"""The losses of SGDClassifier and SGDRegressor, as functions of the margin X·w + b.

Class targets are -1 and +1. Every method works on arrays of any shape, element by element.
`width` is how far a kink is smoothed, in units of the margin; `own_width` is the loss's own.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sk_fcft._procedure.arrays import Floats

# Beyond this, exp() adds nothing in double precision, and overflows or underflows in single.
_SATURATION = 60.0


@dataclass(frozen=True)
class Logistic:
    """log(1 + exp(-target · margin))."""

    own_width = math.inf
    highest_curvature = 0.25

    def value_and_slope(self, margin: Floats, target: Floats, width: Floats) -> tuple[Floats, ...]:
        """Return the loss and its derivative."""
        against = -target
        error = margin * against
        odds = _odds(error.copy())
        value = np.maximum(np.log1p(odds), error, out=error)
        odds /= odds + 1
        odds *= against
        return value, odds

    def slope_and_curvature(
        self, margin: Floats, target: Floats, width: Floats
    ) -> tuple[Floats, Floats]:
        """Return the first and second derivatives."""
        odds = _odds(margin * -target)
        right = 1 / (odds + 1)
        odds *= right
        return odds * -target, odds * right


@dataclass(frozen=True)
class Kink:
    """max(0, excess), which the solver sees as width · log(1 + exp(excess / width)).

    The excess is ``offset - target · margin``, or if `two_sided`, ``±(margin - target) - offset``.
    Rounding the kink with a parabola would be cheaper per row, but rows outside the parabola have
    no curvature, and Newton's method then finds the support vectors a few at a time.
    """

    two_sided: bool
    offset: float
    own_width = 0.0

    def value_and_slope(self, margin: Floats, target: Floats, width: Floats) -> tuple[Floats, ...]:
        """Return the smoothed loss, its derivative, and each row's duality gap from smoothing."""
        sides = []
        for excess, sign in self._sides(margin, target):
            odds = _odds(excess / width)
            value = np.maximum(np.log1p(odds) * width, excess)
            odds /= odds + 1
            sides.append((value, odds * sign, np.maximum(excess, 0) - odds * excess))
        return tuple(reduce(np.add, terms) for terms in zip(*sides, strict=True))

    def slope_and_curvature(
        self, margin: Floats, target: Floats, width: Floats
    ) -> tuple[Floats, ...]:
        """Return the first and second derivatives."""
        sides = []
        for excess, sign in self._sides(margin, target):
            odds = _odds(excess / width)
            rest = 1 / (odds + 1)
            odds *= rest
            sides.append((odds * sign, odds * rest / width))
        return tuple(reduce(np.add, terms) for terms in zip(*sides, strict=True))

    def _sides(self, margin: Floats, target: Floats) -> list[tuple[Floats, Floats | float]]:
        if not self.two_sided:
            return [(self.offset - margin * target, -target)]
        residual = margin - target
        return [(residual - self.offset, 1.0), (-self.offset - residual, -1.0)]


@dataclass(frozen=True)
class Ramp:
    """A loss whose slope, against a row's excess error, rises linearly from 0 up to a cap.

    The excess is ``offset - target · margin``, or if `two_sided`, ``|margin - target| - offset``.
    A rise that is short beside the residuals is as hard to solve as a kink, so the solver sees it
    spread over `width` instead, and narrows that to `own_width`.
    """

    two_sided: bool
    offset: float
    highest_curvature: float
    cap: float

    @property
    def own_width(self) -> float:
        """The excess at which the slope reaches its cap."""
        return self.cap / self.highest_curvature

    def value_and_slope(self, margin: Floats, target: Floats, width: Floats) -> tuple[Floats, ...]:
        """Return the loss, its derivative and, under smoothing, each row's duality gap from it."""
        excess, sign = self._excess(margin, target)
        curvature = self._curvature(width)
        pull = np.clip(excess * curvature, 0, self.cap)
        excess -= pull * (0.5 / curvature)
        excess *= pull
        if math.isinf(self.cap):
            return excess, pull * sign
        return excess, pull * sign, pull * (self.cap - pull) * ((width - self.own_width) / self.cap)

    def slope_and_curvature(
        self, margin: Floats, target: Floats, width: Floats
    ) -> tuple[Floats, Floats]:
        """Return the first and second derivatives."""
        excess, sign = self._excess(margin, target)
        curvature = self._curvature(width)
        excess *= curvature
        rising = (excess >= 0) & (excess <= self.cap)
        return np.clip(excess, 0, self.cap) * sign, rising * curvature

    def _excess(self, margin: Floats, target: Floats) -> tuple[Floats, Floats]:
        if not self.two_sided:
            return self.offset - margin * target, -target
        residual = margin - target
        return np.abs(residual) - self.offset, np.sign(residual)

    def _curvature(self, width: Floats) -> Floats:
        if math.isinf(self.cap):
            return np.full_like(width, self.highest_curvature)
        return self.cap / width


def _odds(logit: Floats) -> Floats:
    """Exponentiate in place."""
    return np.exp(logit.clip(-_SATURATION, _SATURATION, out=logit), out=logit)


Loss = Logistic | Kink | Ramp
SQUARED_ERROR = Ramp(two_sided=True, offset=0.0, highest_curvature=1.0, cap=math.inf)


def convex_losses(epsilon: float, *, classifier: bool) -> dict[str, Loss]:
    """Map the names of the estimator's `loss` parameter to those that have a useful minimiser.

    The perceptron's loss is left out, as is Huber's at ``epsilon=0``: zero weights minimise them.
    """
    losses: dict[str, Loss] = {
        "squared_error": SQUARED_ERROR,
        "epsilon_insensitive": Kink(True, epsilon),
        "squared_epsilon_insensitive": Ramp(
            two_sided=True, offset=epsilon, highest_curvature=2.0, cap=math.inf
        ),
    }
    if epsilon > 0:
        losses["huber"] = Ramp(two_sided=True, offset=0.0, highest_curvature=1.0, cap=epsilon)
    if classifier:
        losses["log_loss"] = Logistic()
        losses["hinge"] = Kink(False, 1.0)
        losses["squared_hinge"] = Ramp(
            two_sided=False, offset=1.0, highest_curvature=2.0, cap=math.inf
        )
        losses["modified_huber"] = Ramp(two_sided=False, offset=1.0, highest_curvature=2.0, cap=4.0)
    return losses
