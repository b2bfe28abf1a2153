"""The paper's comparison: its pruning rule, used fully sequentially on samples (Algorithm 2)."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._simulation.race import Race

# A block is this fraction of the samples so far, which bounds the samples drawn and never used.
_BLOCK_GROWTH = 1 / 8
_MOST_CELLS = 2**20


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
        stage = race.stage
        entrants = race.survivors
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


def judge(
    deficit: Floats, half_width: Floats | float, threshold: Floats | float
) -> tuple[Mask, Mask]:
    """Apply the pruning rule to systems that trail a rival by ``deficit ± half_width``.

    Returns which are beaten, their whole interval being at or over the threshold, and which are
    cleared, their whole interval being at or under it. The rest need more evidence.
    """
    beaten = deficit - half_width >= threshold
    return beaten, ~beaten & (deficit + half_width <= threshold)


def boundary_constant(significance: float, n_comparisons: int, n_first: int) -> float:
    """Compute η, such that `n_comparisons` tests together err with at most `significance`."""
    return float(((2 * significance / n_comparisons) ** (-2 / (n_first - 1)) - 1) / 2)


@dataclass(frozen=True)
class Verdict:
    """For each system: who pruned it (-1 for no one), and what its samples showed."""

    pruned_by: Indices
    mean: Floats
    first_variance: Floats
    n_samples: Indices


def prune_sequentially(
    draw: Callable[[Indices, int], Floats],
    n_systems: int,
    *,
    threshold: float,
    slack: float,
    eta: float,
    n_first: int,
) -> Verdict:
    """Sample until every system is either pruned or cleared against all that remain.

    The decisions are those of Algorithm 2 taking one sample at a time.

    Parameters
    ----------
    draw : callable
        ``draw(systems, size)`` gives the next paired samples, of shape (size, len(systems)).
    n_systems : int
        The systems are numbered from 0.
    threshold, slack, eta, n_first
        The paper's q_t, τ_t, η and r0.
    """
    first = draw(np.arange(n_systems), n_first)
    covariance = np.atleast_2d(np.cov(first, rowvar=False))
    variance = np.diag(covariance)
    # Each ordered pair is one test: does `system` trail `rival` by the threshold?
    system, rival = np.nonzero(~np.eye(n_systems, dtype=bool))
    paired = np.maximum(variance[system] + variance[rival] - 2 * covariance[system, rival], 0)
    tests = _Tests(
        system, rival, height=(n_first - 1) * eta * paired / slack, threshold=threshold, slack=slack
    )

    pruned_by = np.full(n_systems, -1)
    n_samples = np.full(n_systems, n_first)
    totals = first.sum(axis=0)
    counts = np.array([n_first])
    means = totals[:, np.newaxis] / n_first
    while True:
        tests.decide(means, counts, pruned_by)
        undecided = np.flatnonzero(np.bincount(np.append(tests.system, tests.rival)))
        if undecided.size == 0:
            return Verdict(
                pruned_by, mean=totals / n_samples, first_variance=variance, n_samples=n_samples
            )
        size = max(1, min(int(counts[-1] * _BLOCK_GROWTH), _MOST_CELLS // n_systems))
        running = totals[undecided] + np.cumsum(draw(undecided, size), axis=0)
        counts = counts[-1] + np.arange(1, size + 1)
        means = np.zeros((n_systems, size))
        means[undecided] = running.T / counts
        totals[undecided] = running[-1]
        n_samples[undecided] = counts[-1]


@dataclass
class _Tests:
    """The open tests. `height` is where the triangular region R(r) starts, at r = 0."""

    system: Indices
    rival: Indices
    height: Floats
    threshold: float
    slack: float

    def decide(self, means: Floats, counts: Indices, pruned_by: Indices) -> None:
        """Close the tests that a block of running means settles, writing into `pruned_by`."""
        settled = np.zeros(self.system.size, dtype=bool)
        defeated_at = np.full(self.system.size, -1)
        near = self._near_the_boundary(means, counts)
        for chunk in np.array_split(near, 1 + near.size * counts.size // _MOST_CELLS):
            beaten, cleared = judge(
                means[self.system[chunk]] - means[self.rival[chunk]],
                self._half_width(self.height[chunk, np.newaxis], counts),
                self.threshold,
            )
            closed = beaten | cleared
            moment = closed.argmax(axis=1)
            settled[chunk] = closed.any(axis=1)
            defeated_at[chunk] = np.where(beaten[np.arange(chunk.size), moment], moment, -1)

        # A pruned system prunes no other, so defeats count in the order Algorithm 2 meets them.
        defeats = np.flatnonzero(defeated_at >= 0)
        losers = self.system[defeats]
        winners = self.rival[defeats]
        order = np.lexsort(
            (np.maximum(losers, winners), np.minimum(losers, winners), defeated_at[defeats])
        )
        for loser, winner in zip(losers[order].tolist(), winners[order].tolist(), strict=True):
            if pruned_by[loser] < 0 and pruned_by[winner] < 0:
                pruned_by[loser] = winner

        keep = ~settled & (pruned_by[self.system] < 0) & (pruned_by[self.rival] < 0)
        self.system = self.system[keep]
        self.rival = self.rival[keep]
        self.height = self.height[keep]

    def _near_the_boundary(self, means: Floats, counts: Indices) -> Indices:
        """Find the tests that the block could settle, from each system's extremes in it."""
        highest = means.max(axis=1)
        lowest = means.min(axis=1)
        narrowest = self._half_width(self.height, counts[-1:])
        beaten, _ = judge(highest[self.system] - lowest[self.rival], narrowest, self.threshold)
        _, cleared = judge(lowest[self.system] - highest[self.rival], narrowest, self.threshold)
        return np.flatnonzero(beaten | cleared)

    def _half_width(self, height: Floats, counts: Indices) -> Floats:
        return np.maximum(height / counts - self.slack / 2, 0.0)
