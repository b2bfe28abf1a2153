"""Bound the loss that an SGD fit will end with. docs/how-it-works.md has the formula.

One epoch's weights are noisy, but the mean of the weights over the last half of the epochs is not.
Once that mean model has nearly stopped moving, the fit can end only near it. docs/guarantee.md says
how the constants were set.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sk_fcft._bounds.interval import Interval, widening
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.terms import Evaluation, paired

# There is no bound before this epoch.
FIRST_EPOCH = 8
# Nor is there one if the mean model's outputs have moved by over this share of their spread.
_MOST_MOVE = 0.1
# In each further doubling of the epochs, the loss may move this many times as far as in the last.
_SPEEDING_UP = 1.5
# The last epoch's weights can be luckier than their mean by this many standard errors.
_LUCK = 3.0


class Snapshot(NamedTuple):
    """A fit after a number of epochs that is a power of 2.

    Attributes
    ----------
    present, mean : Evaluation
        Of the model that the fit would return now, and of the mean model.
    outputs : ndarray of shape (n_validation_rows, n_outputs)
        The mean model's X·w + b.
    """

    present: Evaluation
    mean: Evaluation
    outputs: Floats


@dataclass(frozen=True)
class SGDForecast:
    """A `Forecast` from the snapshots after `n_iter` epochs, and after half as many.

    Attributes
    ----------
    limit : int
        The most epochs that the fit can run.
    """

    now: Snapshot
    before: Snapshot | None
    n_iter: int
    limit: int

    def interval(self, significance: float) -> Interval:
        """Bound the loss that the fit will end with."""
        present, mean, _ = self.now
        difference = paired(present.terms, mean.terms)
        if self.before is None or difference is None or not self._has_settled(self.before):
            return Interval(present.loss, math.inf, math.inf)
        assert mean.terms is not None
        losses = present.loss, mean.loss, self.before.present.loss, self.before.mean.loss
        n_doublings = math.log2(self.limit / self.n_iter)
        drift = _SPEEDING_UP * abs(mean.loss - self.before.mean.loss) * n_doublings
        luck = _LUCK * difference.standard_error + mean.terms.standard_error
        reach = widening(significance) * (drift + luck)
        reach += abs(present.loss - mean.loss) + mean.terms.step
        below = present.loss - min(losses) + reach
        above = max(losses) - present.loss + reach
        return Interval(present.loss, below, above)

    def _has_settled(self, before: Snapshot) -> bool:
        outputs = self.now.outputs
        losses = self.now.mean.loss, before.present.loss, before.mean.loss
        with np.errstate(all="ignore"):
            move = np.linalg.norm(outputs - before.outputs)
            spread = np.linalg.norm(outputs - outputs.mean(axis=0))
        is_known = self.n_iter >= FIRST_EPOCH and np.isfinite([*losses, float(spread)]).all()
        return bool(is_known and move < _MOST_MOVE * spread)
