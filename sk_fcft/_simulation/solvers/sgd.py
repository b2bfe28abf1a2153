"""SGD for as long as the limit theorems ask: the paper's Algorithm 4, with Remark 2."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from sk_fcft._bounds.iterations import normal_count, quadratic_count
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers import pilot

# An automatic batch is this share of the samples so far, over the condition number. A step of b
# samples then moves x as b single steps would, to within that share.
_BATCH_SHARE = 1 / 16
_PILOT_SAMPLES = 32
_FEWEST_MEASURED = 256
_GROWTH = 4


@dataclass
class Descent:
    """The iterate, and the gradients that have gone into it.

    Attributes
    ----------
    n_samples : int
        The paper's N.
    last_projected : int
        What N was when a step last left the feasible set.
    """

    oracle: Oracle
    x: Floats
    n_samples: int = 0
    last_projected: int = 0

    def run(self, until: int, strong_convexity: float, smoothness: float) -> None:
        """Take steps, with γ = 1 / μ, until N reaches `until`.

        ℓ starts from the condition number, not from 1. That leaves the limit as it is, and keeps
        the first steps from overshooting.
        """
        oracle = self.oracle
        condition = smoothness / strong_convexity
        while self.n_samples < until:
            size = oracle.system.batch_size or max(
                1, min(int(_BATCH_SHARE * self.n_samples / condition), until - self.n_samples)
            )
            rate = size / (strong_convexity * (self.n_samples + size * condition))
            free = self.x - rate * oracle.mean_gradient(self.x, size)
            self.x = oracle.project(free)
            self.n_samples += size
            if not np.array_equal(self.x, free):
                self.last_projected = self.n_samples


class AsymptoticDescent:
    """Runs SGD to a count, and looks again at whatever the count rested on.

    The theorems describe the noise around an interior optimum, once the start is forgotten. So
    unless the constants rule it out, the gradient at x is measured at intervals, and SGD goes on
    while that shows x to be further off than noise explains. Where steps keep leaving the feasible
    set, the count is one for the distance to the optimum, which needs no interior.

    With `one_tail`, only an error of h to one side counts, as only one can mislead a comparison.
    """

    name = "sgd"

    def __init__(self, oracle: Oracle, same_objective: bool, *, one_tail: bool = False) -> None:
        self._n_tails = 1 if one_tail else 2
        system = oracle.system
        self._oracle = oracle
        self._same_objective = same_objective
        self._descent = Descent(oracle, oracle.x0)
        self._given_slope = (
            system.lipschitz if system.slope_at_optimum is None else system.slope_at_optimum
        )
        self._convexity = system.strong_convexity or 0.0
        self._smoothness = max(system.smoothness or 0.0, self._convexity)
        self._variance = system.gradient_variance or 0.0
        self._slope = self._given_slope or 0.0
        self._knows_curvature = bool(system.strong_convexity and system.smoothness)
        self._knows_slope = same_objective or self._given_slope is not None
        known = self._knows_curvature and self._knows_slope and system.gradient_variance is not None
        self.basis: Basis = "asymptotic" if known else "estimated"
        self.is_trusted = known and self._smoothness == self._convexity
        self._measured_at: int | None = None
        self._excess_distance = self._gradient_norm = 0.0
        self._slope_taken: tuple[Floats, float] | None = None

    @property
    def x(self) -> Floats:
        """The present decision."""
        return self._descent.x

    @property
    def condition(self) -> float:
        """The condition number, once the curvature is known."""
        return self._smoothness / self._convexity

    def planned(self, tolerance: float, significance: float) -> int:
        """Count the further gradients of SGD that the tolerance takes, on present knowledge."""
        if self.basis == "estimated" and self._measured_at is None:
            self._measure()
            self._descent.run(_PILOT_SAMPLES, self._convexity, self._smoothness)
            self._measure()
        self._update_slope(tolerance)
        return max(self._count(tolerance, significance) - self._descent.n_samples, 0)

    def advance(self, tolerance: float, significance: float) -> None:
        """Run to the tolerance."""
        descent = self._descent
        while True:
            planned = self.planned(tolerance, significance)
            done = descent.n_samples
            until = done + planned
            if not self.is_trusted or self._at_boundary():
                if self._measured_at != done and (planned == 0 or self._measured_at is None):
                    self._measure()
                    continue
                until = min(
                    max(until, self._guard_count(tolerance, significance)), _GROWTH * max(done, 8)
                )
            if until <= done:
                return
            self._oracle.budget.check(max(planned, until - done))
            descent.run(until, self._convexity, self._smoothness)
            if not self.is_trusted:
                self._measure()

    def _count(self, tolerance: float, significance: float) -> int:
        """Apply Theorem 3 or Theorem 1, at γ = 1 / μ."""
        spread = self._variance / self._convexity**2
        if self._same_objective:
            count = quadratic_count(
                scale=spread * self._smoothness,
                dimension=self.x.size,
                tolerance=tolerance,
                significance=significance,
            )
        else:
            count = normal_count(
                spread * self._slope**2, tolerance, 2 * significance / self._n_tails
            )
        return max(count, 1)

    def _guard_count(self, tolerance: float, significance: float) -> int:
        """Count what the theorems leave out: a start not yet forgotten, and the boundary."""
        done = self._descent.n_samples
        at_boundary = self._at_boundary()
        if self._same_objective:
            # On the boundary f has a slope at its optimum, and errs in the first order.
            slope = self._gradient_norm * at_boundary
            radius = (
                2 * tolerance / (slope + math.sqrt(slope**2 + 2 * self._smoothness * tolerance))
            )
        else:
            radius = tolerance / self._slope if self._slope else math.inf
        if self._excess_distance > radius / 4:
            return _GROWTH * max(done, 8)
        if not at_boundary:
            return 0
        spread = self._variance / self._convexity**2
        return math.ceil(float(chdtri(self.x.size, significance)) * spread / (0.75 * radius) ** 2)

    def _at_boundary(self) -> bool:
        return 2 * self._descent.last_projected > self._descent.n_samples

    def _measure(self) -> None:
        """Estimate the constants of f that were not given, and how far x is from its optimum."""
        oracle = self._oracle
        system = self._oracle.system
        x = self.x
        if not self._knows_curvature:
            least, greatest = pilot.curvature_range(oracle, x, system.strong_convexity)
            self._convexity = system.strong_convexity or min(least, system.smoothness or least)
            self._smoothness = system.smoothness or max(greatest, self._convexity)
        self._measured_at = self._descent.n_samples
        size = max(self._measured_at, _FEWEST_MEASURED)
        gradient, variance, total_variance = pilot.gradient_moments(oracle, x, size)
        if system.gradient_variance is None:
            self._variance = variance
        self._gradient_norm = float(np.linalg.norm(gradient) + 3 * math.sqrt(total_variance / size))
        # A short projected step shows the part of the gradient that a feasible move can use.
        usable = self._smoothness * np.linalg.norm(
            oracle.project(x - gradient / self._smoothness) - x
        )
        noise = math.sqrt(total_variance * (1 / size + self.condition / max(self._measured_at, 1)))
        self._excess_distance = max(float(usable) - 3 * noise, 0) / self._convexity

    def _update_slope(self, tolerance: float) -> None:
        """Estimate the slope of h anew in each stage, and whenever x has moved away."""
        if self._knows_slope:
            return
        lengths = self._oracle.probe_lengths(self.x)
        if self._slope_taken is not None:
            point, taken_for = self._slope_taken
            if taken_for == tolerance and np.all(np.abs(self.x - point) <= 4 * lengths):
                return
        # The secants speak for their own length only, so x must end at least that near x*.
        least = tolerance / float(np.linalg.norm(lengths) or math.inf)
        self._slope = max(pilot.upper_slope(self._oracle, self.x), least)
        self._slope_taken = self.x, tolerance
