"""Run whole searches on new seeds, and count the winners that are more than ε under the best."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.model_selection import cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from tests.support.screening import corpus, forests
from tests.support.screening.readings import Metric

EPSILON = 0.01
# The recordings have the seed 0, so the races take others.
FIRST_SEED = 2000
# The hardest rival is this many times ε under the model that it is made from.
_GAP = 1.05


class KnownSearch(NamedTuple):
    """Data of the corpus, a metric, and the candidates for a seed."""

    data: str
    metric: str
    candidates: Callable[[int], list[Any]]


# Bounds that extend a curve along its slope lose the best model of each of these.
KNOWN_SEARCHES = {
    "shallow forests on text": KnownSearch(
        "long reviews",
        "roc_auc",
        lambda seed: [
            RandomForestClassifier(200, max_depth=5, max_features=columns, random_state=seed)
            for columns in ("sqrt", 0.1)
        ],
    ),
    "extra trees of one column, against a tree": KnownSearch(
        "churn",
        "average_precision",
        lambda seed: [
            ExtraTreesClassifier(200, max_features=1, random_state=seed),
            DecisionTreeClassifier(max_depth=4, random_state=seed),
        ],
    ),
    "a tanh network on a parabola, against a tree": KnownSearch(
        "parabola",
        "accuracy",
        lambda seed: [
            MLPClassifier(activation="tanh", max_iter=500, random_state=seed),
            DecisionTreeClassifier(random_state=seed),
        ],
    ),
}


# The cases of `misses_hardest` that broke a bound most often on the development data.
HARD_CASES = [
    ("forest", "accuracy", "orange juice", "depth 2, one column"),
    ("forest", "recall", "line and saddle", "depth 2, one column"),
    ("forest", "accuracy", "flights", "sqrt"),
    ("forest", "recall", "flights", "sqrt"),
    ("forest", "recall", "credit, unscaled", "sqrt"),
]


def misses_known(name: str, seed: int) -> bool:
    """Run one of `KNOWN_SEARCHES`, and hold its winner against the others' own fits."""
    data, metric, make = KNOWN_SEARCHES[name]
    X, y = corpus.load(data)
    candidates, cv = make(seed), corpus.splits(y, seed)
    with warnings.catch_warnings(action="ignore"):
        selector = FCFTModelSelector(candidates, scoring=metric, cv=cv, refit=False).fit(X, y)
        del candidates[selector.best_index_]
        best = max(cross_val_score(each, X, y, scoring=metric, cv=cv).mean() for each in candidates)
    return bool(best > selector.best_score_ + EPSILON)


class _Rival(BaseEstimator):
    """Gives responses that were made in advance, by the sum of the rows that it is asked about."""

    def __init__(self, responses: Callable[[float], np.ndarray]) -> None:
        self.responses = responses

    def fit(self, X: Any, y: np.ndarray) -> Self:
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.responses(X.sum())


class _RivalRegressor(RegressorMixin, _Rival):
    pass


class _RivalClassifier(ClassifierMixin, _Rival):
    def fit(self, X: Any, y: np.ndarray) -> Self:
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        return self.responses(X.sum())

    def predict(self, X: Any) -> np.ndarray:
        return self.predict_proba(X).argmax(axis=1)


def misses_hardest(case: tuple[str, str, str, str], n_splits: int, seed: int) -> bool | None:
    """Race a model against its own final predictions, spoilt just enough to be a miss.

    `case` is the model, the metric, the data and the setting. Gives None if there is no such rival.
    """
    _, name, data, setting = case
    X, y = corpus.load(data)
    cv, has_classes = corpus.splits(y, seed)[:n_splits], corpus.has_classes(y)
    estimator = forests.make(setting, y, seed, n_trees=100)
    method = "predict_proba" if has_classes else "predict"
    with warnings.catch_warnings(action="ignore"):
        finals = [getattr(clone(estimator).fit(X[a], y[a]), method)(X[b]) for a, b in cv]
        metrics = [Metric(name, y[held_out], y) for _, held_out in cv]
        spoilt, epsilon = _spoilt(finals, metrics, np.random.default_rng(seed))
        if spoilt is None:
            return None
        by_sum = {X[held_out].sum(): own for (_, held_out), own in zip(cv, spoilt, strict=True)}
        rival = (_RivalClassifier if has_classes else _RivalRegressor)(lambda key: by_sum[key])
        selector = FCFTModelSelector(
            [estimator, rival], scoring=name, cv=cv, epsilon=epsilon, refit=False
        )
        return bool(selector.set_params(error_score="raise").fit(X, y).best_index_ == 1)


def _spoilt(
    finals: list[np.ndarray], metrics: list[Metric], rng: np.random.Generator
) -> tuple[list[np.ndarray] | None, float]:
    """Give rows the responses of other rows, one at a time, until the loss is over ε higher.

    The tolerance that comes back is just under the gap that this has left.
    """

    def loss(responses: list[np.ndarray]) -> float:
        pairs = zip(metrics, responses, strict=True)
        return float(np.mean([metric.loss(metric.model(own)) for metric, own in pairs]))

    best, spoilt = loss(finals), [each.copy() for each in finals]
    for count in range(sum(map(len, finals))):
        own = spoilt[count % len(spoilt)]
        own[rng.integers(len(own))] = own[rng.integers(len(own))]
        if (gap := loss(spoilt) - best) > metrics[0].epsilon(best):
            return spoilt, gap / _GAP
    return None, np.nan
