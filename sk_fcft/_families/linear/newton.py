"""Steps from an explicit Hessian, for problems with few columns."""

import numpy as np
from scipy.linalg.lapack import dposv

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.objective import OVERFLOW
from sk_fcft._procedure.arrays import Floats


class NewtonSteps:
    """One model's Hessian, kept up by BFGS updates between two samplings.

    The last `n_intercepts` entries of a point are not penalised.
    """

    def __init__(self, hessian: Floats, l2: float, rounding: float, n_intercepts: int = 1) -> None:
        self._hessian = hessian.copy()
        self._rounding = rounding
        self._n_weights = len(hessian) - n_intercepts
        self._add_to_diagonal(l2 * (np.arange(len(hessian)) < self._n_weights))
        # Collinear columns, and ones that no curved row touches, would leave it singular.
        diagonal = self._hessian.diagonal()
        self._add_to_diagonal(rounding * np.where(diagonal > 0, diagonal, diagonal.max() or 1))

    def learn(self, step: Floats, gradient_change: Floats) -> None:
        """Match the curvature seen along a step."""
        expected_change = self._hessian @ step
        seen = step @ gradient_change
        expected = step @ expected_change
        if seen > 1e-3 * expected > 0:
            self._hessian += gradient_change[:, np.newaxis] * (gradient_change / seen)
            self._hessian -= expected_change[:, np.newaxis] * (expected_change / expected)

    def direction(self, point: Floats, gradient: Floats, l1: float) -> Floats:
        """Return the step to the minimum of the quadratic model plus the L1 penalty."""
        ridge = self._rounding
        while ridge < 1e6:
            try:
                if l1 == 0:
                    return _solve(self._hessian, -gradient)
                return (
                    _lasso_minimum(self._hessian, gradient, start=point, l1=l1, n=self._n_weights)
                    - point
                )
            except np.linalg.LinAlgError:
                ridge *= 100
                diagonal = np.abs(self._hessian.diagonal())
                self._add_to_diagonal(ridge * (diagonal + ridge * diagonal.max()))
        raise NumericalError(OVERFLOW)

    def _add_to_diagonal(self, values: Floats) -> None:
        self._hessian.flat[:: len(self._hessian) + 1] += values


def _solve(hessian: Floats, right: Floats) -> Floats:
    _, solution, failed = dposv(hessian, right)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(solution)


def _lasso_minimum(hessian: Floats, gradient: Floats, start: Floats, l1: float, n: int) -> Floats:
    """Minimise a quadratic about `start` plus an L1 penalty on the first `n` entries.

    An active-set method: solve with the signs fixed, stop at zero where a weight would cross it,
    and at each minimum release the zeros whose slope exceeds the penalty.
    """

    def model(point: Floats) -> float:
        step = point - start
        return float(step @ (gradient + 0.5 * hessian @ step) + l1 * np.abs(point[:n]).sum())

    point = start.copy()
    at_minimum = False
    for _ in range(4 * len(start) + 20):
        slope = gradient + hessian @ (point - start)
        signs = np.sign(point)
        released = (point == 0) & (np.abs(slope) > l1 * (1 + 1e-10)) & at_minimum
        released[n:] = False
        if at_minimum and not released.any():
            break
        # Releasing all at once would solve for many weights that end at zero.
        room = max(8, np.count_nonzero(point) // 2)
        released[np.argsort(-np.abs(slope) * released)[room:]] = False
        signs[released] = -np.sign(slope[released])
        signs[n:] = 0
        while True:
            free = np.append(np.flatnonzero(signs), np.arange(n, len(point)))
            step = np.zeros_like(point)
            step[free] = _solve(hessian[np.ix_(free, free)], -(slope + l1 * signs)[free])
            backwards = released & (step * signs < 0)
            if not backwards.any():
                break
            signs[backwards] = 0
        if at_minimum and not signs[released].any():
            break
        crossing = (point + step) * signs < 0
        at_minimum = not crossing.any()
        if at_minimum:
            point += step
            continue
        lengths = -point[crossing] / step[crossing]
        stopped = point + lengths.min() * step
        stopped[np.flatnonzero(crossing)[lengths.argmin()]] = 0
        point = min(stopped, np.where(crossing, 0, point + step), key=model)
    return point
