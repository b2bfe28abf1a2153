"""Run an estimator's own `fit` as a series of `partial_fit` calls, under its own stopping rule.

Every call is one epoch over all the training rows. Smaller pieces would change schedules that
count calls as epochs, keep the shuffle inside a piece, and leave classes out.
"""

import inspect
import math
from numbers import Integral
from typing import Any

import numpy as np
from scipy.stats import entropy
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.utils import _safe_indexing
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import type_of_target, unique_labels

from sk_fcft._families.incremental.sgd_objective import sgd_objective
from sk_fcft._procedure.schedule import is_count

_NETWORKS = (MLPClassifier, MLPRegressor)


def _is_sgd(estimator: Any) -> bool:
    # The passive-aggressive classes are known by name, as scikit-learn 1.10 no longer has them.
    return isinstance(estimator, SGDClassifier | SGDRegressor | Perceptron) or any(
        kind.__name__.startswith("PassiveAggressive") for kind in type(estimator).__mro__
    )


def _epoch_limit(estimator: Any) -> Any:
    return getattr(estimator, "max_iter", getattr(estimator, "max_epochs", None))


def can_train_in_epochs(estimator: Any, params: dict[str, Any]) -> bool:
    """Tell whether epochs of `partial_fit` would give the model that `fit` gives."""
    if not (is_classifier(estimator) or is_regressor(estimator)):
        return False
    if not hasattr(estimator, "partial_fit") or not is_count(_epoch_limit(estimator)):
        return False
    accepted = inspect.signature(estimator.partial_fit).parameters
    if not set(params) <= set(accepted) and all(
        parameter.kind is not parameter.VAR_KEYWORD for parameter in accepted.values()
    ):
        return False
    # These keep state across epochs that `partial_fit` starts afresh at every call.
    if getattr(estimator, "early_stopping", False) or getattr(estimator, "callbacks", None):
        return False
    if _is_sgd(estimator):
        return not (
            getattr(estimator, "average", False)
            or estimator.penalty in ("l1", "elasticnet")
            or estimator.learning_rate == "adaptive"
        )
    if isinstance(estimator, _NETWORKS):
        return bool(estimator.solver != "lbfgs")
    # A stopping rule that is not known here could be overrun.
    return getattr(estimator, "tol", None) is None


def start_epochs(estimator: Any, y: Any) -> "Epochs":
    """Begin training a clone of an estimator that `can_train_in_epochs`."""
    if isinstance(estimator, _NETWORKS):
        return _NetworkEpochs(estimator, y)
    return _SGDEpochs(estimator, y) if _is_sgd(estimator) else Epochs(estimator, y)


class Epochs:
    """An estimator in training, which ends at its `max_iter` or `max_epochs`.

    Attributes
    ----------
    model : estimator
        The model so far. Some of its parameters are set for training; `export` sets them back.
    count, limit : int
        The epochs run, and the most that can be.
    """

    def __init__(self, estimator: Any, y: Any) -> None:
        self.model = clone(estimator)
        self.count, self.limit = 0, int(_epoch_limit(estimator))
        self._stopped = False
        self._lowest, self._n_stale = math.inf, 0
        self._own_settings: dict[str, Any] = {}
        self._class_params: dict[str, Any] = {}
        if is_classifier(estimator):
            several = type_of_target(y) == "multiclass-multioutput"
            classes = [np.unique(column) for column in y.T] if several else unique_labels(y)
            self._class_params["classes"] = classes
        if not hasattr(estimator, "max_iter"):
            # skorch runs `max_epochs` epochs in every call.
            self._set("max_epochs", 1)
        # An integer seed would repeat the same shuffle at every call.
        seed = getattr(estimator, "random_state", None)
        if isinstance(seed, Integral) and (_is_sgd(estimator) or isinstance(estimator, _NETWORKS)):
            self._set("random_state", np.random.RandomState(int(seed)))

    @property
    def ended(self) -> bool:
        """Whether the estimator's own `fit` would have returned by now."""
        return self._stopped or self.count >= self.limit

    @property
    def is_past_plateaus(self) -> bool:
        """Whether it is known to be learning, even if its validation score does not show that."""
        return False

    def run(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        """Train for one epoch."""
        self.model.partial_fit(X, y, **params, **self._class_params)
        self.count += 1

    def export(self) -> Any:
        """Give the model its own parameters back. Training cannot go on after this."""
        vars(self.model).update(self._own_settings)
        if hasattr(self.model, "n_iter_"):
            self.model.n_iter_ = self.count
        return self.model

    def _set(self, name: str, value: Any) -> None:
        self._own_settings[name] = getattr(self.model, name)
        setattr(self.model, name, value)

    def _note_loss(self, loss: float) -> None:
        """Count the epochs in a row that have not lowered the training loss by `tol`."""
        stale = self.model.tol is not None and loss > self._lowest - self.model.tol
        self._n_stale = self._n_stale + 1 if stale else 0
        self._lowest = min(self._lowest, loss)


class _SGDEpochs(Epochs):
    def __init__(self, estimator: Any, y: Any) -> None:
        super().__init__(estimator, y)
        if getattr(estimator, "class_weight", None) == "balanced":
            classes = self._class_params["classes"]
            weights = compute_class_weight("balanced", classes=classes, y=y)
            self._set("class_weight", dict(zip(classes, weights, strict=True)))

    @property
    def is_past_plateaus(self) -> bool:
        # The objective is convex, but a small step can take long to change any prediction.
        return self._n_stale > 0

    def run(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        super().run(X, y, params)
        self._note_loss(sgd_objective(self.model, X, y))
        self._stopped = self._n_stale >= self.model.n_iter_no_change


class _NetworkEpochs(Epochs):
    """Follows `fit` exactly: the same batches in the same order, and the same last epoch."""

    def __init__(self, estimator: Any, y: Any) -> None:
        super().__init__(estimator, y)
        self._rate = estimator.learning_rate_init
        self._order = np.arange(y.shape[0])
        self._shuffler: np.random.RandomState | None = None
        if type(estimator) in _NETWORKS and estimator.shuffle and self._own_settings:
            self._shuffler = np.random.RandomState(estimator.random_state)
        self._constant_loss = _loss_of_constant(estimator, y)

    @property
    def is_past_plateaus(self) -> bool:
        return self._lowest < 0.8 * self._constant_loss

    def run(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        if self._shuffler is None:
            super().run(X, y, params)
        else:
            self._run_reordered(X, y, params, self._shuffler)
        if type(self.model) in _NETWORKS:
            self._class_params = {}  # Checking them again would take a part of every epoch.
        self._note_loss(self.model.loss_curve_[-1])
        if self._n_stale > self.model.n_iter_no_change:
            adaptive = self.model.solver == "sgd" and self.model.learning_rate == "adaptive"
            self._stopped = not adaptive or self._rate <= 1e-6
            self._rate, self._n_stale = self._rate / 5, 0

    def _run_reordered(
        self, X: Any, y: Any, params: dict[str, Any], shuffler: np.random.RandomState
    ) -> None:
        # `fit` shuffles the last epoch's order, and `partial_fit` the order that it is given. A
        # twin of the network's generator, past the draws of the first weights, keeps track of it.
        ordered = {name: _safe_indexing(value, self._order) for name, value in params.items()}
        super().run(_safe_indexing(X, self._order), y[self._order], ordered)
        if self.count == 1:
            shuffler.uniform(size=sum(w.size for w in self.model.coefs_ + self.model.intercepts_))
        shuffler.shuffle(self._order)


def _loss_of_constant(network: Any, y: Any) -> float:
    """Give a network's training loss if it ignored X, or 0 for a loss that is not known here."""
    if is_regressor(network):
        return float(y.var(axis=0).mean() / 2) if network.loss == "squared_error" else 0.0
    columns = y.reshape(len(y), -1).T
    return float(sum(entropy(np.unique(column, return_counts=True)[1]) for column in columns))
