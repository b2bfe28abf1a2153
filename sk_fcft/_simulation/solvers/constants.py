"""Hold the constants that a user gave against what the system shows."""

import math

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.sampling.oracle import N_GROUPS, Oracle
from sk_fcft._simulation.solvers import curvature

# A constant that passes on few samples is left at that. One that does not gets more.
_SIZES = (N_GROUPS, 128, 2048)
# Secants are not derivatives, and x is not yet x*, so a constant must be wrong by these factors.
_CURVATURE = 1.5
_VARIANCE = 2.0
_SLOPE = 1.25
_SLOPE_AT_OPTIMUM = 4.0


def check_curvature(oracle: Oracle, x: Floats) -> str | None:
    """Say which bound on the curvature does not hold around x, if any."""
    system = oracle.system
    least = (system.strong_convexity or 0.0) / _CURVATURE
    most = math.inf if system.nonsmoothness else (system.smoothness or math.inf) * _CURVATURE
    free = np.flatnonzero(oracle.lower < oracle.upper)
    lengths = oracle.probe_lengths(x)
    for size in _SIZES if least > 0 or most < math.inf else ():
        secants = curvature.measure(oracle, x, free, lengths=lengths, size=size)
        if secants is None:
            return None
        curvature.check_convex(oracle, x, secants)
        inverse = np.linalg.inv(np.linalg.qr(secants.basis)[1])
        values = np.linalg.eigvalsh(inverse.T @ secants.hessians @ inverse)
        low, high = np.linalg.eigvalsh(inverse.T @ secants.hessian @ inverse)[[0, -1]]
        noise = float(values.std(axis=0).max()) / math.sqrt(N_GROUPS - 1)
        if low - noise >= least and high + noise <= most:
            return None
        if size == _SIZES[-1] and low + 4 * noise < least and least > 0:
            return f"strong_convexity={system.strong_convexity:g}, but the curvature is {low:.2g}"
        if size == _SIZES[-1] and high - 4 * noise > most:
            return f"smoothness={system.smoothness:g}, but the curvature is {high:.2g}"
    return None


def check_noise(oracle: Oracle, x: Floats, name: str) -> str | None:
    """Return whether the gradients vary more than `name`, one of two constants, allows."""
    given = getattr(oracle.system, name)
    for size in _SIZES if given is not None else ():
        gradients = oracle.gradients(x, size)
        spreads = np.linalg.svd(gradients - gradients.mean(axis=0), compute_uv=False) ** 2
        variance = (spreads[0] if name == "gradient_variance" else spreads.sum()) / (size - 1)
        # The largest variance in any direction of a sample overstates the true one by this much.
        luck = (1 + math.sqrt((x.size - 1) / size)) ** 2
        if variance <= _VARIANCE * luck * given + (1e-9 * np.abs(gradients).max()) ** 2:
            return None
        if size == _SIZES[-1]:
            return f"{name}={given:g}, but the gradients' variance is {variance:.2g}"
    return None


def check_slope(oracle: Oracle, x: Floats, name: str, tolerance: float) -> str | None:
    """Return whether the upper level is steeper than `name`, one of two constants, allows."""
    given = getattr(oracle.system, name)
    lengths = oracle.probe_lengths(x)
    pairs = [(oracle.project(x + step), oracle.project(x - step)) for step in np.diag(lengths)]
    spans = np.array([np.linalg.norm(ahead - behind) or math.inf for ahead, behind in pairs])
    for size in (2, *_SIZES[1:]) if given is not None else ():
        seed = oracle.rng.integers(2**63)
        values = [
            [oracle.evaluations(at, size, np.random.default_rng(seed)) for at in p] for p in pairs
        ]
        slopes = np.diff(values, axis=1)[:, 0] / spans[:, np.newaxis]
        slope = float(np.linalg.norm(slopes.mean(axis=1)))
        noise = math.sqrt(slopes.var(axis=1, ddof=1).sum() / size)
        most = given * (_SLOPE if name == "lipschitz" else _SLOPE_AT_OPTIMUM)
        if slope <= max(most, tolerance / spans.min()):
            return None
        if size == _SIZES[-1] and slope - 4 * noise > most:
            return f"{name}={given:g}, but the slope of the upper level is {slope:.2g}"
    return None
