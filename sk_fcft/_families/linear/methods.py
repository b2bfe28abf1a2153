"""Which method solves a problem, and whether that beats the estimator's own `fit`.

Only shapes, the loss and the penalty decide.
examples/benchmarks/speed/linear_sweep.py tests the rule.
"""

from dataclasses import dataclass
from typing import Literal

from sk_fcft._families.linear.losses import SQUARED_ERROR, Kink
from sk_fcft._families.linear.problems import Problem
from sk_fcft._families.linear.solver import NEWTON_FEATURES

Method = Literal["columns", "least squares", "multinomial"]

# A Gram matrix of this many columns takes 32 MB, and a tenth of a second to factor.
_GRAM_FEATURES = 2048
# Under this many values a solver that converges does so in milliseconds, and is as good.
LEAST_CELLS = 2**16
# With this many rows per weight, a problem is well enough conditioned for a few passes to solve.
_TALL = 20
# A kink takes ten times the passes, so it needs that many more rows over which to spread Hessians.
_TALL_FOR_KINKS = 200
# A Gram matrix costs about as much as one fit by coordinate descent per this many columns.
_GRAM_FEATURES_PER_FIT = 64
# A Hessian of this many weights takes a hundredth of a second to factor.
MULTINOMIAL_NEWTON_WEIGHTS = 1024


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
    n_rows = shape.n_rows
    width = shape.n_features
    if problem.couples_classes and shape.n_outputs > 1:
        return "multinomial"
    penalised = problem.l2 + problem.l1 > 0
    if problem.loss == SQUARED_ERROR and penalised and width <= min(_GRAM_FEATURES, n_rows):
        return "least squares"
    return "columns"


def pays(method: Method, problem: Problem, shape: Shape, n_candidates: int) -> bool:
    """Return whether `method` is expected to be faster than racing the estimators' own `fit`."""
    n_rows = shape.n_rows
    width = shape.n_features
    if shape.n_cells < LEAST_CELLS:
        return False
    if method == "multinomial":
        n_weights = shape.n_outputs * width
        return n_weights <= MULTINOMIAL_NEWTON_WEIGHTS and n_rows >= _TALL * n_weights
    if method == "least squares" and shape.is_sparse:
        # Its Gram matrix takes as many passes as a row has values.
        return width <= NEWTON_FEATURES and shape.n_cells <= n_candidates * n_rows
    if method == "least squares":
        is_ridge = problem.l1 == 0  # Its own fit makes a Gram matrix too.
        return is_ridge or width <= min(_GRAM_FEATURES_PER_FIT * n_candidates, NEWTON_FEATURES)
    takes_newton_steps = width <= NEWTON_FEATURES and not shape.is_sparse
    if isinstance(problem.loss, Kink):
        return takes_newton_steps and n_rows >= _TALL_FOR_KINKS * width
    if takes_newton_steps:
        return n_rows >= (_TALL if problem.l1 else _TALL / 4) * width
    return problem.l1 == 0 and n_rows >= _TALL * width
