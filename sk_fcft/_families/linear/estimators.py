"""Between SGDClassifier or SGDRegressor and the convex problem that its parameters define."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.linear.losses import Loss, convex_losses
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.objective import Objective
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_count, is_number

_DEFAULTS = {kind: kind().get_params() for kind in (SGDClassifier, SGDRegressor)}
_RATIO_IS_OPTIONAL = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 7)
_OBJECTIVE = {"loss", "penalty", "alpha", "l1_ratio", "epsilon", "fit_intercept", "class_weight"}
# These do not say which model is meant, as long as every candidate has the same.
_STOPPING = {"max_iter", "tol", "n_iter_no_change", "shuffle"}
_IMMATERIAL = {"n_jobs", "random_state", "verbose", "warm_start", "validation_fraction"}


@dataclass(frozen=True)
class Problem:
    """The loss, and the penalty ``l2 / 2 · ‖w‖² + l1 · ‖w‖₁``.

    `objective` is equal for the problems that can be solved in one batch.
    """

    loss: Loss
    l2: float
    l1: float
    objective: Hashable


def convex_problem(estimator: Any) -> Problem | None:
    """Give the problem that the estimator stands for, or None if only its own training will do.

    That is so if any other setting, such as its step size, has been changed. It is also so if a
    parameter is invalid, which leaves the complaint to scikit-learn.
    """
    defaults = _DEFAULTS.get(type(estimator))
    if defaults is None or not _is_valid(estimator):
        return None
    others = set(defaults) - _OBJECTIVE - _STOPPING - _IMMATERIAL
    if any(np.any(getattr(estimator, name) != defaults[name]) for name in others):
        return None
    losses = convex_losses(estimator.epsilon, classifier=type(estimator) is SGDClassifier)
    shares = {None: 0.0, "l2": 0.0, "l1": 1.0, "elasticnet": estimator.l1_ratio}
    share = shares.get(estimator.penalty)
    if estimator.loss not in losses or share is None:
        return None
    alpha, loss = regularisation(estimator), losses[estimator.loss]
    l2, l1 = alpha * (1 - float(share)), alpha * float(share)
    class_weight = fingerprint(getattr(estimator, "class_weight", None))
    return Problem(loss, l2, l1, (loss, l1 == 0, bool(estimator.fit_intercept), class_weight))


def optimiser_of(estimator: Any) -> dict[str, Any] | None:
    """Give the settings of an SGD estimator's own optimiser; None for any other estimator."""
    names = _DEFAULTS.get(type(estimator))
    if names is None:
        return None
    return {
        name: getattr(estimator, name) for name in names if name not in _OBJECTIVE | _IMMATERIAL
    }


def regularisation(estimator: Any) -> float:
    """Give the strength of an SGD estimator's penalty."""
    return 0.0 if estimator.penalty is None else float(estimator.alpha)


def _is_valid(estimator: Any) -> bool:
    ratio, tol, seed = estimator.l1_ratio, estimator.tol, estimator.random_state
    flags = estimator.fit_intercept, estimator.shuffle, estimator.warm_start
    fraction = estimator.validation_fraction
    return (
        all(is_number(value) and value >= 0 for value in (estimator.alpha, estimator.epsilon))
        and (estimator.alpha > 0 or estimator.learning_rate != "optimal")
        and ((is_number(ratio) and 0 <= ratio <= 1) or (ratio is None and _RATIO_IS_OPTIONAL))
        and (tol is None or (is_number(tol) and tol >= 0))
        and is_count(estimator.max_iter)
        and is_count(estimator.n_iter_no_change)
        and all(isinstance(flag, bool | np.bool_) for flag in flags)
        and isinstance(estimator.verbose, Integral)
        and int(estimator.verbose) >= 0
        and isinstance(getattr(estimator, "n_jobs", None), Integral | None)
        and (is_number(fraction) and 0 < fraction < 1)
        and (isinstance(seed, np.random.RandomState | None) or _is_seed(seed))
        and isinstance(estimator.loss, str)
        and isinstance(estimator.penalty, str | None)
        and isinstance(getattr(estimator, "class_weight", None), str | dict | None)
    )


def _is_seed(value: Any) -> bool:
    return isinstance(value, Integral) and 0 <= int(value) < 2**32


def read_features(X: Any) -> Any:
    """Give X as a finite array or CSR matrix. Arrays, memory-mapped too, are not copied."""
    return check_array(X, accept_sparse="csr", input_name="X")


def weight_dtype(X: Any) -> Any:
    """Give the type that scikit-learn gives the weights of a linear model of X."""
    return np.float32 if X.dtype == np.float32 else np.float64


def make_objective(
    estimator: Any, loss: Loss, matrix: Matrix, y: Any, sample_weight: Any
) -> tuple[Objective, Any]:
    """Build the estimator's objective on the rows of `matrix`, and give its classes if any.

    Raises
    ------
    ValueError
        For targets or weights that make no convex problem, which the estimator is then to judge.
    """
    y = column_or_1d(y, warn=True)
    assert_all_finite(y, input_name="y")
    if sample_weight is not None:
        sample_weight = check_array(sample_weight, ensure_2d=False, dtype=np.float64)
        if sample_weight.shape != y.shape or sample_weight.min() < 0 or not sample_weight.any():
            raise ValueError("The weights must be one per row, at least 0, and not all 0.")
    classes = class_weight = None
    if type(estimator) is SGDClassifier:
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) < 2:
            raise ValueError(f"The training rows hold only one class, {classes[0]}.")
        class_weight = np.ones(len(classes))
        if estimator.class_weight is not None:
            class_weight = compute_class_weight(estimator.class_weight, classes=classes, y=y)
        if class_weight.min() < 0:
            raise ValueError("The class weights must be at least 0.")
        y = np.searchsorted(classes, y)
    elif y.dtype.kind not in "biuf":
        raise ValueError(f"A regressor needs real numbers in y; got {y.dtype}.")
    else:
        y = np.asarray(y, dtype=np.float64)
    fit_intercept = bool(estimator.fit_intercept)
    objective = Objective(matrix, loss, y, sample_weight, class_weight, fit_intercept=fit_intercept)
    return objective, classes


def fitted_shell(estimator: Any, X: Any, classes: Any) -> Any:
    """Make a clone that knows the classes and the columns of the data, but has no weights."""
    shell = clone(estimator)
    validate_data(shell, X, skip_check_array=True)
    if classes is not None:
        shell.classes_ = classes
    return shell


def with_weights(
    shell: Any, objective: Objective, points: Floats, n_iterations: int, dtype: Any
) -> Any:
    """Write a solution into a copy of `shell`, which is then an ordinary fitted estimator."""
    model = copy.copy(shell)
    weights = objective.matrix.expand(points[:, :-1]).astype(dtype, order="C")
    model.coef_ = weights if hasattr(model, "classes_") else weights[0]
    model.intercept_ = objective.intercepts(points).astype(dtype)
    model.n_iter_ = n_iterations
    # Later `partial_fit` calls take their step size from this count of rows seen.
    model.t_ = 1.0 + n_iterations * objective.matrix.n_rows
    return model


def points_of(model: Any, objective: Objective) -> Floats:
    """Read a fitted estimator's solution as points of `objective`."""
    weights = objective.matrix.reduce(np.atleast_2d(model.coef_).astype(np.float64))
    return np.column_stack([weights, model.intercept_ + weights @ objective.centre])
