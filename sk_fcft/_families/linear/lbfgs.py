"""Steps from limited-memory BFGS, for problems too wide for an explicit Hessian."""

from collections import deque

import numpy as np

from sk_fcft._procedure.arrays import Floats

MEMORY = 10


class LimitedMemorySteps:
    """One model's recent steps, on top of a preconditioner.

    Parameters
    ----------
    diagonal : ndarray
        A guess at the Hessian, as its diagonal in the basis `axes`.
    axes : ndarray or None
        An orthonormal basis for the weights; None for the columns themselves.
    n_intercepts : int
        The entries at the end of a point that are not penalised.
    """

    def __init__(self, diagonal: Floats, axes: Floats | None, n_intercepts: int = 1) -> None:
        self._intercepts = slice(-n_intercepts, None)
        self._pairs: deque[tuple[Floats, Floats, float]] = deque(maxlen=MEMORY)
        self.precondition(diagonal, axes)

    def precondition(self, diagonal: Floats, axes: Floats | None) -> None:
        """Change the preconditioner, and keep the steps."""
        self._inverse = 1 / np.where(diagonal > 0, diagonal, diagonal.max() or 1)
        self._axes = axes

    def learn(self, step: Floats, gradient_change: Floats) -> None:
        """Remember the curvature seen along a step."""
        seen = float(step @ gradient_change)
        if seen > 0:
            # Weights that an L1 penalty holds at zero are no part of the problem that is left.
            self._pairs.append((step, np.where(step == 0, 0, gradient_change), seen))

    def direction(self, point: Floats, gradient: Floats, l1: float) -> Floats:
        """Return a quasi-Newton step; with an L1 penalty, one that stays in its orthant."""
        if l1 == 0:
            return -self._solve(gradient)
        signs = np.sign(point)
        released = (point == 0) & (np.abs(gradient) > l1)
        signs[released] = -np.sign(gradient[released])
        signs[self._intercepts] = 0
        free = signs != 0
        free[self._intercepts] = True
        slope = (gradient + l1 * signs) * free
        step = -self._solve(slope) * free
        within = np.where((point + step) * signs < 0, -point, step)
        if within @ slope < 0.1 * (step @ slope):
            return within
        # Stopping weights at zero has spoilt the descent: keep only the entries that descend.
        return np.where(step * slope < 0, within, 0)

    def _solve(self, gradient: Floats) -> Floats:
        result = gradient.copy()
        shares = []
        for step, change, seen in reversed(self._pairs):
            shares.append(step @ result / seen)
            result -= shares[-1] * change
        result = self._preconditioned(result)
        if self._pairs:
            _, change, seen = self._pairs[-1]
            result *= seen / (change @ self._preconditioned(change))
        for (step, change, seen), share in zip(self._pairs, reversed(shares), strict=True):
            result += (share - change @ result / seen) * step
        return result

    def _preconditioned(self, vector: Floats) -> Floats:
        result = vector * self._inverse
        if self._axes is not None:
            result[:-1] = self._axes @ (vector[:-1] @ self._axes * self._inverse[:-1])
        return result
