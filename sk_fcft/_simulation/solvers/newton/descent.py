"""Newton's method on growing samples, for systems whose constants are not known.

It measures the curvature, the noise and the slope of h over the distances that it is unsure of. So
neither the units of x nor its condition number matter, and a far start costs a few small steps.
"""

import math

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._simulation.sampling.oracle import N_GROUPS, Oracle
from sk_fcft._simulation.solvers import curvature
from sk_fcft._simulation.solvers.newton.accuracy import Accuracy
from sk_fcft._simulation.solvers.newton.quadratic import Quadratic
from sk_fcft._simulation.solvers.newton.spans import Spans

_FIRST_SAMPLES = 64
_FIRST_PROBES = 2 * N_GROUPS
_ALWAYS_AFFORDABLE = 256
_MOST_GROWTH = 8.0
_PATIENCE = 8
_MOST_HALVINGS = 12
# A gradient that points out of the box by this many standard errors holds its coordinate there.
_FIRMLY = 4.0
# A side that curves by less than this share of the other is too unlike it for one model.
_LOPSIDED = 1 / 7


class NewtonDescent:
    """Steps until the error that it measures is within the tolerance."""

    name = "newton"
    basis: Basis = "estimated"

    def __init__(self, oracle: Oracle, same_objective: bool) -> None:
        self.oracle = oracle
        self._same_objective = same_objective
        self.x = oracle.x0
        self._spans = Spans(oracle)
        self._size = max(_FIRST_SAMPLES, 4 * self.x.size)
        self._n_probes = _FIRST_PROBES
        self._n_steps_at_size = 0
        # The error at the last step's significance, and whether its model could be relied on.
        self._error = math.inf
        self._significance = 0.5
        self._is_sure = False
        self._needs_samples = False
        # The change of h for each unit of distance, and the distance at which it was measured.
        self._gain = math.inf
        self._gain_at = math.inf
        self._has_looked_inside = False

    def planned(self, tolerance: float, significance: float) -> int:
        """Count the gradients that are sure to be needed, which is none."""
        return 0

    def advance(self, tolerance: float, significance: float) -> None:
        """Step until the upper level is within the tolerance of its optimised value."""
        while (excess := self._excess(tolerance, significance)) > 1 or not self._is_sure:
            size = self._size
            if self._needs_samples and excess > 1:
                size = math.ceil(size * min(max(1.25 * excess, 1.5), _MOST_GROWTH))
            elif self._n_steps_at_size >= _PATIENCE:
                size *= 2
            self._step(size, tolerance, significance)
            self._n_steps_at_size = self._n_steps_at_size + 1 if size == self._size else 0
            self._size = size

    def _excess(self, tolerance: float, significance: float) -> float:
        """Return the factor by which the samples fall short, if all of the error is noise."""
        stricter = max(math.log(significance) / math.log(self._significance), 1.0)
        return stricter * (self._error / tolerance) ** (1 if self._same_objective else 2)

    def _step(self, size: int, tolerance: float, significance: float) -> None:
        """Measure a model of f around x on `size` new gradients, and move by it."""
        oracle = self.oracle
        x = self.x
        seed = int(self.oracle.rng.integers(2**63))
        gradient, covariance = oracle.moments(x, size, seed)
        covariance *= (1 + 2 * math.sqrt(2 / size)) / size
        margin = _FIRMLY * np.sqrt(np.diag(covariance))
        free = self._free(gradient, margin)
        most = max(size // (2 * x.size), _ALWAYS_AFFORDABLE)
        secants = curvature.measure_well(
            oracle, x, free, lengths=self._spans.lengths, size=self._n_probes, most=most
        )
        if secants is None:  # There is nowhere to go.
            self._error = 0.0
            self._significance = significance
            self._is_sure = True
            return
        model = Quadratic(oracle, x, secants, gradient=gradient)
        accuracy = Accuracy.of(
            model, x, gradient, covariance=covariance, lean=secants.lean, significance=significance
        )
        step = accuracy.end - x
        may_fall = np.outer([1, -1], gradient[free]) <= margin[free]

        is_near = bool(np.all(np.abs(step) <= 1.5 * secants.lengths))
        fits = is_near and self._fits(secants, accuracy, may_fall)
        error = self._error_of(accuracy, tolerance, measure=fits)
        seems_done = fits and error <= tolerance
        end = accuracy.end
        is_kink = False
        if not (seems_done or (is_near and accuracy.is_noise_like)):
            end, is_kink = self._search_line(step, gradient, size, seed=seed)
            fits = False
        is_trusted = self._spans.trust(secants) or accuracy.distance == 0
        self.x = end
        self._error = error
        self._significance = significance
        self._is_sure = fits and is_trusted
        self._n_probes = secants.size

        uncertainty = self._spans.uncertainty(accuracy.reach(), end - x)
        is_short = is_trusted or bool(np.all(secants.lengths[free] <= 4 * uncertainty[free]))
        self._needs_samples = accuracy.is_noise_like and is_short
        if is_kink:
            self._spans.straddle(end, 8 * np.abs(step) / 2**_MOST_HALVINGS)
        elif seems_done and not is_trusted:
            self._spans.shorten(end, secants)
        else:
            self._spans.follow(end, secants, uncertainty, may_fall)
        if np.linalg.norm(model.whitened(end - x)) > self._gain_at:
            self._gain = self._gain_at = math.inf
        if oracle.differences is not None and secants.is_precise:
            oracle.differences.fit(secants.by_coordinate(), tolerance)

    def _fits(self, secants: curvature.Secants, accuracy: Accuracy, may_fall: Mask) -> bool:
        """Return whether a quadratic describes f. `may_fall` has the sides that may be downhill."""
        if secants.is_precise:
            # Unless a flat side is clearly uphill, the optimum may be anywhere along it.
            return not (secants.flatter_sides(_LOPSIDED) & may_fall).any()
        if accuracy.distance == 0 and not self._same_objective:
            raise self.oracle.error(
                f"the lower level is flat around x={self.x}, so no one x is its optimum; add a "
                "penalty that makes it strongly convex"
            )
        return accuracy.distance == 0

    def _free(self, gradient: Floats, margin: Floats) -> Indices:
        """List the coordinates that the gradient does not hold against a limit."""
        oracle = self.oracle
        x = self.x
        held = ((x == oracle.lower) & (gradient > margin)) | (
            (x == oracle.upper) & (-gradient > margin)
        )
        movable = oracle.lower < oracle.upper
        if (held & movable).any() and not self._has_looked_inside:
            curvature.look_inside(
                oracle, x, held=np.flatnonzero(held & movable), lengths=self._spans.lengths
            )
            self._has_looked_inside = True
        return np.flatnonzero(movable & ~held)

    def _error_of(self, accuracy: Accuracy, tolerance: float, *, measure: bool) -> float:
        distance = accuracy.distance
        if self._same_objective or distance == 0:
            return distance**2 / 2
        # A secant also bounds h over a shorter distance, where noise may drown a new one.
        if measure and self._gain * distance > tolerance and distance <= self._gain_at / 2:
            affordable = self._size / (2 * self.x.size + 1)
            self._gain = min(self._gain, accuracy.upper_error(self.oracle, affordable) / distance)
            self._gain_at = distance
        return self._gain * distance

    def _search_line(
        self, step: Floats, gradient: Floats, size: int, seed: int
    ) -> tuple[Floats, bool]:
        """Cut a step back until the slope along it, on the same samples, has at least halved.

        Give the point, and whether the slope jumps there instead.
        """
        fall = -float(gradient @ step)
        low = 0.0
        high = 1.0
        share = 1.0
        for _ in range(_MOST_HALVINGS):
            point = self.oracle.project(self.x + share * step)
            slope = float(self.oracle.moments(point, size, seed)[0] @ step)
            if is_done := abs(slope) <= fall / 2 or (slope <= 0 and share == 1):
                break
            low, high = (share, high) if slope < 0 else (low, share)
            share = (low + high) / 2
        if np.abs(point).max() > 1e15 * max(np.abs(self.oracle.x0).max(), 1):
            raise self.oracle.error(
                "the lower level has no minimum, as it falls without end; give bounds, or add a "
                "penalty that makes it strongly convex"
            )
        return point, not is_done
