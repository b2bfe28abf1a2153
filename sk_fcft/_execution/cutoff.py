"""Say when to stop a fit that cannot pause: once the pruner is likely to rule it out.

A cutoff decides only where training stops. The pruner still judges the stopped fit, and if it does
not rule that out, the fit is started again.
"""

import math
from dataclasses import dataclass
from typing import Self

from sk_fcft._bounds.splits import first_split_width
from sk_fcft._procedure.schedule import TIE_SHARE
from sk_fcft._scoring.terms import RowTerms, paired
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial


@dataclass(frozen=True)
class Cutoff:
    """The best finished fit of a split, or the `n_best`-th, against which others are stopped.

    Attributes
    ----------
    loss, terms
        Those of its trial.
    n_standard_errors : float
        How far a deficit on this split must be allowed to move on the other splits.
    """

    loss: float
    terms: RowTerms | None
    epsilon: float
    n_standard_errors: float

    @classmethod
    def of(cls, store: TrialStore, split: int, plan: Plan, epsilon: float) -> Self | None:
        """Find it among the accepted trials, once enough fits of the split have ended."""
        trials = (own[split] for own in store.latest if split in own)
        finished = [each for each in trials if each.final and not store.erred[each.candidate]]
        if len(finished) < plan.n_best:
            return None
        best = sorted(finished, key=lambda trial: trial.loss)[plan.n_best - 1]
        width = first_split_width(*store.ran.shape, alpha=plan.split_alpha, alike=plan.alike)
        return cls(best.loss, best.terms, epsilon, n_standard_errors=width)

    def rules_out(self, trial: Trial) -> bool:
        """Tell whether a fit trails the best one, and could not end over ε ahead of it."""
        difference = paired(trial.terms, self.terms)
        error = 0.0
        if difference is not None:
            error = math.hypot(difference.standard_error, 2 * difference.step)
        deficit = trial.loss - self.loss
        reach = trial.below + trial.margin + self.n_standard_errors * error
        # The leader may be any candidate that is tied with the best.
        tie = TIE_SHARE * self.epsilon
        return deficit > tie and deficit - tie >= reach - self.epsilon


# It stops any fit at its first step.
AT_ONCE = Cutoff(-math.inf, None, epsilon=0.0, n_standard_errors=0.0)
