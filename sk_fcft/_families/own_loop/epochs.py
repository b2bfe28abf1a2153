"""Adapt `partial_fit` to the protocol of `staged_fit`, under the estimator's own stopping rule.

Every call is one epoch over all the training rows. Smaller pieces would change schedules that
count calls as epochs, keep the shuffle inside a piece, and leave classes out.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import type_of_target, unique_labels

from sk_fcft._data.rows import Params, Rows
from sk_fcft._data.seeds import seeded
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.learner import Learner
from sk_fcft._procedure.learning import Point
from sk_fcft._procedure.schedule import is_number

NETWORKS = (MLPClassifier, MLPRegressor)


def start_epochs(estimator: Any, y: Any) -> "Epochs":
    """Begin training a new estimator of this family."""
    return (_NetworkEpochs if isinstance(estimator, NETWORKS) else Epochs)(estimator, np.asarray(y))


class Epochs:
    """An estimator in training, which ends at its `max_iter`.

    Attributes
    ----------
    model : estimator
        The model so far. Some of its parameters are set for training; `export` sets them back.
    count, limit : int
        The epochs run, and the most that can be.
    points : list of Point
        Its learning curve so far.
    """

    def __init__(self, estimator: Any, y: Any) -> None:
        self.model = estimator
        self.count = 0
        self.limit = int(estimator.max_iter)
        self.points: list[Point] = []
        self._stopped = False
        self._learner = Learner.of(estimator, _changes(estimator), _classes_argument(estimator, y))

    @property
    def ended(self) -> bool:
        """Whether the estimator's own `fit` would have returned by now."""
        return self._stopped or self.count >= self.limit

    def staged_fit(self, rows: Rows, params: Params, entropy: tuple[int, ...]) -> Iterator[float]:
        """Go on from the epochs run so far, and yield the training loss after each further one."""
        while not self.ended:
            # Seeded by its number, an epoch is the same wherever the fit has paused.
            with seeded(*entropy, self.count, 1), surfacing_interrupts():
                self._run(rows, params)
            loss = getattr(self.model, "loss_", math.nan)
            yield float(loss) if is_number(loss) else math.nan

    def _run(self, rows: Rows, params: Params) -> None:
        # These are copies, since the estimator may write to what it is given.
        X = rows.features()
        y = rows.target()
        self.model.partial_fit(X, y, **rows.take(params), **self._learner.arguments)
        self.count += 1

    def export(self) -> Any:
        """Return a copy of the model with its own parameters."""
        model = self._learner.export()
        if hasattr(model, "n_iter_"):
            model.n_iter_ = self.count
        return model


def _changes(estimator: Any) -> Params:
    """Return the parameters that make each call of `partial_fit` one more epoch of `fit`."""
    if not isinstance(estimator, NETWORKS):
        return {}
    # An integer seed would repeat the same shuffle at every call.
    return {"random_state": check_random_state(estimator.random_state)}


def _classes_argument(estimator: Any, y: Any) -> Params:
    if not is_classifier(estimator):
        return {}
    if type_of_target(y) == "multiclass-multioutput":
        return {"classes": [np.unique(column) for column in y.T]}
    return {"classes": unique_labels(y)}


class _NetworkEpochs(Epochs):
    """A subclass of scikit-learn's networks, under their stopping rule. Its shuffles differ."""

    def __init__(self, estimator: Any, y: Any) -> None:
        super().__init__(estimator, y)
        self._rate = estimator.learning_rate_init
        self._lowest = math.inf
        self._n_stale = 0

    def _run(self, rows: Rows, params: Params) -> None:
        super()._run(rows, params)
        loss = self.model.loss_curve_[-1]
        self._n_stale = self._n_stale + 1 if loss > self._lowest - self.model.tol else 0
        self._lowest = min(self._lowest, loss)
        if self._n_stale > self.model.n_iter_no_change:
            adaptive = self.model.solver == "sgd" and self.model.learning_rate == "adaptive"
            self._stopped = not adaptive or self._rate <= 1e-6
            self._rate = self._rate / 5
            self._n_stale = 0
