"""The pruning step of a stage, and the paper's own."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.special import stdtrit

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._simulation.pruning import boundary_constant, prune_sequentially
from sk_fcft._simulation.race import Race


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
