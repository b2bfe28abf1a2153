"""The pruner: who leads, who remains and why, as a function of the accepted trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._procedure.deficit import cannot_tie, cannot_win
from sk_fcft._procedure.schedule import TIE_SHARE
from sk_fcft._search.noise import SplitNoise
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore

# An extrapolated loss takes the lead from a measured one only if it is lower by this share of ε.
_LEAD_SHARE = 0.5
# A fit that has diverged may yet recover, and its loss can be so large that ε is lost in rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Standings:
    """Every candidate's loss over all the splits, fully trained, and what follows from it.

    Attributes
    ----------
    leader : int or None
        The candidate against which rivals are measured. With `n_best=1`, it would be selected now.
    ahead : tuple of int
        Up to ``n_best - 1`` fully trained candidates that beat the leader, the best first.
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
        The part of its interval that is for training is wider than the stage's tolerance.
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
    ahead: tuple[int, ...] = ()

    @property
    def best(self) -> list[int]:
        """The candidates that would be selected now, the best first."""
        return [] if self.leader is None else [*self.ahead, self.leader]

    @property
    def has_rivals(self) -> bool:
        """Whether any other candidate remains."""
        return int(self.remaining.sum()) > len(self.best)

    def regret(self, index: int | None) -> float:
        """Bound how far a candidate is from the best fully trained one, as it stands or trained.

        For the leader, those that are `ahead` of it do not count.
        """
        if index is None or np.isnan(self.loss[index]):
            return np.inf
        with np.errstate(invalid="ignore"):
            gaps = (self.below + self.above[index]) - (self.loss - self.loss[index])
        gaps[index] = self.below[index]
        gaps[list(self.ahead) if index == self.leader else []] = 0.0
        return float(np.nan_to_num(gaps[~self.failed], nan=np.inf, posinf=np.inf).max())


class _Seen(NamedTuple):
    """Each candidate's mean over the splits that it has run, and that mean's `Interval`."""

    n_splits: Indices
    partial: Mask
    final: Mask
    loss: Floats
    below: Floats
    above: Floats
    margin: Floats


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
        self._plan = plan
        self._break_tie = break_tie
        self._noise = SplitNoise(plan, row_groups)

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def judge(
        self,
        store: TrialStore,
        epsilon: float,
        tolerance: float,
        *,
        distrusted: Sequence[int] = (),
        is_cut_short: bool = False,
    ) -> Standings:
        """Return the standings.

        `tolerance` is the error in training that the stage allows. `distrusted` lists the
        candidates whose unfinished fits may end with any score. Unless the search `is_cut_short`,
        a fit that may still get worse by any amount leads only if all do.
        """
        seen = _summarise(store, distrusted)
        best = self._best(store, seen, epsilon, may_lead=np.isfinite(seen.above) | is_cut_short)
        leader = best[-1] if best else None
        loss, below, above = self._over_all_splits(store, seen, leader)

        worse = harmless = np.zeros(len(loss), dtype=bool)
        if leader is not None and epsilon > 0:
            deficit = loss - loss[leader]
            reach = (below + above[leader]) * (1 + _ROUNDING)
            worse = cannot_tie(deficit, reach, epsilon)
            harmless = cannot_win(deficit, reach, epsilon)
            worse[best] = harmless[best] = False
        unsettled = ~seen.final & (np.maximum(seen.below, seen.above) + seen.margin > tolerance)
        # A rival that cannot win by more than ε is pruned only if it would take more work.
        is_pruned = worse | (harmless & (unsettled | seen.partial))

        return Standings(
            epsilon=epsilon,
            leader=leader,
            loss=loss,
            below=below,
            above=above,
            training_below=seen.below + seen.margin,
            training_above=seen.above + seen.margin,
            n_splits=seen.n_splits,
            partial=seen.partial,
            final=seen.final,
            failed=store.failed.copy(),
            is_estimate=~(store.final.all(axis=1) | np.isnan(loss)),
            unsettled=unsettled,
            worse=worse,
            remaining=~(store.failed | is_pruned),
            ahead=tuple(best[:-1]),
        )

    def _best(self, store: TrialStore, seen: _Seen, epsilon: float, may_lead: Mask) -> list[int]:
        """Pick up to `n_best` candidates, each once the one before is fully trained."""
        is_left = ~np.isnan(seen.loss)
        best: list[int] = []
        while is_left.any() and len(best) < self._plan.n_best:
            if best and not self._is_fully_trained(store, best[-1]):
                break
            scored = is_left & may_lead if (is_left & may_lead).any() else is_left
            best.append(self._best_of(np.flatnonzero(scored), seen, epsilon))
            is_left[best[-1]] = False
        return best

    def _is_fully_trained(self, store: TrialStore, index: int) -> bool:
        if not store.final[index].all():
            return False
        return not store.latest[index][self._plan.largest].needs_confirming

    def _best_of(self, scored: Indices, seen: _Seen, epsilon: float) -> int:
        """Pick the lowest loss among those that have run every split, or among all if none has."""
        if not seen.partial[scored].all():
            scored = scored[~seen.partial[scored]]
        is_extrapolated = seen.margin > 0
        loss = seen.loss + _LEAD_SHARE * epsilon * is_extrapolated
        scored = scored[np.argsort(loss[scored], kind="stable")]
        best = int(scored[0])
        # Without `breaks_ties`, the best measured score wins outright. Estimates are still tied.
        if not (self._plan.breaks_ties or seen.partial[best] or is_extrapolated[best]):
            return best
        tied = loss[scored] <= loss[best] + TIE_SHARE * epsilon
        return self._break_tie(scored[tied].tolist())

    def _over_all_splits(
        self, store: TrialStore, seen: _Seen, leader: int | None
    ) -> tuple[Floats, Floats, Floats]:
        """Give each candidate's loss over all the splits, and how far below and above it may be."""
        partial = seen.partial
        loss = seen.loss.copy()
        width = np.where(partial, np.inf, 0.0)
        if self._plan.skips_splits and leader is not None and not partial[leader]:
            # A mean of some splits is moved by how much harder the leader found those.
            rivals = np.flatnonzero(partial & ~np.isnan(loss))
            leader_there = store.ran[rivals] @ store.loss[leader] / seen.n_splits[rivals]
            loss[rivals] += seen.loss[leader] - leader_there
            width[rivals] = self._noise.half_widths(store, rivals.tolist(), leader)
        # The two random errors are independent, so their variances add.
        width = np.hypot(width, seen.margin) - seen.margin
        training_below = seen.below + seen.margin
        training_above = seen.above + seen.margin

        # The splits that are left can do no better than perfectly, and no worse than the worst.
        share = seen.n_splits / store.ran.shape[1]
        best, worst = store.limits.T
        lowest = share * np.maximum(seen.loss - training_below, best)
        highest = share * np.minimum(seen.loss + training_above, worst)
        lowest += np.where(partial, (1 - share) * best, 0)
        highest += np.where(partial, (1 - share) * worst, 0)
        loss = np.where(partial, np.clip(loss, lowest, highest), loss)
        uncovered = np.maximum(width - store.allowance.sum(axis=1) / seen.n_splits.clip(1), 0)
        below = np.maximum(np.fmin(training_below + uncovered, loss - lowest), 0)
        above = np.maximum(np.fmin(training_above + width, highest - loss), 0)
        return loss, below, above


def _summarise(store: TrialStore, distrusted: Sequence[int]) -> _Seen:
    n_splits = store.ran.sum(axis=1)
    final = (store.final == store.ran).all(axis=1)
    below = np.where(n_splits > 0, store.below.sum(axis=1) / n_splits, np.inf)
    above = np.where(n_splits > 0, store.above.sum(axis=1) / n_splits, np.inf)
    below[[index for index in distrusted if not final[index]]] = np.inf
    return _Seen(
        n_splits=n_splits,
        partial=n_splits < store.ran.shape[1],
        final=final,
        loss=np.where(store.ran, store.loss, 0).sum(axis=1) / n_splits,
        below=below,
        above=above,
        margin=np.sqrt(np.square(store.margin).sum(axis=1)) / n_splits.clip(1),
    )
