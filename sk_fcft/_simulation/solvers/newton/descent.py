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

_FIRST_SAMPLES, _FIRST_PROBES, _ALWAYS_AFFORDABLE = 64, 2 * N_GROUPS, 256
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
        self.oracle, self._same_objective = oracle, same_objective
        self.x = oracle.x0
        self._spans = Spans(oracle)
        self._size, self._n_probes = max(_FIRST_SAMPLES, 4 * self.x.size), _FIRST_PROBES
        self._n_steps_at_size = 0
        # The error at the last step's significance, and whether its model could be relied on.
        self._error, self._significance, self._is_sure = math.inf, 0.5, False
        self._needs_samples = False
        # The change of h for each unit of distance, and the distance at which it was measured.
        self._gain, self._gain_at = math.inf, math.inf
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
        """Give the factor by which the samples fall short, if all of the error is noise."""
        stricter = max(math.log(significance) / math.log(self._significance), 1.0)
        return stricter * (self._error / tolerance) ** (1 if self._same_objective else 2)

    def _step(self, size: int, tolerance: float, significance: float) -> None:
        """Measure a model of f around x on `size` new gradients, and move by it."""
        oracle, x, seed = self.oracle, self.x, int(self.oracle.rng.integers(2**63))
        gradient, covariance = oracle.moments(x, size, seed)
        covariance *= (1 + 2 * math.sqrt(2 / size)) / size
        margin = _FIRMLY * np.sqrt(np.diag(covariance))
        free, most = self._free(gradient, margin), max(size // (2 * x.size), _ALWAYS_AFFORDABLE)
        secants = curvature.measure_well(oracle, x, free, self._spans.lengths, self._n_probes, most)
        if secants is None:  # There is nowhere to go.
            self._error, self._significance, self._is_sure = 0.0, significance, True
            return
        model = Quadratic(oracle, x, secants, gradient)
        accuracy = Accuracy.of(model, x, gradient, covariance, secants.lean, significance)
        step, may_fall = accuracy.end - x, np.outer([1, -1], gradient[free]) <= margin[free]

        is_near = bool(np.all(np.abs(step) <= 1.5 * secants.lengths))
        fits = is_near and self._fits(secants, accuracy, may_fall)
        error = self._error_of(accuracy, tolerance, measure=fits)
        seems_done, end, is_kink = fits and error <= tolerance, accuracy.end, False
        if not (seems_done or (is_near and accuracy.is_noise_like)):
            end, is_kink = self._search_line(step, gradient, size, seed)
            fits = False
        is_trusted = self._spans.trust(secants) or accuracy.distance == 0
        self.x, self._error, self._significance = end, error, significance
        self._is_sure, self._n_probes = fits and is_trusted, secants.size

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
        """Tell whether a quadratic describes f. `may_fall` has the sides that may be downhill."""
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
        oracle, x = self.oracle, self.x
        held = ((x == oracle.lower) & (gradient > margin)) | (
            (x == oracle.upper) & (-gradient > margin)
        )
        movable = oracle.lower < oracle.upper
        if (held & movable).any() and not self._has_looked_inside:
            curvature.look_inside(oracle, x, np.flatnonzero(held & movable), self._spans.lengths)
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
        fall, low, high, share = -float(gradient @ step), 0.0, 1.0, 1.0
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
