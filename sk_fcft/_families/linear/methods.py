"""Which method solves a problem, and whether that beats the estimator's own `fit`.

Only shapes, the loss and the penalty decide. examples/benchmarks/linear_sweep.py tests the rule.
"""

from dataclasses import dataclass
from typing import Literal

from sk_fcft._families.linear.losses import SQUARED_ERROR, Kink
from sk_fcft._families.linear.matrix import SMALL_CELLS
from sk_fcft._families.linear.problems import Problem
from sk_fcft._families.linear.solver import NEWTON_FEATURES

Method = Literal["columns", "least squares", "multinomial", "dual"]

# A Gram matrix of this many columns takes 32 MB, and a tenth of a second to factor.
_GRAM_FEATURES = 2048
# A kernel of this many rows takes 288 MB.
_KERNEL_ROWS = 6000
# With more rows per column than this, few are fitted exactly, and the dual solver crawls.
_DUAL_ROWS_PER_FEATURE = 8
# Under this many values a solver that converges does so in milliseconds, and is as good.
_LEAST_CELLS = 2**16
# With this many rows per weight, a problem is well enough conditioned for a few passes to solve.
_TALL = 20
MULTINOMIAL_NEWTON_WEIGHTS = 1024


class NotWorthItError(Exception):
    """The candidates' own `fit` is the faster."""


@dataclass(frozen=True)
class Shape:
    """The training rows: their number, columns, stored values, and the outputs to be fitted."""

    n_rows: int
    n_features: int
    n_cells: int
    is_sparse: bool
    n_outputs: int


def choose_method(problem: Problem, shape: Shape) -> Method:
    """Pick the fastest way to the minimum."""
    n_rows, width = shape.n_rows, shape.n_features
    if problem.couples_classes and shape.n_outputs > 1:
        return "multinomial"
    penalised = problem.l2 + problem.l1 > 0
    if problem.loss == SQUARED_ERROR and penalised and width <= min(_GRAM_FEATURES, n_rows):
        return "least squares"
    is_svm = problem.loss == Kink(False, 1.0) and problem.l2 > 0 == problem.l1 and problem.intercept
    wide = min(width, n_rows) > NEWTON_FEATURES and n_rows <= _DUAL_ROWS_PER_FEATURE * width
    if is_svm and wide and not shape.is_sparse and n_rows <= _KERNEL_ROWS:
        return "dual"
    return "columns"


def pays(method: Method, problem: Problem, shape: Shape) -> bool:
    """Tell whether `method` is expected to be faster than racing the estimator's own `fit`."""
    n_rows, width = shape.n_rows, shape.n_features
    if not problem.is_sgd and shape.n_cells < _LEAST_CELLS:
        return False
    if method == "multinomial":
        n_weights = shape.n_outputs * width
        return n_weights <= MULTINOMIAL_NEWTON_WEIGHTS and n_rows >= _TALL * n_weights
    if method != "columns":
        return True
    if width <= NEWTON_FEATURES or (problem.is_sgd and n_rows * width <= SMALL_CELLS):
        return True
    is_smooth = not isinstance(problem.loss, Kink) and problem.l1 == 0
    return is_smooth and n_rows >= _TALL * width
