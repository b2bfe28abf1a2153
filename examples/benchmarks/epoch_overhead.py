"""The share of a search that is not spent inside an estimator's own `partial_fit`.

python examples/benchmarks/epoch_overhead.py
"""

import time
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from measure import measure
from network_speed import skorch_network
from real_data import load
from sklearn.neural_network import MLPClassifier
from tables import markdown

from sk_fcft import FCFTModelSelector


class Subclass(MLPClassifier):
    """Is not the exact type that the selector's own loop takes."""


def overhead(estimator: Any, grid: dict[str, Any], X: Any, y: Any) -> tuple[int, float, float]:
    """Give the epochs of a search without a refit, their seconds, and the search's."""
    own, epochs = type(estimator).partial_fit, []

    def timed(*args: Any, **kwargs: Any) -> Any:
        started = time.perf_counter()
        result = own(*args, **kwargs)
        epochs.append(time.perf_counter() - started)
        return result

    selector = FCFTModelSelector(estimator, grid, solver="partial_fit", refit=False, random_state=0)
    with patch.object(type(estimator), "partial_fit", timed, create=True):
        started = time.perf_counter()
        selector.fit(X, y)
        return len(epochs), sum(epochs), time.perf_counter() - started


def row(name: str, data: str, n_rows: int, *, text: bool = False) -> dict[str, str]:
    """Time one search of six learning rates."""
    X, y = load(data)
    rows = np.random.default_rng(0).permutation(len(y))[:n_rows]
    X, y = X[rows], np.char.add("class ", y[rows].astype(str)) if text else y[rows]
    if name == "skorch":
        estimator, grid = skorch_network(X.shape[1]), {"lr": np.logspace(-2, 0, 6)}
        X = X.astype(np.float32)
    else:
        estimator, grid = Subclass(max_iter=100), {"learning_rate_init": np.logspace(-4, -1, 6)}
    n_epochs, inside, whole = measure(partial(overhead, estimator, grid, X, y), tuple)[2]
    return {
        "estimator": name,
        "data": f"{len(y):,} {data}" + ", text labels" * text,
        "ms per epoch": f"{1000 * inside / n_epochs:.0f}",
        "our share": f"{1 - inside / whole:.1%}",
    }


if __name__ == "__main__":
    sizes = [("digits", 1797), ("diamonds", 10_000)]
    rows = [row("skorch", *size) for size in sizes]
    rows += [row("a subclass of MLPClassifier", *size, text=True) for size in sizes]
    print(markdown(rows))
