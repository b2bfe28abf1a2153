"""Tell from a network's training losses whether its validation curve can be bounded yet.

It can once the network has learnt much, or once it has all but stopped learning. In between, it may
be about to leave a plateau. docs/how-it-works.md has the formulas.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

# No network has stalled before it has run this share of its epochs.
_LEAST_SHARE = 0.2
# A fall by less than this share of the loss is small.
_SMALL_FALL = 0.1
# A loss speeds up if it falls over this many times as fast in the last quarter of the epochs as in
# the last half.
_SPEEDING_UP = 1.1


class Descent(NamedTuple):
    """The training losses of the epochs so far. Only the lowest so far count, and NaN does not.

    Attributes
    ----------
    first, lowest : float
        The loss of the first epoch, and the lowest of all.
    fall : float
        How far the loss fell in the last half of the epochs.
    speeds_up : bool
        Whether it fell faster in the last quarter.
    """

    n_epochs: int
    first: float
    lowest: float
    fall: float
    speeds_up: bool

    @classmethod
    def of(cls, losses: Sequence[float]) -> Self:
        """Summarise the loss of each epoch."""
        lowest = np.fmin.accumulate(losses).tolist()
        now = len(losses)
        half = now // 2
        late = now * 3 // 4
        fall = lowest[half - 1] - lowest[-1]
        late_fall = lowest[late - 1] - lowest[-1]
        speeds_up = late_fall / (now - late) > _SPEEDING_UP * fall / (now - half)
        return cls(now, first=losses[0], lowest=lowest[-1], fall=fall, speeds_up=speeds_up)

    @property
    def is_leaving_plateau(self) -> bool:
        """Whether the loss is falling far, and ever faster."""
        return self.speeds_up and self.fall > _SMALL_FALL * self.lowest

    @property
    def has_halved(self) -> bool:
        """Whether a positive loss has come under half of the first epoch's."""
        return self.first > 0 and self.lowest < self.first / 2

    def has_stalled(self, limit: int) -> bool:
        """Tell whether the loss would fall little by epoch `limit`, even if its fall grew as t².

        >>> descent = Descent.of([2.30, 2.29, 2.28, 2.27])
        >>> descent.has_stalled(limit=8), descent.has_stalled(limit=20)
        (True, False)
        """
        if self.n_epochs < _LEAST_SHARE * limit:
            return False
        if not math.isfinite(self.lowest):
            return True
        further = self.fall * ((limit / self.n_epochs) ** 2 - 1)
        return further < _SMALL_FALL * self.lowest and not self.speeds_up
