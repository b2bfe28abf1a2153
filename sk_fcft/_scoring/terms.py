"""A loss, and what says how much it would vary on other rows."""

import math
from dataclasses import dataclass

import numpy as np

from sk_fcft._procedure.arrays import Floats


@dataclass(frozen=True)
class RowTerms:
    """What each validation row, or each block of rows, adds to the deviation of a loss.

    These are the influence values of the rows, divided by their number.

    Attributes
    ----------
    contributions : ndarray
        They add up to zero, and their squares to the variance of the loss.
    step : float
        How far one more mistake can move a loss that counts mistakes; 0 for any other loss.
    by_row : bool
        False if there is a contribution per block.
    is_smooth : bool
        Whether the loss behaves like a mean over the rows, unlike a maximum or a total.
    limits : (float, float)
        The lowest and the highest that the loss can be.
    threshold_gain : float
        How much lower the loss would be if the model made as many mistakes, but all of the kind
        that costs least: false positives in place of false negatives, say. Another fit of the same
        candidate can draw its decision threshold so. It is infinite if it is not known.
    """

    contributions: Floats
    step: float = 0.0
    by_row: bool = True
    is_smooth: bool = True
    limits: tuple[float, float] = (-math.inf, math.inf)
    threshold_gain: float = 0.0

    @property
    def standard_error(self) -> float:
        """The sampling error of the loss."""
        return float(np.linalg.norm(self.contributions.astype(float)))


@dataclass(frozen=True)
class Evaluation:
    """A model's negated score, with its per-row terms if those are known."""

    loss: float
    terms: RowTerms | None = None


def paired(first: RowTerms | None, second: RowTerms | None) -> RowTerms | None:
    """Return the terms of the difference of two losses on the same rows, if theirs are alike."""
    if first is None or second is None or first.by_row != second.by_row:
        return None
    return RowTerms(
        first.contributions.astype(float) - second.contributions,
        step=max(first.step, second.step),
        by_row=first.by_row,
        is_smooth=first.is_smooth and second.is_smooth,
    )
