"""Bound the loss that a booster will end with. docs/how-it-works.md has the formula.

Each round takes the largest gain that it can find, so later rounds tend to gain less. The bound
lets the gain of the last half of the rounds go on, and slow down only a little. docs/guarantee.md
says how the constants were set.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sk_fcft._bounds.interval import Interval, widening
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.terms import Evaluation, paired

# Trees show nothing of columns that they have not tried together. So each pair of columns must have
# been drawn this many times on average.
_LEAST_DRAWS = 12
# There is no bound if the predictions have moved by over this share of their spread.
_MOST_MOVE = 0.4
# The total gain may grow as the number of rounds to this power.
_POWER = 0.75
# The gain that was seen may be too low by this many standard errors.
_HIDDEN_GAIN = 2.0
# A metric of classes or of rankings can rest, and then jump. Its loss may fall by this multiple of
# the share by which the squared error of the probabilities may.
_PER_SQUARED_ERROR = 1.5


def pauses_of(size: int, rate: float, column_share: float = 1.0) -> list[int]:
    """List the rounds after which a booster has a bound. Each tree draws a share of the columns.

    The rounds times the learning rate must have reached 1.

    >>> pauses_of(100, rate=0.05)
    [24, 32, 48, 64, 96]
    """
    rounds = {first * 2**power for first in (1, 3) for power in range(size.bit_length())}
    return sorted(
        n for n in rounds if n < size and n * rate >= 1 and n * column_share**2 >= _LEAST_DRAWS
    )


class Snapshot(NamedTuple):
    """A booster on the validation rows, after some rounds.

    Attributes
    ----------
    predictions : ndarray
        Its numbers, or its probabilities of the classes.
    squared_errors : ndarray of shape (n_validation_rows,) or None
        Those of its probabilities, if the metric is one of classes or of rankings.
    """

    evaluation: Evaluation
    predictions: Floats
    squared_errors: Floats | None = None


@dataclass(frozen=True)
class RoundsForecast:
    """A `Forecast` from the snapshots after `n_rounds` of `size` rounds, and after half as many.

    Attributes
    ----------
    lowest_so_far : float
        The lowest loss of any round, if the fit may return an earlier round's model; or else inf.
    """

    now: Snapshot
    before: Snapshot | None
    n_rounds: int
    size: int
    lowest_so_far: float = math.inf

    def interval(self, significance: float) -> Interval:
        """Bound the loss that the fit will end with. Overfitting can raise it by any amount."""
        loss = self.now.evaluation.loss
        terms = self.now.evaluation.terms
        before = self.before
        change = None if before is None else paired(terms, before.evaluation.terms)
        if terms is None or before is None or change is None or not self._has_settled(before):
            return Interval(loss, math.inf, math.inf)
        left = loss - terms.limits[0]
        noise = change.standard_error * math.sqrt(math.log2(self.size / self.n_rounds))
        errors = self.now.squared_errors
        if errors is None or before.squared_errors is None:
            fall = self._further(before.evaluation.loss - loss, change.standard_error)
            noise += terms.standard_error / 2
        else:
            gains = before.squared_errors - errors
            further = self._further(gains.mean(), gains.std() / math.sqrt(len(gains)))
            fall = _PER_SQUARED_ERROR * left * further / errors.mean() if errors.any() else 0.0
            noise += terms.standard_error
        width = widening(significance)
        lowest = min(loss - width * fall, self.lowest_so_far) - width * noise - terms.step
        return Interval(loss, max(min(loss - lowest, left), 0.0), math.inf)

    def _further(self, gain: float, standard_error: float) -> float:
        """Extrapolate the gain of the last half of the rounds to those that are left."""
        growth = ((self.size / self.n_rounds) ** _POWER - 1) / (1 - 2**-_POWER)
        return float(max(gain + _HIDDEN_GAIN * standard_error, 0.0) * growth)

    def _has_settled(self, before: Snapshot) -> bool:
        predictions = self.now.predictions
        move = np.linalg.norm(predictions - before.predictions)
        return bool(move < _MOST_MOVE * np.linalg.norm(predictions - predictions.mean(axis=0)))
