"""Estimate a system's constants near a point, by simulation: the paper's Remark 2.

Differences are taken between feasible points, with common random numbers.
"""

import math

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.sampling.oracle import MOST_CELLS, Oracle

_N_CURVATURE_SAMPLES = (64, 512, 4096, 32_768)
_N_SLOPE_SAMPLES = 16
# Curvature is taken this much lower, and higher, than it is measured.
_CURVATURE_MARGIN = 0.75


def gradient_moments(oracle: Oracle, x: Floats, size: int) -> tuple[Floats, float, float]:
    """Return the mean of `size` gradients, and the norm and the trace of their covariance."""
    first = oracle.gradients(x, min(size, max(MOST_CELLS // x.size, 256)))
    mean = first.mean(axis=0)
    spreads = np.linalg.svd(first - mean, compute_uv=False) ** 2 / (len(first) - 1)
    if rest := size - len(first):
        mean = (len(first) * mean + rest * oracle.mean_gradient(x, rest)) / size
    upwards = 1 + 2 * math.sqrt(2 / len(first))
    return mean, float(upwards * spreads[0]), float(upwards * spreads.sum())


def curvature_range(oracle: Oracle, x: Floats, given_least: float | None) -> tuple[float, float]:
    """Estimate the least and the greatest curvature of the lower level.

    The sample grows until the least stands clear of the noise. Where f is flat around x, as a
    piecewise linear one can be, the differences are lengthened.
    """
    for stretch in (1, 4, 16, 256):
        ahead, behind = _probes(oracle, x, stretch)
        _, sizes, axes = np.linalg.svd(ahead - behind)
        axes = axes[sizes > 1e-6 * sizes[0]]  # The feasible set may be flat, as a simplex is.
        if len(axes) == 0:
            return 1.0, 1.0  # It is a single point, and any curvature will do.
        inverse = np.linalg.pinv((ahead - behind) @ axes.T)
        for size in _N_CURVATURE_SAMPLES:
            means = []
            variances = []
            for points in zip(ahead, behind, strict=True):
                seed = oracle.rng.integers(2**63)
                high, low = (
                    oracle.gradients(at, size, np.random.default_rng(seed)) for at in points
                )
                changes = (high - low) @ axes.T
                means.append(changes.mean(axis=0))
                variances.append(changes.var(axis=0) / size)
            hessian = inverse @ np.array(means)
            least, greatest = np.linalg.eigvalsh((hessian + hessian.T) / 2)[[0, -1]]
            noise = math.sqrt((inverse**2 @ np.array(variances)).sum() / len(axes))
            least = given_least or least
            if least > max(8 * noise, 1e-9 * greatest):
                return _CURVATURE_MARGIN * float(least), float(greatest) / _CURVATURE_MARGIN
            if noise <= 1e-9 * greatest:
                break
        if given_least:
            return given_least, float(greatest) + 3 * noise
    raise oracle.error(
        f"the lower level is not measurably strongly convex near x={x}; if it is, give "
        "strong_convexity and smoothness. Without batch_size and settings='paper', a flat start is "
        "no obstacle"
    )


def upper_slope(oracle: Oracle, x: Floats) -> float:
    """Estimate an upper bound on the slope of the upper level around x.

    The steeper of the two secants is taken along each coordinate. That includes the curvature of
    h, which is all of its error where ∇h(x*) = 0.
    """
    seed = oracle.rng.integers(2**63)
    size = _N_SLOPE_SAMPLES
    here = oracle.evaluations(x, size, np.random.default_rng(seed))
    slopes = np.zeros((2, x.size))
    for side, points in enumerate(_probes(oracle, x, 1)):
        for axis, point in enumerate(points):
            if (length := np.linalg.norm(point - x)) > 1e-6 * oracle.probe_lengths(x)[axis]:
                changes = oracle.evaluations(point, size, np.random.default_rng(seed)) - here
                bound = abs(changes.mean()) + 2 * changes.std(ddof=1) / math.sqrt(size)
                # Samples that jump, as indicators do, may all have stayed where they were.
                slopes[side, axis] = (bound or 3 * np.ptp(here) / size) / length
    return float(np.linalg.norm(slopes.max(axis=0)))


def _probes(oracle: Oracle, x: Floats, stretch: float) -> list[Floats]:
    steps = np.diag(stretch * oracle.probe_lengths(x))
    return [np.array([oracle.project(x + sign * step) for step in steps]) for sign in (1, -1)]
