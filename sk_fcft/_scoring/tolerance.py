"""Hold the requested tolerance against the scale of the scores."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from sk_fcft._procedure.arrays import Floats

_AUTO = 0.01
# For a loss in the units of y, "auto" is at most this share of the best loss.
_SHARE_OF_BEST = 0.03
# A loss under this share of a constant prediction's is taken for rounding error.
_ROUNDING = 1e-9
# A tolerance swallows a gain if it is at least this share of all that could be gained.
_MOST_SHARE = 0.5
# Of a gain that was seen, this much may be given up.
_SHARE_OF_GAIN = 0.1
_FAR_TOO_FINE = 1e-3


@dataclass(frozen=True)
class Baseline:
    """The loss of a constant prediction and of a perfect one: NaN and -inf if unknown."""

    constant: float = math.nan
    perfect: float = -math.inf
    has_units: bool = False

    @property
    def scale(self) -> float:
        """The size of the score: 1, or a constant prediction's loss if that is in units of y."""
        return abs(self.constant) if self.has_units and self.constant else 1.0

    @property
    def auto(self) -> float:
        """The tolerance that "auto" stands for."""
        return _AUTO * self.scale


@dataclass(frozen=True)
class Tolerance:
    """The tolerance that was requested, and the one that is worked to.

    Attributes
    ----------
    gain : float
        What the candidates could gain over a constant prediction, where that made it tighter.
    is_auto : bool
        Whether the user asked for "auto", which may still become tighter.
    """

    requested: float
    working: float
    baseline: Baseline
    gain: float = math.nan
    is_auto: bool = False

    @classmethod
    def of(cls, epsilon: float | Literal["auto"], baseline: Baseline) -> Self:
        """Resolve `epsilon`, and tighten it if it would swallow what even a perfect model gains."""
        is_auto = epsilon == "auto"
        requested = baseline.auto if is_auto else float(epsilon)
        room = baseline.constant - baseline.perfect
        if 0 < _MOST_SHARE * room <= requested:
            return cls(requested, _AUTO * room, baseline, gain=room, is_auto=is_auto)
        return cls(requested, requested, baseline, is_auto=is_auto)

    def given_first_losses(self, losses: Floats) -> Self:
        """Scale "auto" to a score of unknown size: by the best loss's lead over the median loss.

        A lead alone could be inflated by candidates that diverge, so the best loss's size caps it.
        """
        losses = losses[np.isfinite(losses)]
        lead = min(np.median(losses) - losses.min(), abs(losses.min())) if losses.size else 0.0
        epsilon = _AUTO * max(float(lead), 1.0)
        return replace(self, requested=epsilon, working=epsilon) if lead > 1 else self

    def given_best(self, loss: float) -> Self:
        """Tighten it if it would swallow what the best candidate gains, or dwarf its loss."""
        gain = self.baseline.constant - loss
        if 1e-9 * abs(loss) < gain <= self.working:
            return replace(self, working=_SHARE_OF_GAIN * gain, gain=gain)
        if self.is_auto and self.baseline.has_units and self.baseline.perfect == 0:
            cap = _SHARE_OF_BEST * max(loss, _ROUNDING * self.baseline.scale)
            if cap < self.working:
                return replace(self, requested=cap, working=cap)
        return self

    @property
    def has_wrong_units(self) -> bool:
        """Whether it had to be tightened for a score in the units of y."""
        return self.baseline.has_units and self.working < self.requested > self.baseline.auto

    @property
    def is_far_too_fine(self) -> bool:
        """Whether it is a speck beside a score in the units of y."""
        is_speck = 0 < self.requested < _FAR_TOO_FINE * self.baseline.auto
        return self.baseline.has_units and is_speck and not self.is_auto

    def notes(self) -> list[str]:
        """Return why it was tightened, if it was."""
        if self.working == self.requested:
            return []
        return [
            f"The candidates beat a constant prediction by at most {self.gain:.2g}, so "
            f"epsilon={self.requested:.3g} would have accepted a useless model. The search used "
            f"the tighter tolerance {self.working:.2g} instead.",
            *([self.advice()] if self.has_wrong_units else []),
        ]

    def advice(self) -> str:
        """Suggest "auto" for a score in the units of y."""
        return (
            "This score is in the units of y: set epsilon='auto' for at most 1% of a constant "
            f"prediction's loss, here {self.baseline.auto:.2g}."
        )
