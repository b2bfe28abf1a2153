"""Train grids of networks to their end once, and replay the recordings as estimators.

Nothing here uses sk_fcft: these recordings are the oracle of the network calibration.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.datasets import make_classification, make_friedman1, make_gaussian_quantiles
from sklearn.model_selection import ParameterGrid
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import scale

from tests.support.cache import disk
from tests.support.real_data import REGRESSIONS, Data, load

N_STARTS = 5
_N_TRAIN, _N_HELD_OUT = 3000, 3000

USUAL_GRID = {
    "hidden_layer_sizes": [(16,), (64,), (64, 32)],
    "learning_rate_init": [1e-4, 1e-3, 1e-2],
    "alpha": [1e-4, 1e-1],
}
_SMALL_AND_FAST = {"learning_rate_init": [1e-2, 3e-2], "alpha": [1e-4, 1e-2]}


@dataclass(frozen=True)
class NetworkCase:
    """A data set and a grid of networks for it."""

    data: Callable[[], Data]
    grid: Any
    regression: bool = False


def _real(name: str, grid: Any = USUAL_GRID) -> NetworkCase:
    return NetworkCase(partial(load, name), grid, name in REGRESSIONS)


def _parity() -> Data:
    X = np.random.default_rng(0).normal(size=(6000, 6))
    return X, (np.sign(X[:, :3]).prod(axis=1) > 0).astype(int)


def _noisy_labels() -> Data:
    return make_classification(2000, 40, n_informative=8, flip_y=0.25, random_state=0)


def _rings() -> Data:
    return make_gaussian_quantiles(n_samples=6000, n_features=6, n_classes=3, random_state=0)


def _product() -> Data:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 6))
    return X, X[:, 0] * X[:, 1] + X[:, 2] * X[:, 3] + rng.normal(0, 0.2, 6000)


def _clusters() -> Data:
    X, y = make_classification(
        6000, 12, n_informative=10, n_clusters_per_class=12, flip_y=0.02, random_state=0
    )
    return scale(X), y


CASES = {
    "digits": _real("digits"),
    "diamonds": _real("diamonds"),
    "friedman": NetworkCase(
        partial(make_friedman1, 6000, noise=1, random_state=0), USUAL_GRID, True
    ),
    "plateau, tanh": NetworkCase(
        _parity,
        {
            "hidden_layer_sizes": [(8,), (32,), (32, 16)],
            "learning_rate_init": [1e-3, 3e-3, 1e-2],
            "activation": ["tanh", "relu"],
        },
    ),
    "vote": _real("vote"),
    "flights": _real("flights"),
    "diamond price": _real("diamond price"),
    "breast cancer": _real("breast cancer"),
    "leader overfits": NetworkCase(_noisy_labels, {**USUAL_GRID, "alpha": [1e-4, 1.0]}),
    # Small networks with large steps lead early; large ones with small steps end best.
    "best starts slowest": NetworkCase(
        _clusters,
        [
            {**_SMALL_AND_FAST, "hidden_layer_sizes": [(4,), (6,), (8,), (12,)]},
            {"hidden_layer_sizes": [(64, 32)], "learning_rate_init": [2e-4], "alpha": [1e-2, 0.1]},
        ],
    ),
    # Logistic units sit at chance for dozens of epochs, and then pass the small ReLU networks.
    "plateau, logistic": NetworkCase(
        _parity,
        [
            {**_SMALL_AND_FAST, "hidden_layer_sizes": [(4,), (5,), (6,), (8,)]},
            {
                "hidden_layer_sizes": [(32,), (32, 16)],
                "learning_rate_init": [1e-2],
                "activation": ["logistic"],
                "n_iter_no_change": [60],
            },
        ],
    ),
    "digits, best starts slowest": _real(
        "digits",
        [
            {**_SMALL_AND_FAST, "hidden_layer_sizes": [(3,), (4,), (5,), (6,)]},
            {"hidden_layer_sizes": [(128,)], "learning_rate_init": [2e-4], "alpha": [1e-2, 0.1]},
        ],
    ),
    "rings, plateau": NetworkCase(
        _rings,
        [
            {**_SMALL_AND_FAST, "hidden_layer_sizes": [(2,), (3,), (4,), (5,)]},
            {
                "hidden_layer_sizes": [(32,), (24, 24)],
                "learning_rate_init": [3e-3],
                "activation": ["logistic"],
                "n_iter_no_change": [60],
            },
        ],
    ),
    "wine": _real("wine"),
    "diabetes": _real("diabetes"),
    "flight delay": _real("flight delay"),
    "product, plateau": NetworkCase(
        _product,
        [
            {**_SMALL_AND_FAST, "hidden_layer_sizes": [(2,), (3,), (4,), (5,)]},
            {
                "hidden_layer_sizes": [(32,), (16, 16)],
                "learning_rate_init": [5e-3],
                "activation": ["logistic"],
                "n_iter_no_change": [60],
            },
        ],
        regression=True,
    ),
}
# Nothing is chosen on these. They only report.
HELD_OUT = {
    "flights",
    "leader overfits",
    "digits, best starts slowest",
    "diabetes",
    "flight delay",
    "product, plateau",
}


@dataclass(frozen=True)
class Run:
    """One network's training loss, and its held-out predictions, after each epoch."""

    settings: dict[str, Any]
    losses: list[float]
    predictions: np.ndarray


def _train(network: Any, X: Any, y: np.ndarray, X_held_out: Any, **first: Any) -> Run:
    settings, predictions, best, stale = network.get_params(), [], np.inf, 0
    predict = getattr(network, "predict_proba", network.predict)
    while len(predictions) < network.max_iter and stale <= network.n_iter_no_change:
        network.partial_fit(X, y, **first)
        predictions.append(predict(X_held_out).astype(np.float32))
        stale = stale + 1 if network.loss_ > best - network.tol else 0
        best = min(best, network.loss_)
    return Run(settings, network.loss_curve_, np.array(predictions))


@disk.cache
def record(name: str) -> tuple[np.ndarray, list[list[Run]]]:
    """Give the held-out targets, and for each setting, its runs from `N_STARTS` random starts."""
    case = CASES[name]
    X, y = case.data()
    order = np.random.default_rng(0).permutation(len(y))
    n_train = min(_N_TRAIN, len(y) // 2)
    train, held_out = order[:n_train], order[n_train : n_train + _N_HELD_OUT]
    y = scale(y) if case.regression else y
    first = {} if case.regression else {"classes": np.unique(y)}
    base = MLPRegressor() if case.regression else MLPClassifier()
    runs = [
        [
            _train(
                clone(base).set_params(**settings, random_state=np.random.RandomState(start)),
                X[train],
                y[train],
                X[held_out],
                **first,
            )
            for start in range(N_STARTS)
        ]
        for settings in ParameterGrid(case.grid)
    ]
    return y[held_out], runs


class _Replay:
    """Steps through a recording. The rows of X are numbers of held-out rows."""

    def __init__(self, tape: Callable[[], Run]) -> None:
        self.tape = tape
        vars(self).update(tape().settings)

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        self.classes_ = classes
        self.loss_curve_ = self.tape().losses[: len(getattr(self, "loss_curve_", [])) + 1]
        self.loss_ = self.loss_curve_[-1]
        return self

    def _now(self, X: np.ndarray) -> np.ndarray:
        return self.tape().predictions[len(self.loss_curve_) - 1, X[:, 0]]


class ReplayedClassifier(_Replay, MLPClassifier):
    """A recorded MLPClassifier."""

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self._now(X)

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self._now(X).argmax(axis=1)


class ReplayedRegressor(_Replay, MLPRegressor):
    """A recorded MLPRegressor."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self._now(X)
