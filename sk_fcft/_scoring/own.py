"""What an estimator's own `score` computes, where that is known."""

from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.neighbors import KNeighborsClassifier, RadiusNeighborsClassifier
from sklearn.utils.metadata_routing import process_routing

from sk_fcft._data.pipelines import identity, is_pipeline
from sk_fcft._data.routing import is_routing
from sk_fcft._data.rows import Params

# The `score` methods that apply a metric to `predict`, and do nothing else.
_OWN_SCORES = {
    ClassifierMixin.score: "accuracy",
    KNeighborsClassifier.score: "accuracy",
    RadiusNeighborsClassifier.score: "accuracy",
    RegressorMixin.score: "r2",
}


def own_metric(estimator: Any, params: Params) -> str | None:
    """Name what an estimator's own `score` computes with `params`, where that is known."""
    while is_pipeline(estimator) and estimator.steps:
        if is_routing() and not _scores_by_last_step(estimator, params):
            return None
        estimator = estimator.steps[-1][1]
    known = _OWN_SCORES.get(getattr(type(estimator), "score", None))
    return known if set(params) <= {"sample_weight"} else None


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
