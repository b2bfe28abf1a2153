"""Gradients of a system that has none, from differences of its evaluations."""

from collections.abc import Callable

import numpy as np

from sk_fcft._procedure.arrays import Floats

Evaluate = Callable[[Floats, int, np.random.Generator], Floats]
Project = Callable[[Floats], Floats]


def finite_differences(
    evaluate: Evaluate,
    project: Project,
    x: Floats,
    steps: Floats,
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Take central differences along each coordinate, all on the same random numbers."""
    seed, spans, changes = rng.integers(2**63), [], []
    for step in np.diag(steps):
        ahead, behind = project(x + step), project(x - step)
        high, low = (evaluate(at, size, np.random.default_rng(seed)) for at in (ahead, behind))
        spans.append(ahead - behind)
        changes.append(high - low)
    # A projection can turn a step, and the feasible set may be flat.
    scale = np.where(steps > 0, steps, 1)
    return np.asarray((np.linalg.pinv(np.array(spans) / scale, 1e-6) @ np.array(changes)).T / scale)


def simultaneous_perturbations(
    evaluate: Evaluate,
    project: Project,
    x: Floats,
    steps: Floats,
    size: int,
    rng: np.random.Generator,
) -> Floats:
    """Move every coordinate at once, by a random sign: two evaluations a sample, in a box."""
    ahead, behind, gradients = project(x + steps), project(x - steps), np.zeros((size, x.size))
    for row in gradients:
        is_up, seed = rng.random(x.size) < 0.5, rng.integers(2**63)
        points = np.where(is_up, ahead, behind), np.where(is_up, behind, ahead)
        high, low = (evaluate(at, 1, np.random.default_rng(seed))[0] for at in points)
        np.divide(high - low, points[0] - points[1], out=row, where=ahead > behind)
    return gradients


METHODS = {"finite-differences": finite_differences, "spsa": simultaneous_perturbations}
