"""The linear cases of the calibration: real data, and made-up data that is hard in one way each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from tests.support.real_data import REGRESSIONS, Data, load

USUAL_ALPHAS = np.logspace(-6, -1, 16)


@dataclass(frozen=True)
class LinearCase:
    """A data set, a loss and its penalties.

    `n_rows` are drawn for each split, so that hundreds of runs and their optima are affordable.
    """

    data: Callable[[], Data]
    loss: str = "log_loss"
    n_rows: int = 6000
    alphas: np.ndarray = field(default_factory=lambda: USUAL_ALPHAS)


def _real(name: str, n_rows: int = 6000, loss: str = "log_loss") -> LinearCase:
    return LinearCase(partial(load, name), "squared_error" if name in REGRESSIONS else loss, n_rows)


def _labels(logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (rng.random(len(logits)) < expit(logits)).astype(int)


def _rare_class() -> Data:
    rng = np.random.default_rng(1)
    X = rng.normal(size=(20_000, 20))
    return X, _labels(X[:, :5].sum(axis=1) * 0.8 - 6, rng)


def _rare_levels() -> Data:
    rng = np.random.default_rng(2)
    levels = np.minimum(rng.zipf(1.5, 20_000), 120) - 1
    X = np.column_stack([np.eye(120)[levels], rng.normal(size=(20_000, 4))])
    return X, _labels(rng.normal(0, 2, 120)[levels] + X[:, -1], rng)


def _unscaled_collinear() -> Data:
    rng = np.random.default_rng(3)
    factors = rng.normal(size=(20_000, 4))
    noise = rng.normal(size=(20_000, 16))
    X = (factors @ rng.normal(size=(4, 16)) + 0.01 * noise + 5) * np.logspace(-2, 3, 16)
    return X, _labels(factors[:, 0] + noise[:, :8].sum(axis=1) / 2, rng)


def _heavy_tails() -> Data:
    rng = np.random.default_rng(4)
    X = rng.standard_t(2.5, size=(20_000, 40))
    return X, X @ rng.normal(0, 0.3, 40) + 2 * rng.standard_t(2.1, 20_000)


def _wide() -> Data:
    rng = np.random.default_rng(5)
    X = rng.normal(size=(600, 250)) + rng.normal(size=(600, 1))
    return X, _labels(X[:, :20].sum(axis=1) - X[:, 20:38].sum(axis=1), rng)


def _close_rivals() -> Data:
    rng = np.random.default_rng(6)
    X = rng.normal(size=(20_000, 10))
    return X, X.sum(axis=1) + rng.normal(size=20_000)


# With a penalty a, the weights shrink by a / (1 + a), which costs its square times 10/11 of R².
# The best has the weakest penalty; the rivals are 1.05 to 1.5 times each ε worse.
_shrinkage = np.sqrt(1.1 * np.outer([0.002, 0.01, 0.02], np.linspace(1.05, 1.5, 8)).ravel())
_RIVAL_ALPHAS = np.append(1e-6, _shrinkage / (1 - _shrinkage))

CASES = {
    "vote": _real("vote"),
    "diamonds": _real("diamonds"),
    "diamond price": _real("diamond price"),
    "flights": _real("flights", 10_000),
    "sparse flights": _real("sparse flights", 10_000),
    "flight delay": _real("flight delay", 10_000),
    "digits": _real("digits"),
    "breast cancer": _real("breast cancer"),
    "breast cancer, hinge": _real("breast cancer", loss="hinge"),
    "wine, hinge": _real("wine", loss="hinge"),
    "wine": _real("wine"),
    "diabetes": _real("diabetes"),
    "breast cancer, unscaled": LinearCase(partial(load_breast_cancer, return_X_y=True)),
    "rivals just over ε worse": LinearCase(_close_rivals, "squared_error", 20_000, _RIVAL_ALPHAS),
    "rare class": LinearCase(_rare_class),
    "rare levels": LinearCase(_rare_levels, n_rows=3000),
    "unscaled, collinear": LinearCase(_unscaled_collinear),
    "heavy tails": LinearCase(_heavy_tails, "squared_error", 1000, np.logspace(-4, 1, 16)),
    "more columns than rows": LinearCase(_wide, n_rows=180, alphas=np.logspace(-4, 1, 16)),
}
