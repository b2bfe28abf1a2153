"""The pruning step of a stage: the paper's on samples, and one on losses with intervals."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.special import stdtrit

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.pruning import boundary_constant, judge, prune_sequentially
from sk_fcft._procedure.race import Race

_TIE_SHARE = 0.1


class Comparison(Protocol):
    """The pruning step of a stage."""

    def prune(self, race: Race) -> None:
        """Prune what the evidence rules out, and set ``race.leader`` and ``race.reached``."""

    def rank(self, race: Race) -> None:
        """Set ``race.leader`` and ``race.reached`` from what is known, at no cost."""


@dataclass
class SampledComparison:
    """The paper's comparison: by normal samples, with the significance spread over all pairs.

    Parameters
    ----------
    draw : callable
        ``draw(indices, size)`` gives the next paired samples, of shape (size, len(indices)).
    n_first : int
        The samples from which variances are estimated (r0).
    batch_size : int
        The evaluations behind each sample, which the history counts.
    """

    draw: Callable[[Indices, int], Floats]
    n_first: int
    batch_size: int = 1
    _compared_in: int = field(default=0, init=False)

    def prune(self, race: Race) -> None:
        """Run Algorithm 2 on the remaining systems, unless this stage has had its run."""
        stage, entrants = race.stage, race.survivors
        if stage.number == self._compared_in:
            return
        self._compared_in = stage.number
        # A gap of `width` can be all optimization error, whichever way round the two systems are.
        width = float(race.below[entrants].max() + race.above[entrants].max())
        if width >= stage.resolution / 2:
            raise ValueError(
                f"Stage {stage.number} cannot resolve {stage.resolution:g} through optimization "
                f"errors that add up to {width:g}; they must stay under half of it."
            )
        n_comparisons = max(entrants.size - 1, 1) * entrants.size
        started = time.perf_counter()
        verdict = prune_sequentially(
            lambda systems, size: self.draw(entrants[systems], size),
            entrants.size,
            threshold=stage.resolution / 2,
            slack=stage.resolution / 2 - width,
            eta=boundary_constant(stage.significance, n_comparisons, self.n_first),
            n_first=self.n_first,
        )
        pace = (time.perf_counter() - started) / verdict.n_samples.sum()
        quantile = -stdtrit(self.n_first - 1, stage.significance / 2)
        errors = quantile * np.sqrt(verdict.first_variance / verdict.n_samples)
        for place, index in enumerate(entrants):
            count = int(verdict.n_samples[place])
            race.observe(index, verdict.mean[place], errors[place])
            race.charge(index, count * self.batch_size, pace * count)
            if verdict.pruned_by[place] >= 0:
                by = int(entrants[verdict.pruned_by[place]])
                race.prune(index, by, "clearly worse than another system")
        race.reached = 0.0 if race.survivors.size == 1 else stage.resolution
        self.rank(race)

    def rank(self, race: Race) -> None:
        """Lead with the lowest mean; any survivor would keep the promise."""
        sampled = race.remaining & ~np.isnan(race.loss)
        race.leader = int(np.where(sampled, race.loss, np.inf).argmin()) if sampled.any() else None


@dataclass
class ExactComparison:
    """Compare systems that each bring an interval for their loss.

    The intervals have paid for their significance, so it can be repeated as often as there is news.

    Parameters
    ----------
    epsilon : float
        The tolerance of the whole run.
    break_tie : callable
        Picks the leader from the indices within ``epsilon / 10`` of the lowest loss, which come
        in order of loss.
    """

    epsilon: float
    break_tie: Callable[[Indices], int] = lambda tied: int(tied[0])

    def prune(self, race: Race) -> None:
        """Prune against the leader, and bring back whoever the leader no longer rules out."""
        self.rank(race)
        leader = race.leader
        if leader is None:
            return
        deficit = race.loss - race.loss[leader]
        width = race.below + race.above[leader]
        worse, _ = judge(deficit, 0.0, width + _TIE_SHARE * self.epsilon)
        harmless, _ = judge(deficit, 0.0, width - self.epsilon)
        harmless[leader] = worse[leader] = False
        for index in np.flatnonzero(~race.remaining & ~race.failed & ~harmless).tolist():
            race.restore(index, "the lead that pruned it did not last")
        for index in np.flatnonzero(race.remaining & worse).tolist():
            race.prune(index, leader, "cannot reach the leader's score")
        costly = race.unsettled | race.partial
        for index in np.flatnonzero(race.remaining & harmless & costly).tolist():
            race.prune(index, leader, "cannot beat the leader by more than epsilon")

    def rank(self, race: Race) -> None:
        """Lead with the lowest loss, ties aside, and bound its regret by the rivals' hopes.

        A system with splits left leads only if all have some left.
        """
        scored = np.flatnonzero(~np.isnan(race.loss))
        if scored.size == 0:
            race.leader, race.reached = None, np.inf
            return
        if not race.partial[scored].all():
            scored = scored[~race.partial[scored]]
        scored = scored[np.argsort(race.loss[scored], kind="stable")]
        tied = race.loss[scored] <= race.loss[scored[0]] + _TIE_SHARE * self.epsilon
        race.leader = self.break_tie(scored[tied])
        race.reached = regret_bound(race, race.leader)


def regret_bound(race: Race, index: int) -> float:
    """Bound how far a system with a known loss is from the best fully optimized one.

    The bound holds for its current solution as well as for its optimum.
    """
    gaps = (race.below + race.above[index]) - (race.loss - race.loss[index])
    gaps[index] = race.below[index]
    return float(np.nan_to_num(gaps[~race.failed], nan=np.inf, posinf=np.inf).max())
