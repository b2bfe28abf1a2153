"""The solver's state for one output of one candidate: a column of the weight matrix."""

import math
from dataclasses import dataclass, field

import numpy as np

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.lbfgs import LimitedMemorySteps
from sk_fcft._families.linear.newton import NewtonSteps
from sk_fcft._families.linear.objective import OVERFLOW
from sk_fcft._procedure.arrays import Floats

_NARROWING = 4.0
_PATIENCE = 8
_MOST_ITERATIONS = 10_000


@dataclass(eq=False)
class Column:
    """A convex problem, and how far it has been solved.

    Attributes
    ----------
    output, l2, l1
        Which output it fits, and the penalty ``l2 / 2 · ‖w‖² + l1 · ‖w‖₁``.
    width, own_width : float
        The present smoothing of the loss, and the loss's own.
    point, value, gradient
        The solution, its penalised value, and the gradient of all but the L1 term. The gradient
        is None until the point has been evaluated at the present width.
    floor : float
        A value that counts as nothing, for problems that can be fitted perfectly.
    direction, decrement
        The next step, and the fall in value that its slope promises.
    gap : float
        The estimated distance of the value from the optimal one.
    """

    output: int
    l2: float
    l1: float
    width: float
    own_width: float
    point: Floats
    floor: float
    value: float = math.inf
    gradient: Floats | None = None
    direction: Floats | None = None
    decrement: float = math.inf
    smoothing_gap: float = 0.0
    gap: float = math.inf
    steps: NewtonSteps | LimitedMemorySteps | None = None
    needs_search: bool = False
    n_iterations: int = 0
    _values: list[float] = field(default_factory=list)
    _lowest_decrement: float = math.inf
    _n_idle: int = 0
    _wider_solution: Floats | None = None

    @property
    def relative_gap(self) -> float:
        """The gap as a share of the value; of a floor, where the value itself tends to zero."""
        return 0.0 if self.gap <= 0 else self.gap / (min(self.value, 1e300) + self.floor + 1e-300)

    @property
    def n_steps_at_width(self) -> int:
        """The steps taken since the smoothing was last narrowed."""
        return len(self._values)

    @property
    def is_stalled(self) -> bool:
        """Whether iterating has stopped helping."""
        return self._n_idle >= _PATIENCE or self.n_iterations >= _MOST_ITERATIONS

    def penalty(self, point: Floats) -> float:
        """Compute the penalty of a point."""
        weights = point[:-1]
        l1_term = self.l1 * np.abs(weights).sum() if self.l1 else 0.0
        return float(0.5 * self.l2 * (weights @ weights) + l1_term)

    def consider(
        self, point: Floats, loss: float, gradient: Floats, smoothing_gap: float, noise: float
    ) -> bool:
        """Move to a trial point if it is better, and say whether it was."""
        self.n_iterations += 1
        value = loss + self.penalty(point)
        gradient = gradient.copy()
        gradient[:-1] += self.l2 * point[:-1]
        if self.gradient is None:
            if not math.isfinite(value):
                raise NumericalError(OVERFLOW)
        else:
            step = point - self.point
            promised = -self._slope(self.gradient, step)
            # Near the optimum values differ by rounding only, and the slope has to decide.
            level = (
                value <= self.value * (1 + noise) and self._slope(gradient, step) <= promised / 2
            )
            self._n_idle = 0 if value < self.value * (1 - noise) else self._n_idle + 1
            if not (level or value < self.value - 1e-2 * max(promised, 0)):
                self.needs_search = True
                return False
            if self.steps is not None:
                self.steps.learn(step, gradient - self.gradient)
        self.point = point
        self.value = value
        self.gradient = gradient
        self.smoothing_gap = min(smoothing_gap, value)  # No objective is negative.
        self._values.append(value)
        return True

    def aim(self) -> None:
        """Choose the next direction."""
        assert self.steps is not None
        assert self.gradient is not None
        self.direction = self.steps.direction(self.point, self.gradient, self.l1)
        self.decrement = max(-self._slope(self.gradient, self.direction), 0.0)
        if not math.isfinite(self.decrement):
            raise NumericalError(OVERFLOW)

    def update_gap(self) -> None:
        """Estimate the gap."""
        left = self.decrement / 2
        if isinstance(self.steps, LimitedMemorySteps) and left > 0:
            # These steps can crawl, so the promise of one says little. What recent ones gained
            # is about what was left before them.
            n_recent = max(4, self.n_iterations // 5)
            if len(self._values) > n_recent:
                left = max(left, self._values[-n_recent - 1] - self.value)
            else:
                left = max(left, min(self.gap - self.smoothing_gap, self.value))
        self.gap = left + self.smoothing_gap
        if self.decrement < self._lowest_decrement / 2:
            self._lowest_decrement = self.decrement
            self._n_idle = 0

    def narrow_if_solved(self) -> None:
        """Once smoothing is most of the gap, narrow it, and guess where the solution moves."""
        left = self.gap - self.smoothing_gap
        # Newton's method can afford to follow the path closely, and loses its way otherwise.
        share = 1e-3 if isinstance(self.steps, NewtonSteps) else 0.05
        if self.gradient is None or left >= share * min(self.smoothing_gap, self.value):
            return
        width = max(self.width / _NARROWING, self.own_width)
        solution = self.point
        if self._wider_solution is not None:
            # While the same rows stay in the quadratic zone, the solution is linear in the width.
            share = (self.width - width) / (self.width * (_NARROWING - 1))
            self.point = solution + share * (solution - self._wider_solution)
            if self.l1:
                self.point[:-1][self.point[:-1] * solution[:-1] <= 0] = 0
        self.width = width
        self._wider_solution = solution
        self.gradient = None
        self.decrement = self._lowest_decrement = math.inf
        self._values = []
        self._n_idle = 0

    def _slope(self, gradient: Floats, step: Floats) -> float:
        """Return the first-order change in value over a step from the present point."""
        slope = float(gradient @ step)
        if self.l1:
            weights = self.point[:-1]
            slope += self.l1 * float((np.abs(weights + step[:-1]) - np.abs(weights)).sum())
        return slope
