"""A group's objective on a fold's training rows."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from sk_fcft._data.memory import weigh
from sk_fcft._data.rows import Params, Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.methods import Shape, choose_method, pays
from sk_fcft._families.linear.objective import Objective
from sk_fcft._families.linear.problems import Problem
from sk_fcft._families.linear.templates import Solution, fit_blank, make_template, validity_key
from sk_fcft._procedure.arrays import Floats

# Beside a column of this size, the solvers of LogisticRegression and LinearSVC seldom converge.
_MOST_SCALE = 100.0


class Training:
    """The objective of `problem` and its like, and the method that is to solve it.

    With `forced`, that is so even where it does not pay. `exact` takes the method that has a proof.

    Attributes
    ----------
    numeric : ndarray or CSR matrix
        The table that the training rows are in, with liblinear's constant column if need be.

    Raises
    ------
    DeclinedError
        Where the estimator's own `fit` is the faster, or is to judge data that are amiss.
    """

    def __init__(self, fold: Fold, problem: Problem, *, forced: bool, exact: bool = False) -> None:
        features = fold.features
        self.problem = problem
        rows = features.rows
        self._given = features.rows.X
        has_classes = is_classifier(fold.candidate.last)
        if not (has_classes or problem.is_sgd) and np.ndim(rows.y) != 1:
            raise DeclinedError("This regressor may answer a column of targets with a column.")
        self.classes, y = read_target(rows.target(), classes=has_classes)
        shape = _shape(rows, self.classes)
        self.method = "columns" if exact else choose_method(problem, shape)
        if not (
            forced or exact or pays(self.method, problem, shape, n_candidates=len(fold.members))
        ):
            raise DeclinedError("Its own fit is faster.")
        if self.method == "multinomial" and problem.constant:
            raise DeclinedError("liblinear has no multinomial model.")

        self._blanks: dict[Any, Any] = fold.share("blanks", dict)
        self.numeric = read_table(fold, rows.X, problem.constant)
        # Only the method of columns can use single precision, or a basis of the rows.
        lean = self.method == "columns"
        rotate = lean and problem.l1 == 0
        single = lean and not exact
        matrix = features.derive(
            ("matrix", problem.constant, rotate, single),
            lambda: Matrix(self.numeric, rows.places, single=single, rotate=rotate),
        )
        is_iterative = self.method != "least squares" and not (forced or exact)
        if is_iterative and matrix.largest_scale > _MOST_SCALE:
            raise DeclinedError("Its own fit would stop far from the minimum.")
        self.objective, total = make_objective(
            problem, matrix, self.classes, y=y, params=fold.params
        )
        self._scale = {"rows": 1.0, "weights": total / rows.size, None: 1 / rows.size}[problem.over]

    def template(self, estimator: Any) -> Any:
        """Make a fitted clone of a member of the group, to write its solutions into."""
        numeric = self.numeric
        classes = () if self.classes is None else tuple(self.classes)
        key = validity_key(estimator), classes, numeric.dtype, sparse.issparse(numeric)
        if key not in self._blanks:
            self._blanks[key] = fit_blank(
                estimator, numeric, self.classes, has_l1=self.problem.l1 > 0
            )
        return make_template(self._blanks[key], estimator, self._given)

    def penalties(self, problem: Problem) -> tuple[float, float]:
        """Return a problem's L2 and L1 penalties, beside the objective's mean over the rows."""
        return problem.l2 * self._scale, problem.l1 * self._scale

    def solution(self, points: Floats, n_iterations: int, gap: float = 0.0) -> Solution:
        """Convert points of the objective to weights on the columns of X."""
        weights = self.objective.matrix.expand(points[:, :-1])
        intercepts = self.objective.intercepts(points)
        if self.problem.constant:
            weights, intercepts = weights[:, :-1], weights[:, -1] * self.problem.constant
        return Solution(weights, intercepts, n_iterations, gap=gap)

    def points(self, solution: Solution) -> Floats:
        """Convert a solution to points of the objective."""
        objective = self.objective
        constant = self.problem.constant
        weights = solution.weights
        intercepts = solution.intercepts
        if constant:
            weights = np.column_stack([weights, intercepts / constant])
            intercepts = 0 * intercepts
        weights = objective.matrix.reduce(weights)
        return np.column_stack([weights, intercepts + weights @ objective.centre])


def read_table(fold: Fold, X: Any, constant: float) -> Any:
    """Return a fold's X as a finite array or CSR matrix, converting it once. No array is copied.

    If `constant` is not 0, a column of that value is added, which does take a copy.
    """

    def convert() -> _Converted:
        table = check_array(X, accept_sparse="csr", input_name="X")
        if constant:
            column = np.full((table.shape[0], 1), constant, np.result_type(table.dtype, np.float32))
            table = (
                sparse.hstack([table, column], "csr")
                if sparse.issparse(table)
                else np.hstack([table, column])
            )
        return _Converted(X, table)

    keep = fold.features.derive if fold.features.fitted else fold.share
    return keep(("table", X is fold.features.rows.X, constant), convert).table


class _Converted:
    def __init__(self, X: Any, table: Any) -> None:
        self.table = table
        self.nbytes = 0 if table is X else weigh(table)


def _shape(rows: Rows, classes: Any) -> Shape:
    X = rows.X
    n_all, width = X.shape if hasattr(X, "shape") else (len(X), len(X[0]))
    n_cells = X.nnz * rows.size // n_all if sparse.issparse(X) else rows.size * width
    n_outputs = 1 if classes is None or len(classes) == 2 else len(classes)
    return Shape(
        n_rows=rows.size,
        n_features=width,
        n_cells=n_cells,
        is_sparse=sparse.issparse(X),
        n_outputs=n_outputs,
    )


def read_target(y: Any, *, classes: bool) -> tuple[Any, Any]:
    """Return the classes and each row's number among them, or else None and the real targets."""
    y = column_or_1d(y, warn=True)
    assert_all_finite(y, input_name="y")
    if not classes:
        if y.dtype.kind not in "biuf":
            raise DeclinedError(f"A regressor needs real numbers in y; got {y.dtype}.")
        return None, y.astype(np.float64, copy=False)
    labels, numbers = np.unique(y, return_inverse=True)
    # Each class once would look like a regression target, and all the rows take long to check.
    check_classification_targets(np.tile(labels, 3))
    if len(labels) < 2:
        raise DeclinedError(f"The training rows hold only one class, {labels[0]}.")
    return labels, numbers


def make_objective(
    problem: Problem, matrix: Matrix, classes: Any, y: Any, params: Params
) -> tuple[Objective, float]:
    """Build the objective on the rows of `matrix`, and add up their weights."""
    weights = params.get("sample_weight")
    by_class = None
    if weights is not None:
        weights = check_array(weights, ensure_2d=False, dtype=np.float64)
        if weights.shape != y.shape or weights.min() < 0 or not weights.any():
            raise DeclinedError("The weights must be one per row, at least 0, and not all 0.")
    total = len(y) if weights is None else float(weights.sum())
    if classes is not None:
        by_class = np.ones(len(classes))
        if problem.class_weight is not None:
            if weights is not None and problem.class_weight == "balanced" and not problem.is_sgd:
                raise DeclinedError(
                    "Releases of scikit-learn differ on whether to balance the weights."
                )
            by_class = compute_class_weight(problem.class_weight, classes=classes, y=classes[y])
            if by_class.min() < 0:
                raise DeclinedError("The class weights must be at least 0.")
            if problem.weighs_rows:
                weights = by_class[y] * (1 if weights is None else weights)
                by_class = np.ones(len(classes))
    objective = Objective(
        matrix,
        problem.loss,
        y,
        sample_weight=weights,
        class_weight=by_class,
        fit_intercept=problem.intercept,
    )
    return objective, total
