"""The pruner: who leads, who remains and why, as a function of the accepted trials."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._search.plan import Plan
from sk_fcft._search.split_bounds import SplitBounds
from sk_fcft._search.store import TrialStore

# Losses within this share of ε of the lowest are tied.
_TIE_SHARE = 0.1
# An extrapolated loss takes the lead from a measured one only if it is lower by this share of ε.
_LEAD_SHARE = 0.5


@dataclass(frozen=True)
class Standings:
    """Every candidate's loss over all the splits, fully trained, and what follows from it.

    Attributes
    ----------
    leader : int or None
        The candidate that would be selected now.
    loss, below, above : ndarray
        The loss is expected between ``loss - below`` and ``loss + above``. It is NaN for a
        candidate that has failed or not begun.
    training_below, training_above : ndarray
        The parts of that interval that more training on the same splits would remove.
    n_splits : ndarray of int
        The splits that each has run.
    partial, final, failed : ndarray of bool
        It has splits left; it has no training left on those that it has run; it has failed.
    is_estimate : ndarray of bool
        It has a loss, but has splits left, or was left part of the way on one.
    unsettled : ndarray of bool
        More training would bring it within the stage's tolerance.
    worse : ndarray of bool
        It cannot reach the leader's loss.
    remaining : ndarray of bool
        It is neither failed nor pruned: the paper's R_t.
    """

    epsilon: float
    leader: int | None
    loss: Floats
    below: Floats
    above: Floats
    training_below: Floats
    training_above: Floats
    n_splits: Indices
    partial: Mask
    final: Mask
    failed: Mask
    is_estimate: Mask
    unsettled: Mask
    worse: Mask
    remaining: Mask

    def regret(self, index: int | None) -> float:
        """Bound how far a candidate is from the best fully trained one, as it stands or trained."""
        if index is None or np.isnan(self.loss[index]):
            return np.inf
        with np.errstate(invalid="ignore"):
            gaps = (self.below + self.above[index]) - (self.loss - self.loss[index])
        gaps[index] = self.below[index]
        return float(np.nan_to_num(gaps[~self.failed], nan=np.inf, posinf=np.inf).max())


class Pruner:
    """Compares the candidates' intervals with the leader's.

    The intervals have paid for their share of α, so they can be compared after every trial. Nothing
    is remembered between comparisons: a candidate comes back if the lead that pruned it fades.

    Parameters
    ----------
    plan : Plan
        What may be skipped, and the share of α for it.
    row_groups : sequence of ndarray
        For each split, the group of each validation row.
    break_tie : callable
        Picks the leader from the tied candidates, which come in order of loss.
    """

    def __init__(
        self,
        plan: Plan,
        row_groups: Sequence[Indices],
        break_tie: Callable[[list[int]], int] = lambda tied: tied[0],
    ) -> None:
        self._plan, self._break_tie, self._bounds = plan, break_tie, SplitBounds(plan, row_groups)

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def judge(
        self, store: TrialStore, epsilon: float, tolerance: float, distrusted: Collection[str] = ()
    ) -> Standings:
        """Give the standings.

        `tolerance` is the error in training that the stage allows. `distrusted` names the families
        whose unfinished fits may end with any score.
        """
        n_splits = store.ran.sum(axis=1)
        partial, final = n_splits < store.ran.shape[1], (store.final == store.ran).all(axis=1)
        seen = np.where(store.ran, store.loss, 0).sum(axis=1) / n_splits
        training_below, training_above = (
            np.where(n_splits > 0, side.sum(axis=1) / n_splits, np.inf)
            for side in (store.below, store.above)
        )
        if distrusted:
            is_open = [group.family.name in distrusted for group in store.groups.values()]
            training_below[is_open & ~final] = np.inf
        margin = np.sqrt(np.square(store.margin).sum(axis=1)) / n_splits.clip(1)
        unsettled = ~final & (np.maximum(training_below, training_above) + margin > tolerance)
        leader = self._leader(seen, partial, margin > 0, epsilon)

        loss, width = seen.copy(), np.where(partial, np.inf, 0.0)
        if self._plan.skips_splits and leader is not None and not partial[leader]:
            # A mean of some splits is moved by how much harder the leader found those.
            rivals = np.flatnonzero(partial & ~np.isnan(seen))
            loss[rivals] += seen[leader] - store.ran[rivals] @ store.loss[leader] / n_splits[rivals]
            width[rivals] = self._bounds.half_widths(store, rivals.tolist(), leader)
        # The two random errors are independent, so their variances add.
        width = np.hypot(width, margin) - margin
        training_below, training_above = training_below + margin, training_above + margin
        # The splits that are left can do no better than perfectly, and no worse than the worst.
        share, (best, worst) = n_splits / store.ran.shape[1], store.limits.T
        lowest = share * np.maximum(seen - training_below, best)
        highest = share * np.minimum(seen + training_above, worst)
        lowest += np.where(partial, (1 - share) * best, 0)
        highest += np.where(partial, (1 - share) * worst, 0)
        loss = np.where(partial, np.clip(loss, lowest, highest), loss)
        below = np.maximum(np.fmin(training_below + width, loss - lowest), 0)
        above = np.maximum(np.fmin(training_above + width, highest - loss), 0)

        worse = harmless = np.zeros(len(loss), dtype=bool)
        if leader is not None and epsilon > 0:
            deficit, reach = loss - loss[leader], below + above[leader]
            worse, harmless = deficit >= reach + _TIE_SHARE * epsilon, deficit >= reach - epsilon
            worse[leader] = harmless[leader] = False
        # A rival that cannot win by more than ε is pruned only if it would take more work.
        remaining = ~(store.failed | worse | (harmless & (unsettled | partial)))
        is_estimate = ~(store.measured(epsilon).all(axis=1) | np.isnan(loss))
        return Standings(
            *(epsilon, leader, loss, below, above, training_below, training_above, n_splits),
            *(partial, final, store.failed.copy(), is_estimate, unsettled, worse, remaining),
        )

    def _leader(
        self, loss: Floats, partial: Mask, is_extrapolated: Mask, epsilon: float
    ) -> int | None:
        """Lead with the lowest loss, ties aside; with splits left only if all have some left."""
        scored = np.flatnonzero(~np.isnan(loss))
        if scored.size == 0:
            return None
        scored = scored if partial[scored].all() else scored[~partial[scored]]
        loss = loss + _LEAD_SHARE * epsilon * is_extrapolated
        scored = scored[np.argsort(loss[scored], kind="stable")]
        tied = loss[scored] <= loss[scored[0]] + _TIE_SHARE * epsilon
        is_open = self._plan.breaks_ties or partial[scored[0]] or is_extrapolated[scored[0]]
        return self._break_tie(scored[tied].tolist()) if is_open else int(scored[0])
