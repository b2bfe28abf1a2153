"""Between SGDClassifier or SGDRegressor and the convex problem that its parameters define."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import validate_data

from sk_fcft._families.linear.losses import Loss, convex_losses
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.objective import Objective
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_count, is_number

_OPTIMISER_SETTINGS = ("learning_rate", "eta0", "power_t", "average", "early_stopping")
_DEFAULTS = {kind: vars(kind()) for kind in (SGDClassifier, SGDRegressor)}


@dataclass(frozen=True)
class Problem:
    """The loss, and the penalty ``l2 / 2 · ‖w‖² + l1 · ‖w‖₁``."""

    loss: Loss
    l2: float
    l1: float


def convex_problem(estimator: Any) -> Problem | None:
    """Give the problem that the estimator stands for, or None if only its own training will do.

    That is so if its optimiser is part of what is being chosen. It is also so if a parameter is
    invalid, which leaves the complaint to scikit-learn.
    """
    defaults = _DEFAULTS.get(type(estimator))
    if defaults is None or not _is_valid(estimator):
        return None
    if any(getattr(estimator, name) != defaults[name] for name in _OPTIMISER_SETTINGS):
        return None
    losses = convex_losses(estimator.epsilon, classifier=type(estimator) is SGDClassifier)
    shares = {None: 0.0, "l2": 0.0, "l1": 1.0, "elasticnet": estimator.l1_ratio}
    share = shares.get(estimator.penalty)
    if estimator.loss not in losses or share is None:
        return None
    alpha = regularisation(estimator)
    return Problem(losses[estimator.loss], alpha * (1 - float(share)), alpha * float(share))


def regularisation(estimator: Any) -> float:
    """Give the strength of an SGD estimator's penalty."""
    return 0.0 if estimator.penalty is None else float(estimator.alpha)


def _is_valid(estimator: Any) -> bool:
    ratio, tol = estimator.l1_ratio, estimator.tol
    return (
        all(is_number(value) and value >= 0 for value in (estimator.alpha, estimator.epsilon))
        and (estimator.alpha > 0 or estimator.learning_rate != "optimal")
        and (ratio is None or (is_number(ratio) and 0 <= ratio <= 1))
        and (tol is None or (is_number(tol) and tol >= 0))
        and is_count(estimator.max_iter)
        and is_count(estimator.n_iter_no_change)
        and isinstance(estimator.fit_intercept, bool | np.bool_)
        and isinstance(estimator.loss, str)
        and isinstance(estimator.penalty, str | None)
        and isinstance(getattr(estimator, "class_weight", None), str | dict | None)
    )


def make_objective(
    estimator: Any, loss: Loss, matrix: Matrix, y: Any, sample_weight: Floats | None
) -> tuple[Objective, Any]:
    """Build the estimator's objective on the rows of `matrix`, and give its classes if any."""
    classes = class_weight = None
    if type(estimator) is SGDClassifier:
        classes = np.unique(y)
        if len(classes) < 2:
            raise ValueError(f"The training rows hold only one class, {classes[0]}.")
        class_weight = np.ones(len(classes))
        if estimator.class_weight is not None:
            class_weight = compute_class_weight(estimator.class_weight, classes=classes, y=y)
        y = np.searchsorted(classes, y)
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
