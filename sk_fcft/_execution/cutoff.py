"""Say when to stop a fit that cannot pause: once more steps on this split would be in vain.

A cutoff decides only where training stops. The pruner still judges the stopped fit. If it does not
rule that out, the candidate runs another split, or at last the fit is started again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from sk_fcft._bounds.splits import usual_width
from sk_fcft._execution.references import References
from sk_fcft._procedure.deficit import cannot_win
from sk_fcft._procedure.schedule import TIE_SHARE
from sk_fcft._scoring.terms import RowTerms, paired
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Need, Trial


class Earlier(NamedTuple):
    """A candidate's other splits.

    Attributes
    ----------
    n_splits : int
        How many it has run.
    deficit, below, allowance : float
        The sums over those of how far it trails the leader, of `Trial.below` and of `allowance`.
    n_standard_errors : float
        How far its mean deficit, with this split, must be allowed to move on those that are left.
    """

    n_splits: int = 0
    deficit: float = 0.0
    below: float = 0.0
    allowance: float = 0.0
    n_standard_errors: float = 0.0


@dataclass(frozen=True)
class Cutoff:
    """The leader's fit on one split, against which others are stopped.

    The leader is the `n_best`-th best of the candidates that are finished on every split, or if
    there are too few, of those that are finished on this one.

    Attributes
    ----------
    loss, terms
        Those of the leader's trial.
    earlier : mapping
        For each candidate of the fit, what its other splits have shown.
    """

    loss: float
    terms: RowTerms | None = None
    epsilon: float = 0.0
    references: References = field(default_factory=References)
    earlier: Mapping[int, Earlier] = field(default_factory=dict)

    @classmethod
    def of(
        cls, store: TrialStore, needs: Sequence[Need], plan: Plan, epsilon: float
    ) -> Self | None:
        """Find it for the needs of one fit, once enough fits of their split have ended."""
        split = needs[0].split
        ranked = store.ranked(plan.order)
        if len(ranked) < plan.n_best:
            ranked = store.ranked([split])
        if len(ranked) < plan.n_best:
            return None
        leader = ranked[plan.n_best - 1]
        earlier = {}
        for need in needs:
            index = need.candidate
            others = store.ran[index] & store.ran[leader]
            others[split] = False
            n_splits = int(others.sum())
            earlier[index] = Earlier(
                n_splits,
                deficit=float((store.loss[index, others] - store.loss[leader, others]).sum()),
                below=float(store.below[index, others].sum()),
                allowance=float(store.allowance[index, others].sum()),
                n_standard_errors=usual_width(
                    *store.ran.shape, n_splits + 1, alpha=plan.split_alpha, alike=plan.alike
                ),
            )
        trial = store.latest[leader][split]
        references = References.of(store, plan, [split])
        return cls(trial.loss, trial.terms, epsilon, references=references, earlier=earlier)

    def stops(self, trial: Trial) -> bool:
        """Return whether a candidate trails, and cannot end over ε ahead on the splits that it ran.

        `trial` is bounded by `references`. It still goes on if more steps may rule it out on the
        splits that it has not run as well.
        """
        earlier = self.earlier.get(trial.candidate, Earlier())
        n_splits = earlier.n_splits + 1
        # The leader may be any candidate that is tied with the best.
        deficit = (earlier.deficit + trial.loss - self.loss) / n_splits - TIE_SHARE * self.epsilon
        below = (earlier.below + trial.below) / n_splits
        allowance = (earlier.allowance + trial.allowance) / n_splits
        width = 0.0
        if (difference := paired(trial.terms, self.terms)) is not None:
            error = math.hypot(difference.standard_error, 2 * difference.step)
            width = earlier.n_standard_errors * error
        loses_on_splits_run = deficit > 0 and cannot_win(deficit, below, self.epsilon)
        loses_on_all_splits = cannot_win(deficit, width + below - allowance, self.epsilon)
        more_steps_may_help = cannot_win(deficit, width, self.epsilon) and not loses_on_all_splits
        return loses_on_splits_run and not more_steps_may_help


# It stops any fit at its first step.
AT_ONCE = Cutoff(-math.inf)
