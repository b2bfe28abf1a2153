"""Score a booster as its rounds add up, and report each training step to the request."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier, DummyRegressor

from sk_fcft._bounds.rounds import RoundsForecast, Snapshot
from sk_fcft._bounds.screened import is_screened, is_smooth
from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.ensemble.base import Booster
from sk_fcft._families.ensemble.kinds import size_of
from sk_fcft._families.ensemble.trainer import SharedFit
from sk_fcft._families.fold import Fold
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.learning import Point, is_recorded
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.responses import StandIn

# Most libraries do not tell their training loss, so it is measured, on this many rows at most.
_MOST_TRAIN_ROWS = 500
# XGBoost adds its trees up in single precision.
_ROUNDING = 1e-3


class RoundsWatcher:
    """One fit of the largest size that a request asks for. It is that fit's `Watcher`."""

    def __init__(self, fold: Fold, request: Request) -> None:
        self._fold = fold
        self._request = request
        self._shared = SharedFit(fold, request.indices)
        assert isinstance(self._shared.ensemble, Booster)
        self._booster = booster = self._shared.ensemble
        self._metric = fold.scoring.for_candidate(fold.candidate).likely_name
        self._may_go_back = booster.may_go_back(booster.model, fold.params)

        size = booster.sizes[-1]
        may_stop = is_screened("booster", self._metric) and not request.finish
        self.pauses = booster.pauses(booster.model) if may_stop else []
        if request.until is not None:
            self.pauses = [request.until]
        rounds = {*self.pauses, *(pause // 2 for pause in self.pauses)}
        if self._metric and (request.is_first_split or (self.pauses and self._may_go_back)):
            rounds |= {2**power for power in range((size - 1).bit_length())}
        self.rounds = sorted(rounds)
        self.inputs: tuple[Any, ...] = ()
        if rounds:
            self.inputs = fold.validation(gathered=True).rows.features(), self._sample.features()

        self._snapshots: dict[int, Snapshot] = {}
        self._points: list[Point] = []
        self._lowest = math.inf
        self._n_scored = 0
        self._score_seconds = 0.0
        self._started = time.perf_counter()
        # The readings of the step at which the fit was stopped, and its training predictions then.
        self._stop: tuple[list[Reading], Floats] | None = None

    def train(self) -> Iterator[Reading]:
        """Fit. The readings come in order of size, and must be scored in that order."""
        booster = self._booster
        if getattr(self._like, "n_classes_", None) == 1:
            raise DeclinedError("The training rows have one class.")
        with surfacing_interrupts():
            booster.grow_watched(self._shared.fit, self._fold.params, self)
        seconds = self._fit_seconds()
        stopped, seen = self._stop or ([], None)
        if stopped:
            booster.sizes = sorted({min(size, booster.n_rounds) for size in booster.sizes})
        X = self._sample.features()
        if len(booster.sizes) == 1 and not stopped:
            predictions = [getattr(booster.model, booster.method)(X)]
        else:
            predictions = list(booster.responses(booster.method, X))
        if seen is not None and _differ(seen, predictions[-1]):
            raise RuntimeError("The booster predicts otherwise than the sum of its rounds did.")

        losses = dict(zip(booster.sizes, map(self._train_loss, predictions), strict=True))
        for index in self._shared.rising[: len(self._shared.rising) - len(stopped)]:
            size = size_of(self._fold.members[index])
            yield self._reading(index, min(size, booster.n_rounds), losses[size], seconds)
        yield from stopped

    def look(self, n_rounds: int, predictions: Sequence[Floats]) -> bool:
        """Score the predictions for `inputs`, and tell whether to stop the fit."""
        started = time.perf_counter()
        now = self._snapshot(predictions[0])
        train_loss = self._train_loss(predictions[1])
        self._score_seconds += time.perf_counter() - started
        self._n_scored += len(predictions[0])
        if now is None:
            return False
        loss = now.evaluation.loss
        self._lowest = min(self._lowest, loss)
        before = self._snapshots.pop(n_rounds // 2, None)
        self._snapshots[n_rounds] = now
        if self._request.is_first_split and is_recorded(n_rounds):
            self._points.append(Point(n_rounds, train_loss, loss))
        if n_rounds not in self.pauses:
            return False

        lowest = self._lowest if self._may_go_back else math.inf
        readings = [
            replace(
                self._reading(index, n_rounds, train_loss, self._fit_seconds()),
                final=False,
                loss=loss,
                terms=now.evaluation.terms,
                forecast=RoundsForecast(now, before, n_rounds, size=size, lowest_so_far=lowest),
                n_validation_samples=self._n_scored,
            )
            for index in self._shared.rising
            if (size := size_of(self._fold.members[index])) > n_rounds
        ]
        self._n_scored = 0
        if self._request.should_stop(readings):
            self._stop = readings, predictions[1]
        return self._stop is not None

    def _reading(self, index: int, n_rounds: int, train_loss: float, seconds: float) -> Reading:
        return replace(
            self._shared.reading(index, n_rounds, seconds),
            n_iter=n_rounds,
            train_loss=train_loss,
            curve=tuple(point for point in self._points if point.n_iter < n_rounds),
            score_seconds=self._score_seconds / len(self._shared.rising),
        )

    def _fit_seconds(self) -> float:
        return time.perf_counter() - self._started - self._score_seconds

    def _snapshot(self, predictions: Floats) -> Snapshot | None:
        """Score the validation rows. A score may be undefined early on."""
        validation = self._fold.validation(gathered=True)
        like = self._like
        has_classes = hasattr(like, "classes_")

        def respond(method: str, rows: Rows) -> Any:
            is_vote = has_classes and method == "predict"
            return like.classes_[predictions.argmax(axis=1)] if is_vote else predictions

        # A made scorer may ask for a `decision_function`, which the stand-in lacks.
        with quietly(*UNDEFINED, AttributeError):
            evaluation = validation.evaluate(StandIn(like, respond))
            errors = None
            if has_classes and not is_smooth(self._metric):
                errors = np.square(predictions - self._one_hot(validation.rows)).sum(axis=1)
            if math.isfinite(evaluation.loss):
                return Snapshot(evaluation, predictions, errors)
        return None

    def _train_loss(self, predictions: Floats) -> float:
        """Give the log loss or the mean squared error of the sample of training rows."""
        if not hasattr(self._like, "classes_"):
            # A booster of several quantiles has a column for each.
            y = np.asarray(self._sample.y, dtype=float)[:, np.newaxis]
            return float(np.mean(np.square(predictions.reshape(len(y), -1) - y)))
        own = predictions[self._one_hot(self._sample)].astype(float)
        return float(-np.log(own.clip(np.finfo(float).eps)).mean())

    def _one_hot(self, rows: Rows) -> Any:
        classes = self._like.classes_
        return self._fold.features.derive(
            ("one hot", rows), lambda: np.asarray(rows.y)[:, np.newaxis] == classes
        )

    @cached_property
    def _sample(self) -> Rows:
        rows = self._fold.features.rows
        places = np.linspace(0, rows.size - 1, min(rows.size, _MOST_TRAIN_ROWS)).astype(int)
        return self._fold.features.derive("sample", lambda: rows.subset(places).gathered())

    @cached_property
    def _like(self) -> Any:
        """A fitted model with the booster's classes, if it has any."""
        kind = DummyClassifier if self._booster.method == "predict_proba" else DummyRegressor
        features = self._fold.features
        X = np.zeros((features.rows.size, 1))
        return features.derive(kind, lambda: kind().fit(X, features.rows.target()))


def _differ(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() > _ROUNDING * np.abs(second).max())
