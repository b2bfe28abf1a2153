"""Hold a system's gradient against differences of its evaluations, where h is f.

The gradient has led to x, so no step from x should lower f by more than the tolerance. Differences
of evaluations propose such a step. If it works, the tangent tells a biased gradient from an unlucky
solver: a convex f has f(b) - f(x) ≥ g(x)·(b - x) for every b, over any distance and at kinks too.
"""

import math
from collections.abc import Sequence

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.sampling.oracle import Oracle

# A gradient that passes on few samples is left at that. One that does not gets more.
_SIZES = (4, 16, 64, 256, 1024, 4096)
# A smaller loss than this many tolerances may be the solver's own, and is not looked for.
_MOST_LOSS = 2.0
# A mean counts as under its limit only by this many standard errors, of this many samples.
_CLEARLY = 4.0
_LEAST_SIZE = 64
# A step is at most this many times as long as the probe that it comes from.
_MOST_REACH = 16
# It is tried at several lengths, since f need not be quadratic.
_SHORTENINGS = (1, 2, 4, 16, 64)


def check_gradient(oracle: Oracle, x: Floats, tolerance: float) -> str | None:
    """Return whether the gradient at x is biased enough to cost clearly more than `tolerance`."""
    rng = oracle.rng.spawn(1)[0]  # The solver keeps its own stream.
    limit = _MOST_LOSS * tolerance
    probes = np.diag(oracle.probe_lengths(x))[oracle.lower < oracle.upper]
    for size in _SIZES if len(probes) else ():
        changes, moves = _changes(oracle, x, steps=[*probes, *-probes], size=size, rng=rng)
        ahead, behind = np.split(changes, 2)
        # In units of each probe, f changes by slope · t + curvature · t² / 2.
        slopes = (ahead - behind) / 2
        curvatures = (ahead + behind).mean(axis=1)
        curvatures = np.maximum(curvatures, limit / _MOST_REACH**2)
        noise = slopes.var(axis=1, ddof=1) / size
        reaches = np.clip(-slopes.mean(axis=1) / curvatures, -_MOST_REACH, _MOST_REACH)
        # At a bound, a probe that cannot move shows that f is lowest there only if the other rises.
        is_held = ~np.any(moves, axis=1).reshape(2, -1).all(axis=0)
        is_held &= _upper_limit(-(ahead + behind)) < 0
        losses = (np.abs(slopes.mean(axis=1)) + np.sqrt(noise)) ** 2 / (2 * curvatures)
        if losses[~is_held].sum() <= limit and curvatures[~is_held].max(initial=0) <= 16 * limit:
            return None
        if size >= _LEAST_SIZE:
            step = (reaches * ~is_held) @ probes
            changes, moves = _changes(
                oracle, x, steps=[step / n for n in _SHORTENINGS], size=size, rng=rng
            )
            if np.any(_upper_limit(changes) < -tolerance):
                heights = changes - moves @ oracle.gradients(x, size, rng).T
                if np.any(_upper_limit(heights) < 0):
                    fall = -changes.mean(axis=1).min()
                    return f"has its optimum at x={x}, but evaluate improves by {fall:.2g} nearby"
            elif changes.mean(axis=1).min() >= -limit and (noise / curvatures).sum() <= limit / 4:
                return None
        # The next probes are as long as f takes to curve by the limit.
        probes = probes * np.clip(np.sqrt(2 * limit / curvatures), 1 / 8, 4)[:, np.newaxis]
    return None


def _changes(
    oracle: Oracle, x: Floats, steps: Sequence[Floats], size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Sample the change of f over each step, on common random numbers. Give the feasible steps."""
    seed = rng.integers(2**63)
    points = np.array([oracle.project(x + step) for step in steps])
    here, *there = (oracle.evaluations(p, size, np.random.default_rng(seed)) for p in (x, *points))
    return np.array(there) - here, points - x


def _upper_limit(samples: Floats) -> Floats:
    errors = samples.std(axis=1, ddof=1) / math.sqrt(samples.shape[1])
    return np.asarray(samples.mean(axis=1) + _CLEARLY * errors)
