"""Small searches in which the best candidate looks poor for much of its training."""

from collections.abc import Callable
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.datasets import load_digits, make_classification, make_friedman1
from sklearn.neural_network import MLPClassifier, MLPRegressor
from xgboost import XGBRegressor

from tests.support.races.settings import Setting, booster, network

# X, y, the candidates, and the metrics.
Search = tuple[Any, np.ndarray, list[Setting], tuple[str, ...]]
_LIGHT = {"n_estimators": 200, "n_jobs": 1, "verbose": -1}
_TO_THE_END = {"n_iter_no_change": np.inf}


def xor_data(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw 20 bits, of which two matter alone, and two only together."""
    X = rng.integers(2, size=(2000, 20)).astype(float)
    signal = 2 * X[:, 0] + X[:, 1] + 1.5 * np.abs(X[:, 2] - X[:, 3])
    return X, signal + rng.normal(0, 0.7, len(X))


def rare_class_data(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw rows of which 3% are positive."""
    return make_classification(3000, 15, n_informative=6, weights=[0.97], random_state=seed)


def ten_planes_data(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw ten classes that planes separate without error."""
    X = rng.normal(size=(4000, 20))
    return X, np.argmax(X @ rng.normal(size=(20, 10)), axis=1)


def _xor(seed: int) -> Search:
    boosters = [XGBRegressor(n_estimators=200, max_depth=depth, n_jobs=1) for depth in (2, 4, 6)]
    return *xor_data(np.random.default_rng(seed)), list(map(booster, boosters)), ("r2",)


def _xor_against_stumps(seed: int) -> Search:
    size, rate = [(100, 0.3), (200, 0.3), (300, 0.1)][seed % 3]
    params = {"n_estimators": size, "learning_rate": rate, "n_jobs": 1}
    boosters = [XGBRegressor(max_depth=depth, **params) for depth in (1, 2)]
    return *xor_data(np.random.default_rng(seed)), list(map(booster, boosters)), ("r2",)


def _xor_with_few_columns(seed: int) -> Search:
    boosters = [
        LGBMRegressor(num_leaves=n, colsample_bytree=share, random_state=seed, **_LIGHT)
        for n, share in [(2, 1.0), (4, 0.3), (8, 0.15)]
    ]
    return *xor_data(np.random.default_rng(seed)), list(map(booster, boosters)), ("r2",)


def _product(seed: int) -> Search:
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (2000, 8))
    y = X[:, 0] + 2.5 * X[:, 1] * X[:, 2] + rng.normal(0, 0.6, len(X))
    boosters = [LGBMRegressor(num_leaves=n, learning_rate=0.25, **_LIGHT) for n in (3, 8, 40)]
    return X, y, list(map(booster, boosters)), ("r2", "neg_mean_absolute_error")


def _noisy_parity(seed: int) -> Search:
    rng = np.random.default_rng(seed)
    X = rng.integers(2, size=(2000, 12)).astype(float)
    odds = 2 * X[:, 0] + 3 * (X[:, 1:3].sum(axis=1) % 2) - 2.5
    y = (odds + rng.logistic(size=len(X)) > 0).astype(int)
    boosters = [LGBMClassifier(num_leaves=n, learning_rate=0.2, **_LIGHT) for n in (3, 4, 31)]
    return X, y, list(map(booster, boosters)), ("accuracy", "neg_log_loss", "roc_auc")


def _rare_class(seed: int) -> Search:
    boosters = [LGBMClassifier(num_leaves=n, is_unbalance=True, **_LIGHT) for n in (8, 16, 31)]
    return *rare_class_data(seed), list(map(booster, boosters)), ("neg_log_loss", "f1")


def _dropping_rate(seed: int, schedule: str, n_epochs: int) -> Search:
    params = {"solver": "sgd", "learning_rate_init": 0.3, "nesterovs_momentum": False}
    params |= {"batch_size": 128, "max_iter": n_epochs, "random_state": seed, **_TO_THE_END}
    networks = [MLPClassifier(32, alpha=128 * decay, **params) for decay in (1e-4, 1e-3, 1e-2)]
    settings = [network(estimator, schedule) for estimator in networks]
    return *ten_planes_data(np.random.default_rng(seed)), settings, ("accuracy", "f1_macro")


def _late_drop(seed: int) -> Search:
    return _dropping_rate(seed, "late steps", n_epochs=20)


def _earlier_drop(seed: int) -> Search:
    schedule = ("steps", "one step", "late steps")[seed % 3]
    return _dropping_rate(seed, schedule, n_epochs=(40, 20, 30, 50)[seed % 4])


def _plateau(seed: int) -> Search:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(800, 2))
    y = (X[:, 0] - X[:, 1] ** 2 + 1 + rng.normal(0, 0.2, len(X)) > 0).astype(int)
    params = {"activation": "tanh", "max_iter": 400, "random_state": seed}
    networks = [
        MLPClassifier(units, learning_rate_init=rate, **params)
        for units, rate in [(1, 0.03), (30, 0.001), (60, 0.0015)]
    ]
    return X, y, list(map(network, networks)), ("accuracy", "neg_log_loss")


def _linear_rest(seed: int) -> Search:
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1000, 3))
    y = X[:, 0] + 0.6 * np.sin(3 * X[:, 1]) + rng.normal(0, 0.1, len(X))
    params = {"max_iter": 200, "batch_size": 100, "random_state": seed, **_TO_THE_END}
    networks = [
        MLPRegressor(hidden_layer_sizes=units, activation=kind, learning_rate_init=rate, **params)
        for units, kind, rate in [(3, "relu", 0.02), (20, "tanh", 0.003), (30, "logistic", 0.02)]
    ]
    return X, y, list(map(network, networks)), ("r2",)


def _slow_network(seed: int) -> Search:
    X, y = load_digits(return_X_y=True)
    params = {"max_iter": (60, 100, 150)[seed % 3], "random_state": seed}
    networks = [
        MLPClassifier(units, learning_rate_init=rate, **params)
        for units, rate in [(4, 0.03), (6, 0.05), (96, (2e-4, 4e-4)[seed % 2])]
    ]
    return X / 16, y, list(map(network, networks)), ("accuracy", "neg_log_loss")


def _slow_booster(seed: int) -> Search:
    X, y = make_friedman1(1500, noise=1.5, random_state=seed)
    boosters = [
        LGBMRegressor(num_leaves=n, learning_rate=rate, **_LIGHT)
        for n, rate in [(2, 1.0), (31, 0.9), (12, (0.015, 0.025)[seed % 2])]
    ]
    return X, y, list(map(booster, boosters)), ("r2",)


def _warm_up(seed: int) -> Search:
    X, y = load_digits(return_X_y=True)
    params = {"max_iter": 24, "batch_size": 256, "random_state": seed, **_TO_THE_END}
    schedule = ("asleep for a third", "asleep for two thirds", "slow for half")[seed % 3]
    steady, late = (MLPClassifier(32, learning_rate_init=r, **params) for r in (0.002, 0.03))
    return X / 16, y, [network(steady), network(late, schedule)], ("accuracy", "neg_log_loss")


SEARCHES: dict[str, Callable[[int], Search]] = {
    "an XOR that a shallow booster finds late": _xor,
    "the same, against stumps that never find it": _xor_against_stumps,
    "the same, with few columns for each tree": _xor_with_few_columns,
    "a product that a shallow booster finds late": _product,
    "a noisy XOR of classes": _noisy_parity,
    "a booster whose loss first rises": _rare_class,
    "a rate that drops late": _late_drop,
    "the same, at other epochs": _earlier_drop,
    "a tanh network on a plateau": _plateau,
    "a network at a linear model's loss": _linear_rest,
    "a large network at a low rate": _slow_network,
    "a booster at a low rate": _slow_booster,
    "a warm-up": _warm_up,
}
