"""What decides the course of an SGD estimator's `fit`, without the parameters that it ignores."""

import math
from collections.abc import Hashable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._procedure.schedule import is_count, is_number

TYPES = SGDClassifier, SGDRegressor, Perceptron
LOGISTIC = 4

# The kernel's code for each loss, and its threshold. None stands for the estimator's `epsilon`.
_LOSSES = {
    "hinge": (1, 1.0),
    "perceptron": (1, 0.0),
    "squared_hinge": (2, 1.0),
    "modified_huber": (3, 1.0),
    "log_loss": (LOGISTIC, 0.0),
    "huber": (5, None),
    "squared_error": (5, math.inf),
    "epsilon_insensitive": (6, None),
    "squared_epsilon_insensitive": (7, None),
}
_SCHEDULES = {"constant": 1, "adaptive": 2, "optimal": 3, "invscaling": 4, "pa1": 5, "pa2": 6}
_PENALTIES = None, "l2", "l1", "elasticnet"
_FOLLOWED = {
    *("loss", "epsilon", "penalty", "alpha", "l1_ratio", "fit_intercept", "class_weight"),
    *("learning_rate", "eta0", "power_t", "average", "shuffle", "random_state"),
    *("max_iter", "tol", "n_iter_no_change", "early_stopping", "validation_fraction"),
    *("n_jobs", "warm_start"),
}
_DEFAULTS = {kind: kind().get_params() for kind in TYPES}


class SGDSettings(NamedTuple):
    """The constants of one lane, in the order of compiled/epoch.h.

    Attributes
    ----------
    loss, schedule : int
        The kernel's codes.
    threshold : float
        Where the loss bends: at this margin for classes, and at this error for numbers.
    l2_share, l1_share : float
        The shares of `alpha` that the two penalties have.
    time_offset : float
        The t₀ of the "optimal" rate, 1 / (`alpha` · (t₀ + t - 1)).
    intercept_rate : float
        The intercept's steps, as a share of a weight's.
    averaging_start : float
        The visit to a row from which the weights are averaged, or 0 for none.
    positive_weight, negative_weight : float
        The weights of the two classes.
    """

    loss: int
    threshold: float
    alpha: float
    l2_share: float
    l1_share: float
    schedule: int
    first_rate: float
    power: float
    time_offset: float
    intercept_rate: float
    averaging_start: float
    positive_weight: float = 1.0
    negative_weight: float = 1.0

    @property
    def extra_work(self) -> tuple[bool, bool]:
        """Whether it has an L1 penalty, and whether it averages. Each takes a further array."""
        return self.l1_share > 0, self.averaging_start > 0


class Stopping(NamedTuple):
    """A fit ends, or lowers its rate, after `patience` epochs that gain under `tolerance`."""

    tolerance: float
    patience: int
    is_adaptive: bool


def uncovered(estimator: Any) -> str | None:
    """Name a setting that the kernel does not cover. The trial against `fit` judges the rest."""
    given = vars(estimator)
    defaults = _DEFAULTS[type(estimator)]
    seed = estimator.random_state
    is_seed = isinstance(seed, Integral) and 0 <= int(seed) < 2**32
    holds = {
        **{name: _is_among(given[name], [defaults[name]]) for name in set(defaults) - _FOLLOWED},
        "loss": _is_among(estimator.loss, _LOSSES),
        "learning_rate": _is_among(estimator.learning_rate, _SCHEDULES),
        "penalty": _is_among(estimator.penalty, _PENALTIES),
        "random_state": is_seed or type(seed) is np.random.RandomState,
        "max_iter": is_count(estimator.max_iter) and _fits_in_int(estimator.max_iter),
        "n_iter_no_change": is_count(estimator.n_iter_no_change)
        and _fits_in_int(estimator.n_iter_no_change),
        "tol": estimator.tol is None or _is_size(estimator.tol),
        "validation_fraction": is_number(given["validation_fraction"])
        and 0 < given["validation_fraction"] < 1,
        "l1_ratio": estimator.penalty != "elasticnet" or _is_size(estimator.l1_ratio),
        "average": _fits_in_int(estimator.average),
        **{name: _is_size(given[name]) for name in ("alpha", "epsilon", "eta0", "power_t")},
        **{
            name: isinstance(given[name], bool | np.bool_)
            for name in ("fit_intercept", "shuffle", "early_stopping")
        },
    }
    return next((f"{name}={given[name]!r}" for name in sorted(holds) if not holds[name]), None)


def settings_of(estimator: Any) -> SGDSettings:
    """Read an estimator that is covered. A parameter that its `fit` would ignore becomes 0."""
    loss, threshold = _LOSSES[estimator.loss]
    schedule = estimator.learning_rate
    penalty = estimator.penalty
    l1_share = float(estimator.l1_ratio if penalty == "elasticnet" else penalty == "l1")
    is_optimal = schedule == "optimal"
    alpha = float(estimator.alpha) if penalty is not None or is_optimal else 0.0
    time_offset = 0.0
    if is_optimal and alpha > 0:
        time_offset = 1 / (math.sqrt(1 / math.sqrt(alpha)) * alpha)
    return SGDSettings(
        loss=loss,
        threshold=float(estimator.epsilon) if threshold is None else threshold,
        alpha=alpha,
        l2_share=0.0 if penalty is None else 1 - l1_share,
        l1_share=l1_share,
        schedule=_SCHEDULES[schedule],
        first_rate=0.0 if is_optimal else float(estimator.eta0),
        power=float(estimator.power_t) if schedule == "invscaling" else 0.0,
        time_offset=time_offset,
        intercept_rate=float(estimator.fit_intercept),
        averaging_start=float(estimator.average),
    )


def stopping_of(estimator: Any) -> Stopping | None:
    """Return the estimator's stopping rule; None if only `max_iter` ends its fit."""
    if estimator.tol is None:
        return None
    is_adaptive = estimator.learning_rate == "adaptive"
    return Stopping(float(estimator.tol), int(estimator.n_iter_no_change), is_adaptive)


def order_of(estimator: Any) -> Hashable:
    """Return a key that is equal where fits visit the same rows in the same order."""
    seed = estimator.random_state
    is_drawn = estimator.shuffle or estimator.early_stopping
    return (
        bool(estimator.shuffle),
        fingerprint(estimator.validation_fraction) if estimator.early_stopping else None,
        fingerprint(seed) if is_drawn else None,
    )


def course_of(estimator: Any) -> Hashable:
    """Return a key that is equal where fits of one order differ at most in their `max_iter`."""
    class_weight = fingerprint(getattr(estimator, "class_weight", None))
    return settings_of(estimator), stopping_of(estimator), class_weight


def _is_among(value: Any, options: Any) -> bool:
    return isinstance(value, str | Integral | None) and value in options


def _fits_in_int(value: Any) -> bool:
    """scikit-learn's loop refuses a count that is too large for a C int."""
    return isinstance(value, Integral | np.bool_) and int(value) < 2**31


def _is_size(value: Any) -> bool:
    return is_number(value) and value >= 0
