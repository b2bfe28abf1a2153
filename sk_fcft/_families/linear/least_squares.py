"""Solve squared error for any penalty from the rows' second moments, which folds share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from sk_fcft._data.rows import Rows, count_rows
from sk_fcft._families.declined import DeclinedError, NumericalError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.newton import NewtonSteps
from sk_fcft._families.linear.objective import OVERFLOW, Objective
from sk_fcft._families.linear.templates import Solution
from sk_fcft._families.linear.training import Training, make_objective, read_target
from sk_fcft._procedure.arrays import Floats, Indices

_BLOCK_ROWS = 2048
# Subtracting the validation rows' moments from everyone's may cost at most half the digits.
_MOST_CANCELLATION = 1e8
# Each step solves the problem but for the small ridge that keeps its Hessian invertible.
_ROUNDING = 1e-15
_MOST_STEPS = 50
_SOLVED = 1e-16
# The Gram matrix may be off by this share along the solution. That moves R² by its square.
_MOST_ROUNDING = 1e-2
_LOST_DIGITS = "The Gram matrix has lost digits that the solution needs."


@dataclass(frozen=True)
class Moments:
    """Weighted sums over rows of v·vᵀ and of v·targetᵀ, for v = (row - centre, 1)."""

    gram: Floats
    cross: Floats
    centre: Floats

    @classmethod
    def of(cls, objective: Objective, positions: Indices) -> Self:
        """Add up some of an objective's rows."""
        matrix = objective.matrix
        centre = objective.centre
        outputs = np.arange(objective.n_outputs)
        targets, weights = objective.labels(slice(None), outputs)
        targets = np.atleast_2d(targets)[:, positions].T
        weights = np.ones(len(positions)) if weights is None else weights[positions]
        if weights.ndim != 1:
            raise DeclinedError("The outputs weigh the rows differently, so no Gram matrix serves.")
        weighted = targets * weights[:, np.newaxis]
        if matrix.is_sparse:
            cross = matrix.take(positions).T @ weighted - np.outer(centre, weighted.sum(axis=0))
            return cls(
                matrix.gram(positions, weights, centre),
                np.vstack([cross, weighted.sum(axis=0)]),
                centre,
            )
        # With the targets as further columns, one product gives both sums.
        width = matrix.n_features
        roots = np.sqrt(weights)[:, np.newaxis]
        block = np.empty((min(_BLOCK_ROWS, len(positions)), width + 1 + len(outputs)))
        total = np.zeros((block.shape[1],) * 2)
        for start in range(0, len(positions), _BLOCK_ROWS):
            span = slice(start, start + _BLOCK_ROWS)
            own = block[: len(positions[span])]
            np.subtract(matrix.take(positions[span]), centre, out=own[:, :width])
            own[:, width] = 1
            own[:, width + 1 :] = targets[span]
            if np.any(roots[span] != 1):
                own *= roots[span]
            total += own.T @ own
        return cls(total[: width + 1, : width + 1], total[: width + 1, width + 1 :], centre)


def solve_least_squares(
    fold: Fold, training: Training, penalties: Sequence[tuple[float, float]]
) -> list[Solution]:
    """Solve for each (l2, l1), each from the one before."""
    objective = training.objective
    with np.errstate(over="ignore", invalid="ignore"):
        moments = fold.features.derive(
            ("moments", fold.key, training.problem.objective), lambda: _moments(fold, training)
        )
    hessian = moments.gram / objective.matrix.n_rows
    cross = moments.cross / objective.matrix.n_rows
    if not (np.isfinite(hessian).all() and np.isfinite(cross).all()):
        raise NumericalError(OVERFLOW)
    # What rounding may have added to each column's spread. Sparse rows are centred only after they
    # have been multiplied, which costs a column with a large mean that many digits.
    rounding = np.finfo(float).eps * np.abs(hessian.diagonal()[:-1])
    if objective.matrix.is_sparse:
        rounding += hessian[-1, -1] * objective.least_spread
        blurred = np.flatnonzero(_MOST_ROUNDING * hessian.diagonal()[:-1] < rounding)
        if (
            blurred.size
            and np.ptp(objective.matrix.take(slice(None))[:, blurred].toarray(), 0).any()
        ):
            raise NumericalError(_LOST_DIGITS)
    if not objective.fit_intercept:
        hessian[-1] = 0
        hessian[:, -1] = 0
        hessian[-1, -1] = 1
        cross[-1] = 0

    points = np.zeros((objective.n_outputs, len(hessian)))
    solutions = []
    points[:, -1] = cross[-1] / hessian[-1, -1]
    # Gains are measured against the loss of a constant, or for a constant target, its rounding.
    constants = [objective.start(output)[2] for output in range(objective.n_outputs)]
    scales = constants + np.finfo(float).eps * points[:, -1] ** 2
    # Only the steps use this Hessian. The gradient, and so the minimum, does without the rounding.
    invertible = hessian + np.diag(np.append(rounding, 0))
    for l2, l1 in penalties:
        steps = NewtonSteps(invertible, l2, _ROUNDING)
        counts = []
        gaps = []
        for output, point in enumerate(points):
            count, gap = _descend(
                steps,
                hessian,
                cross=cross[:, output],
                point=point,
                l2=l2,
                l1=l1,
                scale=scales[output],
                rounding=rounding,
            )
            counts.append(count)
            gaps.append(gap)
        if np.any(np.square(points[:, :-1]) @ rounding > _MOST_ROUNDING * scales):
            raise NumericalError(_LOST_DIGITS)
        moved = points.copy()
        moved[:, -1] += points[:, :-1] @ (objective.centre - moments.centre)
        solutions.append(training.solution(moved, max(counts), max(gaps)))
    return solutions


def _descend(
    steps: NewtonSteps,
    hessian: Floats,
    cross: Floats,
    point: Floats,
    l2: float,
    l1: float,
    scale: float,
    rounding: Floats,
) -> tuple[int, float]:
    """Move `point` to the minimum. Give the number of steps, and the fall in value at the last."""
    last = np.inf
    for count in range(1, _MOST_STEPS + 1):
        gradient = hessian @ point - cross
        gradient[:-1] += l2 * point[:-1]
        step = steps.direction(point, gradient, l1)
        gain = -(gradient @ step + l1 * (np.abs(point + step) - np.abs(point))[:-1].sum()) / 2
        point += step
        # A step that gains no less than half of the one before is chasing rounding errors.
        noise = max(np.sqrt(_SOLVED) * scale, np.square(point[:-1]) @ rounding)
        if gain <= _SOLVED * scale or last / 2 < gain <= noise:
            return count, max(float(gain), 0.0)
        last = gain
    raise NumericalError("The least squares problem is too ill-conditioned.")


def _moments(fold: Fold, training: Training) -> Moments:
    """Give the training rows' moments: if they are all but the validation rows, by subtraction."""
    objective = training.objective
    problem = training.problem
    held_out = fold.held_out
    n_rows = count_rows(fold.train.X) or 0
    same_rows = not (
        fold.features.fitted or sparse.issparse(training.numeric) or problem.class_weight
    )
    if same_rows and (held_out is None or _is_partition(fold.train, held_out, n_rows)):

        def everyone() -> tuple[Objective, Moments]:
            classes, y = read_target(fold.train.y, classes=training.classes is not None)
            matrix = Matrix(training.numeric, np.arange(n_rows), single=False)
            whole, _ = make_objective(
                problem, matrix, classes, y=y, params=fold.candidate.last_params
            )
            return whole, Moments.of(whole, np.arange(n_rows))

        key = "moments", fold.key, problem.intercept, training.classes is None
        whole, total = fold.share(key, everyone)
        if held_out is None:
            return total
        if training.classes is None or len(training.classes) == max(whole.n_outputs, 2):
            left_out = Moments.of(whole, held_out.places)
            gram = total.gram - left_out.gram
            # An outlier among the validation rows also drags the centre away from the others.
            spreads = gram.diagonal()[:-1] - gram[-1, :-1] ** 2 / gram[-1, -1]
            if np.all(spreads * _MOST_CANCELLATION >= total.gram.diagonal()[:-1]):
                return Moments(gram, total.cross - left_out.cross, total.centre)
    return Moments.of(objective, np.arange(objective.matrix.n_rows))


def _is_partition(train: Rows, held_out: Rows, n_rows: int) -> bool:
    if train.index is None or held_out.index is None or train.size + held_out.size != n_rows:
        return False
    return bool(np.bincount(np.append(train.index, held_out.index)).max() == 1)
