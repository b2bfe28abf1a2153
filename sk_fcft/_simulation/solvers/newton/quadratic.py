"""A quadratic model of the lower level, and its minimum over the feasible set."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers.curvature import Secants, standard_error

_MOST_PROJECTIONS = 5000


class Quadratic:
    """The model around x, in coordinates w in which its curvature is 1 in every direction.

    Where the measured curvature is lost in noise, or is nothing, a small one stands in. A step then
    goes far, and it is for a line search to cut it back.

    Attributes
    ----------
    axes : ndarray of shape (d, r)
        x moves by ``axes @ w``, and a gradient in w is ``gradient @ axes``.
    """

    def __init__(self, oracle: Oracle, x: Floats, secants: Secants, gradient: Floats) -> None:
        self._oracle = oracle
        self._x = x
        self._basis = secants.basis
        hessian = secants.hessian
        is_precise = secants.is_precise
        if not is_precise:
            errors = np.diag(secants.hessians.std(axis=0)) / math.sqrt(len(secants.hessians))
            least = np.maximum(errors, np.abs(gradient @ secants.basis) / 4)
            diagonal = np.maximum(np.diag(hessian), least)
            np.fill_diagonal(hessian, np.where(diagonal > 0, diagonal, 1))
        units = np.sqrt(np.diag(hessian))
        values, vectors = np.linalg.eigh(hessian / np.outer(units, units))
        if not is_precise:
            noise = standard_error(secants.hessians / np.outer(units, units))
            values = np.maximum(values, max(min(noise, 1), 1e-9))
        self.axes: Floats = secants.basis @ (vectors / np.outer(units, np.sqrt(values)))
        self._root = np.outer(np.sqrt(values), units) * vectors.T

    @cached_property
    def _inverse(self) -> Floats:
        scale = np.linalg.norm(self._basis, axis=1)
        scale[scale == 0] = 1
        return np.asarray(self._root @ np.linalg.pinv(self._basis / scale[:, np.newaxis]) / scale)

    def whitened(self, move: Floats) -> Floats:
        """Return a move of x in the coordinates w."""
        return np.asarray(self._inverse @ move)

    def minimum(self, slope: Floats) -> Floats:
        """Return the feasible x that minimises the model, whose gradient in w is `slope`."""
        oracle = self._oracle
        free = self._x - self.axes @ slope
        nearest = oracle.project(free)
        if np.linalg.norm(self.whitened(nearest - free)) <= 1e-6 * np.linalg.norm(slope):
            return nearest
        if oracle.system.projection is not None:
            return self._by_projections(slope, nearest)
        units = np.linalg.norm(self._root, axis=0)
        moved = self._basis.argmax(axis=0)
        lengths = self._basis.max(axis=0) / units
        limits = [(side - self._x)[moved] / lengths for side in (oracle.lower, oracle.upper)]
        solution = lsq_linear(self._root / units, -slope, limits, method="bvls")
        point = oracle.project(self._x + self._basis @ (solution.x / units))
        # Rounding must not leave a coordinate just short of its limit.
        for side, limit in [(-1, oracle.lower), (1, oracle.upper)]:
            reached = moved[solution.active_mask == side]
            point[reached] = limit[reached]
        return point

    def _by_projections(self, slope: Floats, start: Floats) -> Floats:
        """Run accelerated projected gradient descent on the model, which draws no samples."""
        singular = np.linalg.svd(self._inverse, compute_uv=False)
        rate = 1 / singular[0] ** 2
        ratio = singular[-1] / singular[0]
        point = ahead = start
        for _ in range(min(math.ceil(30 / ratio), _MOST_PROJECTIONS)):
            gradient = (slope + self.whitened(ahead - self._x)) @ self._inverse
            last = point
            point = self._oracle.project(ahead - rate * gradient)
            ahead = point + (1 - ratio) / (1 + ratio) * (point - last)
        return point
