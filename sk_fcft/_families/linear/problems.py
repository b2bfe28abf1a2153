"""The convex problem that a linear estimator's parameters define. docs/linear.md lists them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from sklearn.linear_model import (
    ElasticNet,
    Lasso,
    LogisticRegression,
    Ridge,
    RidgeClassifier,
    SGDClassifier,
    SGDRegressor,
)
from sklearn.svm import LinearSVC

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.linear.losses import SQUARED_ERROR, Logistic, Loss, convex_losses
from sk_fcft._procedure.schedule import is_number

_OBJECTIVE = {
    *("loss", "epsilon", "penalty", "alpha", "C", "l1_ratio"),
    *("fit_intercept", "intercept_scaling", "class_weight"),
}
# These do not say which model is meant, as long as every candidate has the same.
_STOPPING = {"max_iter", "tol", "n_iter_no_change", "shuffle", "solver", "dual", "selection"}
_IMMATERIAL = {"n_jobs", "random_state", "verbose", "warm_start", "validation_fraction", "copy_X"}


@dataclass(frozen=True)
class Problem:
    """Minimise the rows' weighted losses, plus ``l2 / 2 · ‖w‖² + l1 · ‖w‖₁``.

    Attributes
    ----------
    over : {"rows", "weights", None}
        What the sum of the losses is divided by: the number of rows, their weights, or nothing.
    intercept : bool
        Whether there is an intercept that is not penalised.
    constant : float
        If not 0, liblinear's intercept: the weight of a column of this value, penalised like any.
    couples_classes : bool
        Whether several classes make a multinomial model, and not one of each against the rest.
    weighs_rows : bool
        Whether a class's weight counts for its rows in every output, and not just in its own.
    is_sgd : bool
        Whether the estimator's own `fit` is SGD, which is quick and stops short of the minimum.
    """

    loss: Loss
    l2: float
    l1: float
    over: Literal["rows", "weights"] | None = None
    intercept: bool = True
    constant: float = 0.0
    couples_classes: bool = False
    weighs_rows: bool = False
    is_sgd: bool = False
    class_weight: Any = None

    @property
    def objective(self) -> Hashable:
        """A key that is equal for the problems that can be solved in one batch."""
        return replace(
            self, l2=0.0, l1=float(self.l1 > 0), class_weight=fingerprint(self.class_weight)
        )


def convex_problem(estimator: Any) -> Problem | None:
    """Return the problem that the estimator stands for, or None if only its own training will do.

    That is so if it has a setting that is not known here, such as a step size of its own. Whether
    its parameters are valid is not judged yet.
    """
    if type(estimator) not in _READERS:
        return None
    defaults = _DEFAULTS[type(estimator)]
    others = set(defaults) - _OBJECTIVE - _STOPPING - _IMMATERIAL
    try:
        if any(np.any(getattr(estimator, name) != defaults[name]) for name in others):
            return None
        problem = _READERS[type(estimator)](estimator)
        if not all(is_number(penalty) and penalty >= 0 for penalty in (problem.l2, problem.l1)):
            return None
        # Without a penalty there may be no one minimum, and each solver has its own answer.
        if not problem.is_sgd and (problem.l2 + problem.l1 == 0 or _stops_early(estimator)):
            return None
    except (ArithmeticError, KeyError, TypeError, ValueError):
        return None
    intercept = bool(estimator.fit_intercept)
    return replace(
        problem,
        intercept=intercept and not problem.constant,
        constant=intercept * problem.constant,
        class_weight=getattr(estimator, "class_weight", None),
    )


def optimiser_of(estimator: Any) -> dict[str, Any] | None:
    """Return the settings of a linear estimator's own optimiser; None for any other estimator."""
    if type(estimator) not in _DEFAULTS:
        return None
    names = set(_DEFAULTS[type(estimator)]) - _OBJECTIVE - _IMMATERIAL
    return {name: getattr(estimator, name) for name in sorted(names)}


def _stops_early(estimator: Any) -> bool:
    """Tell whether it was set to stop sooner than by default, which its user may be relying on."""
    defaults = _DEFAULTS[type(estimator)]
    limit = estimator.max_iter
    return bool(
        estimator.tol > defaults["tol"]
        or (limit is not None and limit < (defaults["max_iter"] or 1000))
    )


def _penalties(strength: Any, l1_ratio: Any) -> tuple[float, float]:
    if not (is_number(strength) and is_number(l1_ratio)):
        raise TypeError
    return float(strength) * (1 - float(l1_ratio)), float(strength) * float(l1_ratio)


def _l1_ratio(penalty: Any, l1_ratio: Any) -> Any:
    return {"l2": 0, "l1": 1, "elasticnet": l1_ratio}[penalty]


def _sgd(estimator: Any) -> Problem:
    losses = convex_losses(float(estimator.epsilon), classifier=type(estimator) is SGDClassifier)
    l2 = l1 = 0.0
    if estimator.penalty is not None:
        l2, l1 = _penalties(estimator.alpha, _l1_ratio(estimator.penalty, estimator.l1_ratio))
    return Problem(loss=losses[estimator.loss], l2=l2, l1=l1, over="rows", is_sgd=True)


def _logistic(estimator: Any) -> Problem:
    # scikit-learn 1.8 replaced `penalty` by `l1_ratio`, and 1.10 `C` by `alpha`.
    penalty = getattr(estimator, "penalty", "deprecated")
    ratio = estimator.l1_ratio
    ratio = (ratio or 0) if penalty == "deprecated" else _l1_ratio(penalty, ratio)
    inverse, scaling = (
        getattr(estimator, name, "deprecated") for name in ("C", "intercept_scaling")
    )
    strength = estimator.alpha if inverse == "deprecated" else 1 / float(inverse)
    constant = float(1 if scaling == "deprecated" else scaling) * (estimator.solver == "liblinear")
    l2, l1 = _penalties(strength, ratio)
    return Problem(Logistic(), l2, l1, constant=constant, couples_classes=True, weighs_rows=True)


def _ridge(estimator: Any) -> Problem:
    return Problem(SQUARED_ERROR, *_penalties(estimator.alpha, 0), weighs_rows=True)


def _elastic_net(estimator: Any) -> Problem:
    return Problem(SQUARED_ERROR, *_penalties(estimator.alpha, estimator.l1_ratio), "weights")


def _linear_svc(estimator: Any) -> Problem:
    l2, l1 = _penalties(1 / estimator.C, _l1_ratio(estimator.penalty, None))
    loss = convex_losses(0.0, classifier=True)[estimator.loss]
    return Problem(loss, l2, l1, constant=float(estimator.intercept_scaling))


_READERS: dict[type, Callable[[Any], Problem]] = {
    SGDClassifier: _sgd,
    SGDRegressor: _sgd,
    LogisticRegression: _logistic,
    Ridge: _ridge,
    RidgeClassifier: _ridge,
    Lasso: _elastic_net,
    ElasticNet: _elastic_net,
    LinearSVC: _linear_svc,
}
_DEFAULTS = {kind: kind().get_params() for kind in _READERS}
