"""What an estimator's own `score` computes, where that is known."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.neighbors import KNeighborsClassifier, RadiusNeighborsClassifier
from sklearn.utils.metadata_routing import process_routing

from sk_fcft._data.candidates import Candidate, task_of
from sk_fcft._data.pipelines import identity, is_pipeline
from sk_fcft._data.routing import is_routing
from sk_fcft._data.rows import Params
from sk_fcft._scoring.probes import agrees_on_predictions, catboost_agrees

# The `score` methods that apply a metric to `predict`, and do nothing else.
_OWN_SCORES = {
    ClassifierMixin.score: "accuracy",
    KNeighborsClassifier.score: "accuracy",
    RadiusNeighborsClassifier.score: "accuracy",
    RegressorMixin.score: "r2",
}


def own_metric(estimator: Any, params: Params) -> str | None:
    """Name what an estimator's own `score` computes with `params`, if it is scikit-learn's."""
    return _OWN_SCORES.get(getattr(type(_scoring_step(estimator, params)), "score", None))


class OwnScores:
    """Finds out what the candidates' `score` methods compute. It tries each unknown one once."""

    def __init__(self, *, has_flat_target: bool) -> None:
        self._has_flat_target = has_flat_target
        self._agrees = cache(agrees_on_predictions)

    def identify(self, candidate: Candidate, params: Params) -> Candidate:
        """Return a candidate with all that is known of its `score`, which is given `params`."""
        if name := own_metric(candidate.estimator, params):
            return replace(candidate, own_metric=name)
        step = _scoring_step(candidate.estimator, params)
        method = getattr(type(step), "score", None)
        if not (self._has_flat_target and isinstance(method, FunctionType)):
            return candidate
        name = {"classifier": "accuracy", "regressor": "r2"}.get(task_of(step) or "")
        if name is None:
            return candidate
        if self._agrees(method, name, is_weighted=bool(params)):
            return replace(candidate, own_metric=name, own_score=method)
        if catboost_agrees(step, name):
            return replace(candidate, own_metric=name)
        return replace(candidate, likely_metric=name)


def _scoring_step(estimator: Any, params: Params) -> Any:
    """Return the step whose `score` is the estimator's, if it gets no metadata but the weights."""
    while is_pipeline(estimator) and estimator.steps:
        if is_routing() and not _scores_by_last_step(estimator, params):
            return None
        estimator = estimator.steps[-1][1]
    return estimator if set(params) <= {"sample_weight"} else None


def _scores_by_last_step(pipeline: Any, params: Params) -> bool:
    """Under routing, a Pipeline may hand the weights elsewhere, or refuse even their absence."""
    with suppress(AttributeError, TypeError, ValueError):
        routed = process_routing(pipeline, "score", **{"sample_weight": None, **params})
        handed = {k: v for k, v in routed[pipeline.steps[-1][0]].score.items() if v is not None}
        before = (routed.get(name, {}).get("transform") for name, _ in pipeline.steps[:-1])
        return identity(handed) == identity(params) and not any(before)
    return False


def own_score(name: str, y: Any, predicted: Any, params: Params) -> Any:
    """Compute the metric that `own_metric` named.

    On flat arrays of the usual types scikit-learn's checks cannot fail, and take as long as a small
    fit. There, its arithmetic is done without them.
    """
    flat = type(y) is type(predicted) is np.ndarray and y.shape == predicted.shape == (len(y),)
    if flat and not params and y.dtype == predicted.dtype:
        if name == "accuracy" and y.dtype.kind in "biu":
            return np.mean(y == predicted)
        if name == "r2" and y.dtype == np.float64:
            with np.errstate(all="ignore"):
                score = 1 - np.sum((y - predicted) ** 2) / np.sum((y - y.mean()) ** 2)
            if np.isfinite(score):
                return score
    return (accuracy_score if name == "accuracy" else r2_score)(y, predicted, **params)
