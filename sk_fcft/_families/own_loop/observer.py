"""Score a model between its epochs, without changing how its training goes on."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import joblib
import numpy as np
from sklearn.exceptions import NotFittedError

from sk_fcft._bounds.curves import Evidence, evidence_by_start
from sk_fcft._data.seeds import keeping_generators
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.reading import Reading, Request
from sk_fcft._scoring.quiet import quietly
from sk_fcft._scoring.terms import RowTerms

# Gives a context with the model so far. Whatever is done with it there must not reach the training.
Lender = Callable[[], AbstractContextManager[Any]]
_N_TRIED_ROWS = 16


class CannotPredictError(DeclinedError):
    """A model cannot predict until its training has ended."""


class Observer:
    """Follows one fit from its first epoch, and reports each training step to the request.

    Attributes
    ----------
    epoch, train_loss
        The epochs that have ended, and the training loss of the last.
    may_wake : bool
        Whether a schedule may make it learn faster later on, so that a stall shows nothing.
    """

    def __init__(self, fold: Fold, request: Request, *, limit: int) -> None:
        self.epoch = 0
        self.train_loss = math.nan
        self.may_wake = False
        self._train_losses: list[float] = []
        self._fold = fold
        self._request = request
        self._limit = limit
        self._monitor = Monitor(
            fold, request, kind="network with its own loop", curve=None, first=0, limit=limit
        )
        self._started = time.perf_counter()
        self._observing_seconds = 0.0

    def begin(self) -> None:
        """Take in that a loop over the epochs begins. A subclass's `fit` may have several."""
        if self.epoch:
            raise DeclinedError("Its fit trains more than once, for epochs that are not known.")

    @property
    def has_stopped(self) -> bool:
        """Whether it has told the fit to stop."""
        return self._monitor.is_over

    def after_epoch(self, lend: Lender, train_loss: float | None) -> bool:
        """Take in an epoch, and score its model if that is due. Tell whether to stop the fit."""
        monitor = self._monitor
        if monitor.is_over:
            return True
        self.epoch += 1
        if self.epoch > self._limit:
            raise DeclinedError(
                f"Its fit runs more than the {self._limit} epochs that it is set to."
            )
        self.train_loss = math.nan if train_loss is None else train_loss
        if train_loss is not None:
            self._train_losses.append(train_loss)
        if self.epoch == self._limit or not monitor.is_due(self.epoch):
            return False
        started = time.perf_counter()
        if monitor.curve is None:
            self._check_predicts(lend)
        with keeping_generators(), lend() as model:
            monitor.observe(self.epoch, model, self.train_loss)
        self._observing_seconds += time.perf_counter() - started
        if monitor.is_over and not self._request.should_stop([self.reading(None)]):
            monitor.go_on()
        return monitor.is_over

    def reading(self, model: Any) -> Reading:
        """Give the reading after the last epoch. Unless the fit was stopped, it is final."""
        (index,) = self._request.indices
        return self._monitor.reading(
            index,
            model,
            epoch=self.epoch,
            seconds=time.perf_counter() - self._started - self._observing_seconds,
            train_loss=self.train_loss,
            evidence_of=self._evidence,
            may_go_back=True,  # A callback may restore the best epoch's weights.
        )

    def _evidence(self, terms: RowTerms) -> Evidence:
        losses = self._train_losses if len(self._train_losses) == self.epoch else []
        evidence = evidence_by_start(terms, losses, self._limit)
        return replace(evidence, has_stalled=evidence.has_stalled and not self.may_wake)

    def _check_predicts(self, lend: Lender) -> None:
        """Decline a model that cannot predict yet, or whose predictions leave a trace."""
        first, second = (joblib.hash(self._predict_a_few(lend)) for _ in range(2))
        if first != second:
            raise DeclinedError("Predicting between its epochs would change how it trains.")

    def _predict_a_few(self, lend: Lender) -> list[Any]:
        rows = self._fold.held_out_features
        rows = rows.subset(np.arange(min(rows.size, _N_TRIED_ROWS)))
        predictions = []
        failure = None
        with keeping_generators(), lend() as model, quietly():  # The scorer meets other errors.
            try:
                predictions.append(np.asarray(model.predict(rows.features())))
            except (AttributeError, NotFittedError) as error:
                failure = error
            if hasattr(model, "predict_proba"):
                predictions.append(np.asarray(model.predict_proba(rows.features())))
        if failure is not None:
            name = type(model).__name__
            raise CannotPredictError(
                f"{name} cannot predict between its epochs: {failure}"
            ) from failure
        return predictions
