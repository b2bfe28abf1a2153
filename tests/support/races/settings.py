"""The candidates whose curves are recorded: settings drawn as people search them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from xgboost import XGBClassifier, XGBRegressor

from sk_fcft._procedure.learning import Outlook
from tests.support.races import training


class Setting(NamedTuple):
    """How to train a candidate, and what a search would know of its training beforehand."""

    steps: Callable[[Any, Any, Any], Iterator[training.Step]]
    outlook: Outlook
    may_end_early: bool = True


def network(estimator: Any, schedule: str = "constant") -> Setting:
    """Describe an MLP that follows one of `training.SCHEDULES`."""
    outlook = Outlook(estimator.max_iter, may_speed_up=schedule in training.RISING)
    return Setting(partial(training.network_steps, estimator, schedule), outlook)


def booster(estimator: Any) -> Setting:
    """Describe a booster."""
    steps = partial(training.booster_steps, estimator)
    return Setting(steps, Outlook(estimator.n_estimators), may_end_early=False)


def _pick(rng: np.random.Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _mlp(rng: np.random.Generator, y: np.ndarray, **fixed: Any) -> Any:
    solver = _pick(rng, "adam", "adam", "sgd")
    return (MLPClassifier if y.dtype.kind == "i" else MLPRegressor)(
        hidden_layer_sizes=_pick(rng, 4, 8, 16, 32, 64, (16, 16), (32, 16)),
        activation=_pick(rng, "relu", "relu", "relu", "tanh", "tanh", "logistic"),
        solver=solver,
        alpha=_log_uniform(rng, 1e-5, 3),
        batch_size=min(_pick(rng, 32, 64, 128, 200) * (1 + len(y) // 2000), len(y) // 2),
        learning_rate_init=_log_uniform(rng, 1e-4, 0.1) * (3 if solver == "sgd" else 1),
        random_state=int(rng.integers(2**31)),
        **fixed,
    )


def mlps(rng: np.random.Generator, y: np.ndarray, count: int) -> list[Setting]:
    """Draw MLPs that end by their own rule, or at a limit that they share."""
    fixed = {"max_iter": _pick(rng, 60, 100, 200), "early_stopping": rng.random() < 0.2}
    return [network(_mlp(rng, y, **fixed)) for _ in range(count)]


def scheduled_networks(rng: np.random.Generator, y: np.ndarray, count: int) -> list[Setting]:
    """Draw networks that run all their epochs, under one schedule or under several."""
    fixed = {"max_iter": _pick(rng, 15, 20, 30, 50, 80), "n_iter_no_change": np.inf}
    usual = "constant", "cosine", "steps", "late steps", "one cycle"
    schedules = _pick(rng, *([name] for name in usual), usual, usual)
    return [network(_mlp(rng, y, **fixed), _pick(rng, *schedules)) for _ in range(count)]


def boosters(rng: np.random.Generator, y: np.ndarray, count: int) -> list[Setting]:
    """Draw boosters of one library and one size."""
    has_classes = y.dtype.kind == "i"
    size = 100 if has_classes and y.max() > 1 else _pick(rng, 100, 200, 300)
    is_light = rng.random() < 0.7
    drawn = []
    for _ in range(count):
        depth = _pick(rng, 1, 2, 3, 3, 4, 5, 6)
        leaf = _pick(rng, 2, 5, 20, 20, 50)
        params = {
            "n_estimators": size,
            "learning_rate": _log_uniform(rng, 0.005, 0.5),
            "subsample": _pick(rng, 1.0, 1.0, 0.8, 0.5),
            "colsample_bytree": _pick(rng, 1.0, 1.0, 0.7, 0.3),
            "reg_lambda": _pick(rng, 0, 0, 1, 10, 100),
            "max_bin": 63,
            "n_jobs": 1,
        }
        if is_light:
            kind = LGBMClassifier if has_classes else LGBMRegressor
            params |= {"num_leaves": 2**depth, "min_child_samples": leaf, "subsample_freq": 1}
            params |= {"class_weight": _pick(rng, *[None] * 4, "balanced")} if has_classes else {}
            drawn.append(booster(kind(verbose=-1, **params)))
        else:
            kind = XGBClassifier if has_classes else XGBRegressor
            drawn.append(booster(kind(max_depth=depth, min_child_weight=leaf / 5, **params)))
    return drawn


def sgd_models(rng: np.random.Generator, y: np.ndarray, count: int) -> list[Setting]:
    """Draw SGD models that end by their own rule, or else all run to one limit."""
    has_classes = y.dtype.kind == "i"
    stopping = _pick(rng, {}, {"tol": None, "max_iter": 30}, {"tol": None, "max_iter": 100})
    drawn = []
    for _ in range(count):
        usual = "optimal" if has_classes else "invscaling"
        estimator = (SGDClassifier if has_classes else SGDRegressor)(
            loss="log_loss" if has_classes else _pick(rng, "squared_error", "huber"),
            alpha=_log_uniform(rng, 1e-6, 1),
            penalty=_pick(rng, "l2", "l2", "l1", "elasticnet"),
            learning_rate=_pick(rng, usual, usual, usual, "constant", "adaptive"),
            eta0=_log_uniform(rng, 1e-4, 0.1 if has_classes else 0.02),
            average=_pick(rng, *[False] * 5, True),
            random_state=0,
            **stopping,
        )
        outlook = Outlook(estimator.max_iter, has_no_plateau=True)
        drawn.append(Setting(partial(training.sgd_steps, estimator), outlook))
    return drawn


MODELS = {
    "MLPs": mlps,
    "networks with schedules": scheduled_networks,
    "boosters": boosters,
    "SGD": sgd_models,
}
