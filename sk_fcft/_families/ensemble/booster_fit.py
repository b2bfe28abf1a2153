"""Turn the predictions of a booster that is being fitted into reports to its monitor."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier, DummyRegressor

from sk_fcft._bounds.learning_curve import pauses_of
from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.ensemble.base import Booster
from sk_fcft._families.ensemble.kinds import size_of
from sk_fcft._families.ensemble.trainer import SharedFit
from sk_fcft._families.fold import Fold
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.responses import StandIn

# Most libraries do not tell their training loss, so it is measured, on this many rows at most.
_MOST_TRAIN_ROWS = 500
# XGBoost adds its trees up in single precision.
_ROUNDING = 1e-3


class _WithMargins(DummyClassifier):  # type: ignore[misc]
    """Shows a scorer that the booster has a `decision_function`. The stand-in answers for it."""

    def decision_function(self, X: Any) -> Any:
        raise NotImplementedError


class BoosterFit:
    """One fit of the largest size that a request asks for."""

    def __init__(self, fold: Fold, request: Request) -> None:
        self._fold = fold
        self._shared = SharedFit(fold, request.indices)
        assert isinstance(self._shared.ensemble, Booster)
        self._booster = booster = self._shared.ensemble

        def should_stop(readings: Sequence[Reading]) -> bool:
            return request.should_stop([self._with_own_work(reading) for reading in readings])

        may_go_back = booster.may_go_back(booster.model, fold.params)
        may_end_early = may_go_back or getattr(booster.model, "n_iter_no_change", None) is not None
        sizes = {index: size_of(member) for index, member in fold.members.items()}
        first_pause = pauses_of(min(sizes.values()), may_end_early=may_end_early).start
        self._monitor = monitor = Monitor(
            fold,
            replace(request, should_stop=should_stop),
            {index: sizes[index] for index in self._shared.rising},
            pauses=range(first_pause, pauses_of(max(sizes.values())).stop),
        )
        monitor.outlook = monitor.outlook._replace(may_go_back=may_go_back)
        self._last_predictions: Floats = np.empty(0)

    def train(self) -> Iterator[Reading]:
        """Fit. The readings come in order of size, and must be scored in that order."""
        booster = self._booster
        monitor = self._monitor
        if getattr(self._dummy, "n_classes_", None) == 1:
            raise DeclinedError("The training rows have one class.")
        X = self._sample.features()
        inputs = [self._fold.validation(gathered=True).rows, self._sample]
        with surfacing_interrupts():
            booster.grow_watched(self._shared.fit, self._fold.params, inputs, self._after_round)
        readings = [monitor.reading(index, None) for index in self._shared.rising]
        if monitor.has_stopped:
            booster.sizes = sorted({min(size, monitor.step) for size in booster.sizes})
        if len(booster.sizes) == 1 and not monitor.has_stopped:
            predictions = [getattr(booster.model, booster.method)(X)]
        else:
            predictions = list(booster.responses(booster.method, X))
        if monitor.has_stopped and _differ(self._last_predictions, predictions[-1]):
            raise RuntimeError("The booster predicts otherwise than the sum of its rounds did.")

        losses = dict(zip(booster.sizes, map(self._train_loss, predictions), strict=True))
        for reading in readings:
            if reading.final:
                size = size_of(self._fold.members[reading.candidate])
                # The last digits depend on which other sizes the job has.
                reading = replace(reading, train_loss=float(np.float32(losses[size])))
            yield self._with_own_work(reading)

    def _after_round(self, predict: Callable[[], Sequence[Floats]]) -> bool:
        """Report a round, with the predictions for the validation rows and the sample, if due."""
        monitor = self._monitor
        step = monitor.step + 1
        if not monitor.is_due(step):
            monitor.step = step
            return False
        held_out, self._last_predictions = predict()
        model = StandIn(self._dummy, partial(self._respond, held_out))
        train_loss = self._train_loss(self._last_predictions)
        return monitor.report(step, partial(nullcontext, model), train_loss)

    def _with_own_work(self, reading: Reading) -> Reading:
        """Give a reading its state, and its share of the work of the fit."""
        shared = self._shared.reading(reading.candidate, reading.n_iter, reading.fit_seconds)
        return replace(
            reading,
            state=shared.state,
            n_train_samples=shared.n_train_samples,
            fit_seconds=shared.fit_seconds,
            is_stand_in=shared.is_stand_in,
        )

    def _respond(self, predictions: Floats, method: str, rows: Rows) -> Any:
        if method == "decision_function":
            return self._booster.sums[0]
        is_vote = hasattr(self._dummy, "classes_") and method == "predict"
        return self._dummy.classes_[predictions.argmax(axis=1)] if is_vote else predictions

    def _train_loss(self, predictions: Floats) -> float:
        """Compute the log loss or the mean squared error of the sample of training rows."""
        if not hasattr(self._dummy, "classes_"):
            # A booster of several quantiles has a column for each.
            y = np.asarray(self._sample.y, dtype=float)[:, np.newaxis]
            return float(np.mean(np.square(predictions.reshape(len(y), -1) - y)))
        chances = predictions[self._one_hot].astype(float)
        return float(-np.log(chances.clip(np.finfo(float).eps)).mean())

    @cached_property
    def _one_hot(self) -> Any:
        return np.asarray(self._sample.y)[:, np.newaxis] == self._dummy.classes_

    @cached_property
    def _sample(self) -> Rows:
        rows = self._fold.features.rows
        places = np.linspace(0, rows.size - 1, min(rows.size, _MOST_TRAIN_ROWS)).astype(int)
        return self._fold.features.derive("sample", lambda: rows.subset(places).gathered())

    @cached_property
    def _dummy(self) -> Any:
        """A fitted dummy, which shows scorers the booster's classes and methods."""
        kind = DummyClassifier if self._booster.method == "predict_proba" else DummyRegressor
        kind = _WithMargins if hasattr(self._booster.model, "decision_function") else kind
        features = self._fold.features
        X = np.zeros((features.rows.size, 1))
        return features.derive(kind, lambda: kind().fit(X, features.rows.target()))


def _differ(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() > _ROUNDING * np.abs(second).max())
