"""Measure the curvature of the lower level, from gradients on shared random numbers."""

import math
from dataclasses import dataclass

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._simulation.sampling.oracle import N_GROUPS, Oracle

_CLEAR = 4.0
# Beyond this many standard errors, which have few degrees of freedom, a fall is no accident.
_CERTAIN = 12.0
_PRECISE = 0.2
_MOST_STRETCHES = 24


@dataclass(frozen=True)
class Secants:
    """The curvature over a span around a point, in coordinates u where x moves by ``basis @ u``.

    Attributes
    ----------
    free, lengths : ndarray
        The coordinates that were moved, and for every coordinate, its span each way.
    basis : ndarray of shape (d, r)
        It spans the directions in which x can move.
    hessians : ndarray of shape (N_GROUPS, r, r)
        Independent estimates.
    rises : ndarray of shape (2, N_GROUPS, len(free))
        The curvature along each coordinate, ahead and behind.
    size : int
        The samples at each point.
    rounding : float
        The curvature that rounding alone could give a lower level that is flat here.
    """

    free: Indices
    lengths: Floats
    basis: Floats
    hessians: Floats
    rises: Floats
    size: int
    rounding: float

    @property
    def hessian(self) -> Floats:
        """The mean of the estimates."""
        return np.asarray(self.hessians.mean(axis=0))

    @property
    def is_precise(self) -> bool:
        """Whether the curvature is positive in every direction, and known to within a fifth."""
        if not (np.diag(self.hessian) > 0).all():
            return False
        units = np.sqrt(np.diag(self.hessian))
        values, vectors = np.linalg.eigh(self.hessian / np.outer(units, units))
        if values[0] <= 1e-12:
            return False
        whiten = vectors / np.outer(units, np.sqrt(values))
        return standard_error(whiten.T @ self.hessians @ whiten) <= _PRECISE

    @property
    def lean(self) -> float:
        """The curvature of the flattest side of any coordinate, as a share of its two sides'."""
        sides, errors = _mean_and_error(self.rises.swapaxes(0, 1))
        both = sides.sum(axis=0) > 0
        shares = (sides + errors)[:, both].min(axis=0) / sides[:, both].mean(axis=0)
        return float(np.clip(shares.min(initial=1.0), 0.25, 1.0))

    def flatter_sides(self, share: float) -> Mask:
        """Tell, ahead and behind, which coordinates curve by under `share` of their other side."""
        sides, errors = _mean_and_error(self.rises.swapaxes(0, 1))
        return np.asarray(sides + errors < share * sides[::-1])

    def by_coordinate(self) -> Floats:
        """Give the curvature along each coordinate of x, in its own units; 0 if it did not move."""
        inverse = np.linalg.pinv(self.basis)
        return np.diag(inverse.T @ self.hessian @ inverse)

    def along(self) -> tuple[Floats, Floats]:
        """Return the curvature along each coordinate that moved, and its standard error."""
        return _mean_and_error(self.rises.mean(axis=0))


def measure(oracle: Oracle, x: Floats, free: Indices, lengths: Floats, size: int) -> Secants | None:
    """Move each free coordinate both ways. None if none of them can move."""
    if len(free) == 0:
        return None
    steps = np.diag(lengths)[free]
    seed = oracle.rng.integers(2**63)
    points = np.array([[oracle.project(x + sign * step) for step in steps] for sign in (1, -1)])
    moves = (points - x)[..., free] / lengths[free]
    reaches = np.linalg.norm(moves, axis=2)
    if reaches.max() < 1e-6:
        return None
    here = oracle.group_means(x, size, seed)
    means = np.array([[oracle.group_means(at, size, seed) for at in side] for side in points])
    changes = ((means - here)[..., free] * lengths[free]).swapaxes(1, 2)

    spans = moves[0] - moves[1]
    _, sizes, axes = np.linalg.svd(spans)
    # The feasible set may be flat, as a simplex is.
    axes = np.eye(len(free)) if sizes[-1] > 1e-6 * sizes[0] else axes[sizes > 1e-6 * sizes[0]]
    hessians = np.linalg.pinv(spans @ axes.T) @ (changes[0] - changes[1]) @ axes.T
    rises = np.einsum("sgjk,sjk->sgj", changes, moves)
    rises /= np.where(reaches > 1e-6, reaches**2, np.inf)[:, np.newaxis]
    # A side with little room cannot hide the optimum, so it counts only if it is the steeper.
    is_idle = (reaches < reaches[::-1] / 4) & (rises.mean(axis=1) < rises.mean(axis=1)[::-1])
    rises = np.where((is_idle | (reaches <= 1e-6))[:, np.newaxis], rises[::-1], rises)
    hessians = (hessians + hessians.swapaxes(1, 2)) / 2
    rounding = 1e-9 * float(np.abs(means[..., free] * lengths[free]).max())
    return Secants(
        free,
        lengths,
        basis=steps.T @ axes.T,
        hessians=hessians,
        rises=rises,
        size=size,
        rounding=rounding,
    )


def measure_well(
    oracle: Oracle, x: Floats, free: Indices, lengths: Floats, size: int, most: int
) -> Secants | None:
    """Take up to `most` samples, and then longer spans, until the curvature stands clear of noise.

    Raises
    ------
    ValueError
        If the lower level curves the wrong way.
    """
    widths = oracle.upper - oracle.lower
    for _ in range(_MOST_STRETCHES):
        secants = measure(oracle, x, free, lengths=lengths, size=size)
        if secants is None:
            return None
        check_convex(oracle, x, secants)
        if secants.is_precise:
            break
        curvature, error = secants.along()
        weak = curvature <= _CLEAR * error
        if size < most and (error[weak].all() or not weak.any()):
            size = min(4 * size, most)
            continue
        longer = lengths.copy()
        longer[free[weak] if weak.any() else free] *= 4
        longer = np.minimum(longer, widths)
        if np.array_equal(longer, lengths):
            break
        lengths = longer
    return secants


def look_inside(oracle: Oracle, x: Floats, held: Indices, lengths: Floats) -> None:
    """Check coordinates that are held at a limit: a wrong sign would show only further in."""
    for stretch in 16.0 ** np.arange(1, 7):
        longer = np.minimum(stretch * lengths, (oracle.upper - oracle.lower) / 2)
        secants = measure(oracle, x, free=held, lengths=longer, size=8 * N_GROUPS)
        if secants is None:
            return
        check_convex(oracle, x, secants)
        curvature, error = secants.along()
        if np.all((curvature > _CLEAR * error) | (longer < stretch * lengths)[held]):
            return


def check_convex(oracle: Oracle, x: Floats, secants: Secants) -> None:
    """Raise an error if the gradient clearly falls in some direction."""
    values = np.linalg.eigvalsh(secants.hessian)
    curvature, error = secants.along()
    # Secants of a convex function that is not quadratic need not make a convex model.
    bends = secants.lean > 0.9 and values[0] < -max(
        _CERTAIN * standard_error(secants.hessians), 0.25 * values[-1], secants.rounding
    )
    rounding = max(1e-9 * np.abs(values).max(), secants.rounding)
    if bends or (curvature < -_CERTAIN * error - rounding).any():
        raise oracle.not_convex(x)


def _mean_and_error(groups: Floats) -> tuple[Floats, Floats]:
    return groups.mean(axis=0), groups.std(axis=0, ddof=1) / math.sqrt(N_GROUPS)


def standard_error(matrices: Floats) -> float:
    """Return that of the mean of symmetric matrices, in its worst direction."""
    deviations = matrices - matrices.mean(axis=0)
    spread = np.einsum("gij,gjk->ik", deviations, deviations) / (N_GROUPS * (N_GROUPS - 1))
    return math.sqrt(max(np.linalg.eigvalsh(spread)[-1], 0))
