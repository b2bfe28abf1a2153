"""Try a `score` method that is not known, to see whether it is accuracy or R²."""

import math
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.metrics import accuracy_score, get_scorer, r2_score

from sk_fcft._scoring.quiet import quietly

_N_ROWS = 60


def score_of_predictions(method: Callable[..., Any], predicted: Any, y: Any, **params: Any) -> Any:
    """Call a `score` method without X, on a model that has nothing but its predictions."""
    return method(SimpleNamespace(predict=lambda X: predicted), None, y, **params)


def agrees_on_predictions(method: Callable[..., Any], name: str, *, is_weighted: bool) -> bool:
    """Return whether a method gives the named metric from predictions alone.

    One that reads X, a parameter or any other method fails here, so the answer holds for a class.
    """
    generator = np.random.default_rng(0)
    params = {"sample_weight": generator.random(_N_ROWS)} if is_weighted else {}
    metric = accuracy_score if name == "accuracy" else r2_score
    with quietly():
        return all(
            math.isclose(
                score_of_predictions(method, predicted, y, **params), metric(y, predicted, **params)
            )
            for y, predicted in _examples(name, generator)
        )
    return False


def _examples(name: str, generator: np.random.Generator) -> Iterator[tuple[Any, Any]]:
    """Yield targets, with predictions that are good and that are worse than a constant."""
    y: Any
    for share in (0.2, 0.9):
        if name == "r2":
            y = generator.exponential(size=_N_ROWS)
            yield y, y + generator.normal(share, 2 * share, size=_N_ROWS)
        for chances in ([0.8, 0.2], [0.6, 0.3, 0.1]) if name == "accuracy" else ():
            y = generator.choice(len(chances), size=_N_ROWS, p=chances)
            yield y, (y + (generator.random(_N_ROWS) < share)) % len(chances)


def catboost_agrees(estimator: Any, name: str) -> bool:
    """Return whether it is CatBoost's, and a tiny fit with its loss scores by the named metric."""
    library = sys.modules.get("catboost")
    if library is None or type(estimator) not in (
        library.CatBoostClassifier,
        library.CatBoostRegressor,
    ):
        return False
    params = estimator.get_params()
    loss = params.get("objective") or params.get("loss_function")
    return isinstance(loss, str | None) and _tiny_fit_agrees(type(estimator).__name__, loss, name)


@cache
def _tiny_fit_agrees(kind: str, loss: str | None, name: str) -> bool:
    X = np.random.default_rng(0).random((_N_ROWS, 2))
    y = X.sum(axis=1) if name == "r2" else (X.sum(axis=1) > 1.3).astype(int)
    settings = {"iterations": 2, "depth": 1, "thread_count": 1, "allow_writing_files": False}
    with quietly():
        model = getattr(sys.modules["catboost"], kind)(loss_function=loss, silent=True, **settings)
        model.fit(X, y)
        return math.isclose(model.score(X, y), get_scorer(name)(model, X, y))
    return False
