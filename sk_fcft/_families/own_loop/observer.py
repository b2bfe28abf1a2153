"""Score a model between its epochs, without changing how its training goes on."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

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

    def after_epoch(self, model: Any, train_loss: float | None) -> bool:
        """Take in an epoch's model, which can predict. Tell whether to stop the fit."""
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
        with keeping_generators(), _keeping_modes(model):
            if monitor.curve is None:
                self._check_predicts(model)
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

    def _check_predicts(self, model: Any) -> None:
        rows = self._fold.held_out_features
        X = rows.subset(np.arange(min(rows.size, 2))).features()
        failure = None
        with quietly():  # Any other error is left to the scorer.
            try:
                model.predict(X)
            except (AttributeError, NotFittedError) as error:
                failure = error
        if failure is not None:
            name = type(model).__name__
            raise CannotPredictError(
                f"{name} cannot predict between its epochs: {failure}"
            ) from failure


@contextmanager
def _keeping_modes(model: Any) -> Iterator[None]:
    """Put the PyTorch modules that a model holds back into the mode, training or not, they had."""
    torch = sys.modules.get("torch")
    held = [each for each in vars(model).values() if torch and isinstance(each, torch.nn.Module)]
    modes = [(module, module.training) for each in held for module in each.modules()]
    try:
        yield
    finally:
        for module, is_training in modes:
            module.training = is_training
