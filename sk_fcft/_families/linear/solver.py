"""The iteration: one pass over the rows moves every column that is still being solved."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.hessians import Hessians
from sk_fcft._families.linear.lbfgs import LimitedMemorySteps
from sk_fcft._families.linear.line_search import step_lengths
from sk_fcft._families.linear.losses import SQUARED_ERROR
from sk_fcft._families.linear.matrix import SMALL_CELLS
from sk_fcft._families.linear.newton import NewtonSteps
from sk_fcft._families.linear.objective import OVERFLOW, Objective, in_chunks
from sk_fcft._procedure.arrays import Floats

# A Hessian costs n_features times as much per row as a gradient, and its factor n_features³.
NEWTON_FEATURES = 256
_NEWTON_FEATURES_IF_SMALL = 1024
_WHITENED_FEATURES = 2048
# An iteration that leaves more than this share of the decrement calls for a new Hessian.
_GOOD_PROGRESS = 0.1


def new_columns(objective: Objective, l2: float, l1: float) -> list[Column]:
    """Set up the problem of each output, its loss smoothed as widely as the residuals spread."""
    columns = []
    for output in range(objective.n_outputs):
        point, width, value = objective.start(output)
        columns.append(
            Column(
                output,
                l2,
                l1,
                width=width,
                own_width=objective.loss.own_width,
                point=point,
                floor=1e-6 * value,
            )
        )
    return columns


def uses_newton(objective: Objective) -> bool:
    """Return whether explicit Hessians are affordable."""
    matrix = objective.matrix
    small = matrix.n_rows * matrix.n_features <= SMALL_CELLS
    return matrix.n_features <= (_NEWTON_FEATURES_IF_SMALL if small else NEWTON_FEATURES)


def solve(
    objective: Objective,
    columns: Sequence[Column],
    gap: float,
    out_of_time: Callable[[], bool] = lambda: False,
) -> None:
    """Iterate on each column until its relative gap is at most `gap`, it stalls, or time is up.

    Raises
    ------
    NumericalError
        If the data are so large that the objective overflows.
    """
    with np.errstate(over="ignore", invalid="ignore"), blas_threads(objective):
        while active := [c for c in columns if not (c.is_stalled or c.relative_gap <= gap)]:
            _iterate(objective, active)
            if out_of_time():
                return


def blas_threads(objective: Objective) -> AbstractContextManager[object]:
    """Keep BLAS on one thread for narrow blocks, which are multiplied before others can start."""
    # The limit is the whole process's, so threads that set it could restore it out of order.
    if uses_newton(objective) and threading.current_thread() is threading.main_thread():
        limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
        return limit
    return nullcontext()


_thread_pools = cache(ThreadpoolController)


def _iterate(objective: Objective, columns: Sequence[Column]) -> None:
    for column in columns:
        column.narrow_if_solved()
    searched = {column for column in columns if column.needs_search}
    points = _trial_points(objective, columns)
    # Columns that differ only in their penalty start from the same point, and can share a row.
    keys = [column.output if column.n_iterations == 0 else column for column in columns]
    places = {key: place for place, key in enumerate(keys)}
    firsts = list(places.values())
    rows = {key: row for row, key in enumerate(places)}
    row_of = {column: rows[key] for column, key in zip(columns, keys, strict=True)}
    margins = objective.room_for_margins(len(firsts))
    values, gradients, smoothing_gaps = objective.evaluate(
        points[firsts], *_settings([columns[place] for place in firsts]), margins
    )

    noise = 16 * float(np.finfo(objective.matrix.dtype).eps)
    moved = []
    stale = []
    for point, column in zip(points, columns, strict=True):
        row = row_of[column]
        trial = point.copy(), float(values[row]), gradients[row], float(smoothing_gaps[row])
        if column.consider(*trial, noise):
            moved.append(column)
            if not _aim_as_before(objective, column):
                stale.append(column)
        elif column in searched:
            column.steps = margins = None
            stale.append(column)
    if stale:
        _renew_curvature(objective, columns=stale, margins=margins, row_of=row_of)
    for column in moved:
        column.update_gap()


def _trial_points(objective: Objective, columns: Sequence[Column]) -> Floats:
    """Take a whole step, or where the last one was not near that length, search."""
    lengths = {column: 1.0 for column in columns if column.gradient is not None}
    to_search = [column for column in lengths if column.needs_search]
    for chunk in in_chunks(to_search, 2 * objective.matrix.n_rows):
        for column, length in zip(chunk, step_lengths(objective, chunk), strict=True):
            lengths[column] = length
            column.needs_search = not 0.8 < length < 1.25
    points = np.array([column.point for column in columns])
    for point, column in zip(points, columns, strict=True):
        if column in lengths and column.direction is not None:
            point += lengths[column] * column.direction
    return points


def _aim_as_before(objective: Objective, column: Column) -> bool:
    """Choose a direction from the curvature at hand, and say whether that is good enough."""
    before = column.decrement
    if column.steps is None or math.isinf(before):
        return False
    column.aim()
    if objective.loss == SQUARED_ERROR:
        return True
    if isinstance(column.steps, NewtonSteps):
        return column.decrement <= _GOOD_PROGRESS * before and not column.needs_search
    return column.n_iterations.bit_count() > 1


def _renew_curvature(
    objective: Objective,
    columns: Sequence[Column],
    margins: Floats | None,
    row_of: Mapping[Column, int],
) -> None:
    """Measure the curvature at each column's point, whose margins may be at hand, and aim."""
    curvatures = _curvatures(objective, columns, margins, row_of=row_of)
    if uses_newton(objective):
        rounding = 1e-13 if objective.matrix.dtype == np.float64 else 1e-7
        hessians = Hessians(objective)
        for column, curvature in curvatures:
            # Slow progress may be the fault of the sample, so that grows until it is all the rows.
            effort = 2 ** min(column.n_steps_at_width // 6, 20)
            column.steps = NewtonSteps(hessians.of(curvature, effort), column.l2, rounding)
    else:
        for column, curvature in curvatures:
            _precondition(objective, column, float(curvature.mean()))
    for column in columns:
        column.aim()


def _curvatures(
    objective: Objective,
    columns: Sequence[Column],
    margins: Floats | None,
    row_of: Mapping[Column, int],
) -> Iterator[tuple[Column, Floats]]:
    by_output = sorted(columns, key=lambda column: column.output)
    # The arithmetic takes several arrays of a chunk's size, so chunks are small if they can be.
    for chunk in in_chunks(by_output, objective.matrix.n_rows * (4 if margins is None else 64)):
        if margins is None:
            own = objective.margins(np.array([column.point for column in chunk]))
        else:
            own = margins[[row_of[column] for column in chunk]]
        _, curvatures = objective.derivatives(own, slice(None), *_settings(chunk))
        yield from zip(chunk, curvatures, strict=True)


def _precondition(objective: Objective, column: Column, curvature: float) -> None:
    """Guess the Hessian as if every row had the mean curvature."""
    matrix = objective.matrix
    # Whitening mixes the weights, which an L1 penalty treats one by one.
    if matrix.is_sparse or column.l1 or matrix.n_features > _WHITENED_FEATURES:
        spread = objective.spread
        axes = None
    else:
        spread, axes = objective.principal_axes
    diagonal = np.append(curvature * spread + column.l2, curvature)
    if not np.isfinite(diagonal).all():
        raise NumericalError(OVERFLOW)
    if isinstance(column.steps, LimitedMemorySteps):
        column.steps.precondition(diagonal, axes)
    else:
        column.steps = LimitedMemorySteps(diagonal, axes)


def _settings(columns: Sequence[Column]) -> tuple[np.ndarray, Floats]:
    outputs = np.array([column.output for column in columns])
    return outputs, np.array([column.width for column in columns])
