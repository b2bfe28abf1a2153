"""Solve multinomial logistic regression along a path of penalties.

A vector here is every class's weights, and then every class's margin at the centre of the rows.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.lbfgs import LimitedMemorySteps
from sk_fcft._families.linear.methods import MULTINOMIAL_NEWTON_WEIGHTS
from sk_fcft._families.linear.newton import NewtonSteps
from sk_fcft._families.linear.objective import OVERFLOW, Objective
from sk_fcft._families.linear.templates import Solution
from sk_fcft._families.linear.training import Training
from sk_fcft._procedure.arrays import Floats

# Sampling m rows leaves a Hessian a relative error of about 2·sqrt(n_weights / m).
_ROWS_PER_WEIGHT = 32
_BLOCK_CELLS = 2**18
# An iteration that leaves more than this share of the decrement calls for a new Hessian.
_GOOD_PROGRESS = 0.3
_MOST_ITERATIONS = 5000
_MOST_HALVINGS = 40
# The gains of this many L-BFGS steps stand for what is left, as one step can crawl.
_RECENT = 10


def solve_multinomial(
    training: Training,
    penalties: Sequence[tuple[float, float]],
    gap: float,
) -> list[Solution]:
    """Solve for each (l2, l1) to within a share `gap`, from the solution before it."""
    softmax = _Softmax(training.objective)
    solutions = []
    points = softmax.start
    with np.errstate(over="ignore", invalid="ignore"):
        for l2, l1 in penalties:
            points, n_iterations = softmax.minimise(points, l2, l1, gap)
            solution = training.solution(points, n_iterations)
            # A shift of all the intercepts changes nothing. scikit-learn's add up to zero.
            solution.intercepts[:] -= solution.intercepts.mean()
            solutions.append(solution)
    return solutions


class _Softmax:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._matrix = objective.matrix
        self._n_classes = objective.n_outputs
        n_rows = objective.matrix.n_rows
        signs, weights = objective.labels(slice(None), np.arange(self._n_classes))
        self._classes = signs.argmax(axis=0)
        self._shares = (np.ones(n_rows) if weights is None else weights) / n_rows
        self._chances = np.empty((self._n_classes, n_rows))
        self._hessian: Floats | None = None
        self.start: Floats = np.zeros((self._n_classes, self._matrix.n_features + 1))
        if objective.fit_intercept:
            self.start[:, -1] = np.log(np.bincount(self._classes, self._shares) + 1e-12)

    def minimise(self, points: Floats, l2: float, l1: float, gap: float) -> tuple[Floats, int]:
        n = self._n_classes
        vector = np.append(points[:, :-1], points[:, -1])
        value, gradient = self._evaluate(vector, l2, l1)
        steps = self._steps(l2, 0)
        values = [value]
        before = np.inf
        effort = 0
        for count in range(1, _MOST_ITERATIONS + 1):
            direction, promised = self._aim(steps, vector, gradient, l1=l1)
            is_newton = isinstance(steps, NewtonSteps)
            if is_newton and promised > max(_GOOD_PROGRESS * before, 2 * gap * value):
                effort += 1
                steps = self._steps(l2, effort)
                direction, promised = self._aim(steps, vector, gradient, l1=l1)
            recent = (
                0 if is_newton else values[-min(_RECENT, count)] - value if count > 1 else np.inf
            )
            if promised <= 0 or max(promised / 2, recent) <= gap * value:
                break
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = vector + length * direction
                trial_value, trial_gradient = self._evaluate(trial, l2, l1)
                if trial_value <= value - 1e-2 * length * promised:
                    break
            else:
                if promised > np.sqrt(gap) * value:
                    raise NumericalError("The multinomial problem is too ill-conditioned.")
                break  # Rounding hides what is left.
            steps.learn(trial - vector, trial_gradient - gradient)
            vector = trial
            value = trial_value
            gradient = trial_gradient
            before = promised
            values.append(value)
        else:
            raise NumericalError("The multinomial problem is too ill-conditioned.")
        return np.column_stack([vector[:-n].reshape(n, -1), vector[-n:]]), count

    def _aim(
        self, steps: NewtonSteps | LimitedMemorySteps, vector: Floats, gradient: Floats, l1: float
    ) -> tuple[Floats, float]:
        """Return a direction, and the fall in value that its slope promises."""
        direction = steps.direction(vector, gradient, l1)
        growth = (np.abs(vector + direction) - np.abs(vector))[: -self._n_classes].sum()
        promised = -float(gradient @ direction + l1 * growth)
        if not np.isfinite(promised):
            raise NumericalError(OVERFLOW)
        return direction, promised

    def _evaluate(self, vector: Floats, l2: float, l1: float) -> tuple[float, Floats]:
        """Return the value, and the gradient of all but the L1 term. The probabilities are kept."""
        n = self._n_classes
        centre = self._objective.centre
        weights = vector[:-n].reshape(n, -1)
        intercepts = (vector[-n:] - weights @ centre)[:, np.newaxis]
        value = 0.0
        by_weight = l2 * weights
        by_intercept = np.zeros(n)
        for span, block, margins in self._matrix.products(weights):
            own = (self._classes[span], np.arange(margins.shape[1]))
            shares = self._shares[span]
            margins += intercepts
            margins -= margins.max(axis=0)
            chances = np.exp(margins, out=self._chances[:, span])
            totals = chances.sum(axis=0)
            value += (np.log(totals) - margins[own]) @ shares
            chances /= totals
            slopes = chances * shares
            slopes[own] -= shares
            by_weight += slopes @ block
            by_intercept += slopes.sum(axis=1)
        by_weight -= np.outer(by_intercept, centre)
        value += 0.5 * l2 * np.square(weights).sum() + l1 * np.abs(weights).sum()
        return float(value), np.append(by_weight, by_intercept * self._objective.fit_intercept)

    def _steps(self, l2: float, effort: int) -> NewtonSteps | LimitedMemorySteps:
        """Measure the curvature at the last point evaluated; at no `effort`, reuse the last."""
        n = self._n_classes
        if n * self._matrix.n_features > MULTINOMIAL_NEWTON_WEIGHTS:
            curvature = (self._chances * (1 - self._chances)) @ self._shares
            diagonal = np.append(np.outer(curvature, self._objective.spread) + l2, curvature)
            return LimitedMemorySteps(diagonal, None, n)
        if effort or self._hessian is None:
            # Slow progress may be the fault of the sample, so that grows until it is all the rows.
            self._hessian = self._sample_hessian(2 ** (effort // 2))
        return NewtonSteps(self._hessian, l2, rounding=1e-13, n_intercepts=n)

    def _sample_hessian(self, effort: int) -> Floats:
        n = self._n_classes
        width = self._matrix.n_features + 1
        objective = self._objective
        importance = (1 - np.square(self._chances).sum(axis=0) + 1e-12) * self._shares
        rows, chance = objective.sample_rows(importance, _ROWS_PER_WEIGHT * n * width * effort)
        hessian = np.zeros((n, width, n, width))
        size = max(64, _BLOCK_CELLS // (n * width))
        for start in range(0, len(rows), size):
            own = rows[start : start + size]
            block = self._matrix.take(own)
            block = (block.toarray() if sparse.issparse(block) else block) - objective.centre
            roots = np.sqrt(self._shares[own] / chance[own])[:, np.newaxis]
            block = np.column_stack([block * roots, roots])
            by_class = (self._chances[:, own].T[:, :, np.newaxis] * block[:, np.newaxis]).reshape(
                len(own), -1
            )
            hessian -= (by_class.T @ by_class).reshape(hessian.shape)
            hessian[np.arange(n), :, np.arange(n)] += (by_class.T @ block).reshape(n, width, width)
        places = np.arange(n * width).reshape(n, width)
        order = np.append(places[:, :-1], places[:, -1])
        flat = hessian.reshape(n * width, -1)[np.ix_(order, order)]
        if objective.fit_intercept:
            # This pins the intercepts' common shift.
            flat[-n:, -n:] += flat[-n:, -n:].trace() / n**2
        else:
            flat[-n:] = 0
            flat[:, -n:] = 0
            flat[-n:, -n:] = np.eye(n)
        return np.asarray(flat)
