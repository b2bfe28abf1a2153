"""Write a solution into an ordinary estimator, with the attributes that its own `fit` sets."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgWarning
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.declined import DeclinedError
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._scoring.quiet import ignoring


@dataclass(frozen=True)
class Solution:
    """A row of weights, and an intercept, for each output. `gap` is how far from the minimum."""

    weights: Floats
    intercepts: Floats
    n_iterations: int = 1
    gap: float = 0.0


def validity_key(estimator: Any) -> Hashable:
    """Return a key that is equal where only the penalty's strength differs, and not in validity."""
    settings = dict(vars(estimator))
    for name in ("alpha", "C"):
        if is_number(settings.get(name)):
            settings[name] = settings[name] > 0, settings[name] == 1
    return fingerprint((type(estimator), settings))


def fit_blank(estimator: Any, numeric: Any, classes: Any, *, has_l1: bool) -> Any:
    """Make a fitted clone that knows the classes, but no weights.

    Its own `fit`, on a few blank rows like those of `numeric`, checks the parameters, and gives the
    attributes their shapes and types in whichever release of scikit-learn this is.
    """
    y = np.tile([0.0, 1.0] if classes is None else classes, 2)
    # Under an L1 penalty alone, SAGA would divide by the size of rows that are all zero.
    blank = np.full(
        (len(y), 2), 1e-9 * has_l1, numeric.dtype if numeric.dtype.kind == "f" else float
    )
    model = clone(estimator)
    if is_count(getattr(model, "verbose", 0)) or getattr(model, "verbose", 0) is True:
        model.verbose = 0
    with ignoring(ConvergenceWarning), ignoring(LinAlgWarning):
        try:
            return model.fit(sparse.csr_matrix(blank) if sparse.issparse(numeric) else blank, y)
        except Exception as error:
            raise DeclinedError(f"Its own fit refuses these parameters: {error}") from error


def make_template(blank: Any, estimator: Any, X: Any) -> Any:
    """Give a copy of a `fit_blank` the parameters of `estimator`, and the columns of X."""
    template = copy.copy(blank)
    given = vars(estimator)
    own = {name: given[name] for name in ("alpha", "C", "verbose", "random_state") if name in given}
    vars(template).update(copy.deepcopy(own))
    validate_data(template, X, skip_check_array=True)
    return template


def with_solution(template: Any, solution: Solution, n_rows: int) -> Any:
    """Write a solution into a copy of `template`."""
    model = copy.copy(template)
    weights = solution.weights.astype(template.coef_.dtype, order="C", copy=False)
    model.coef_ = weights if template.coef_.ndim == 2 else weights[0]
    if template.fit_intercept:
        intercepts = solution.intercepts.astype(np.asarray(template.intercept_).dtype)
        model.intercept_ = intercepts if np.ndim(template.intercept_) else intercepts[0]
    if np.ndim(template.n_iter_):
        model.n_iter_ = np.full_like(template.n_iter_, solution.n_iterations)
    elif template.n_iter_ is not None:
        model.n_iter_ = solution.n_iterations
    if hasattr(template, "t_"):  # Later `partial_fit` calls take their step size from this count.
        model.t_ = 1.0 + solution.n_iterations * n_rows
    if hasattr(template, "dual_gap_"):
        model.dual_gap_ = np.float64(solution.gap)
    return model
