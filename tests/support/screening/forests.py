"""Record what each tree of a forest predicts, and replay that through the bound on forests."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn import ensemble

from sk_fcft._bounds import trees
from sk_fcft._families.forest.family import pauses_of
from sk_fcft._families.forest.trees import count_tries
from tests.support.cache import disk
from tests.support.screening import corpus
from tests.support.screening.readings import ALPHAS, Metric, Reading, metric_names

N_TREES = 300
# Each draw takes so many of the recorded trees, in a new order.
_SIZES = (100, 100, 300)
# Whether the trees are extremely randomised, and the forest's settings. Most have weak trees.
SETTINGS: dict[str, tuple[bool, dict[str, Any]]] = {
    "sqrt": (False, {"max_features": "sqrt"}),
    "depth 5": (False, {"max_features": "sqrt", "max_depth": 5}),
    "depth 2, one column": (False, {"max_features": 1, "max_depth": 2}),
    "strong trees": (False, {"max_features": 0.3, "max_depth": 8, "min_samples_leaf": 3}),
    "few rows": (False, {"max_features": "log2", "max_samples": 0.1, "class_weight": "balanced"}),
    "extra, one column": (True, {"max_features": 1}),
    "extra, large leaves": (True, {"max_features": "sqrt", "min_samples_leaf": 10}),
}


def make(setting: str, y: np.ndarray, seed: int, n_trees: int = N_TREES) -> Any:
    """Make a forest for these targets."""
    is_extra, params = SETTINGS[setting]
    name = "ExtraTrees" if is_extra else "RandomForest"
    name += "Classifier" if corpus.has_classes(y) else "Regressor"
    forest = getattr(ensemble, name)(n_trees, random_state=seed)
    return forest.set_params(**{key: params[key] for key in params.keys() & forest.get_params()})


@disk.cache
def record(data: str, setting: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each split's predictions, with a row for each tree, and each tree's `count_tries`.

    The splits have one seed, as in most searches. Their trees then try the same columns, so their
    errors are not independent.
    """
    X, y = corpus.load(data)
    method = "predict_proba" if corpus.has_classes(y) else "predict"
    recorded = []
    for train, held_out in corpus.splits(y):
        forest = make(setting, y, seed=0).fit(X[train], y[train])
        X_held_out = X[held_out].astype(np.float32)
        predictions = np.float32([getattr(tree, method)(X_held_out) for tree in forest])
        recorded.append((predictions, np.array([count_tries(tree) for tree in forest])))
    return recorded


def settings(data: str) -> list[str]:
    """Name the models to screen, which are the same for all data."""
    return list(SETTINGS)


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Replay each draw of the trees on each split, by each metric."""
    y = corpus.load(data)[1]
    rng = np.random.default_rng(zlib.crc32(f"{data}, {setting}".encode()))
    draws = [rng.permutation(N_TREES)[:size] for size in _SIZES]
    for split, (predictions, tries) in enumerate(record(data, setting)):
        held_out = corpus.splits(y)[split][1]
        metrics = [Metric(name, y[held_out], y) for name in metric_names(y, wanted)]
        for draw, chosen in enumerate(draws):
            yield from replay(
                predictions[chosen].astype(float), tries[chosen], metrics, draw, split
            )


def replay(
    predictions: np.ndarray, tries: np.ndarray, metrics: list[Metric], draw: int, split: int
) -> Iterator[Reading]:
    """Give the bounds of a forest whose trees have these predictions, at each of its pauses."""
    size, shape = len(predictions), predictions.shape[1:]
    finals = [metric.loss(metric.model(predictions.mean(axis=0))) for metric in metrics]
    for count in pauses_of(size):
        parts = predictions[:count].reshape(-1, trees.N_PARTS, *shape).sum(axis=0)
        for metric, final in zip(metrics, finals, strict=True):
            partial_score = trees.read(
                metric.evaluate_mean,
                parts,
                metric.y,
                metric=metric.name,
                n_trees=count,
                n_tries=tries[:count].sum(),
            )
            for alpha in ALPHAS if partial_score else ():
                loss, below, _, margin, _ = partial_score.extrapolate(size, alpha / 2)
                where = "forest", metric.name, alpha, draw, split, count
                yield Reading(*where, loss, loss - below, margin, final, metric.epsilon(final))
