"""Searches over SGDClassifier, SGDRegressor and Perceptron."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.model_selection import ShuffleSplit

from examples.benchmarks.speed.public_cases import Public, some
from tests.support.real_data import REGRESSIONS, load


def _rows(name: str, n_rows: int) -> tuple[Any, Any]:
    X, y = some(load(name), n_rows)
    return X, (y - y.mean()) / y.std() if name in REGRESSIONS else y


_CLASSIFIER = SGDClassifier(random_state=0)
_PENALTIES = {"alpha": [1e-6, 1e-5, 1e-4, 1e-3], "penalty": ["l2", "elasticnet"]}
_CLASSIFIERS = _PENALTIES | {"loss": ["hinge", "log_loss"]}

CASES = {
    "text: 4 alphas, 2 penalties, 2 losses, 10,000 reviews": Public(
        partial(_rows, "reviews", 10_000), _CLASSIFIER, _CLASSIFIERS
    ),
    "regression: the same shape, 30,000 diamonds": Public(
        partial(_rows, "diamond price", 30_000),
        SGDRegressor(random_state=0),
        _PENALTIES | {"loss": ["squared_error", "huber"]},
    ),
    "10 classes: 16 points, three folds, 2,500 MNIST digits": Public(
        partial(_rows, "MNIST", 2500),
        _CLASSIFIER,
        _CLASSIFIERS | {"alpha": [1e-4, 1e-3, 1e-2, 1e-1]},
        {"cv": 3},
    ),
    "the same on 2,500 diamonds of 5 cuts": Public(
        partial(_rows, "diamonds", 2500),
        _CLASSIFIER,
        _CLASSIFIERS | {"alpha": [1e-4, 1e-3, 1e-2, 1e-1]},
        {"cv": 3},
    ),
    "18 rates and schedules by ROC AUC, 20,000 votes": Public(
        partial(_rows, "vote", 20_000),
        SGDClassifier("log_loss", random_state=0),
        {
            "learning_rate": ["constant", "invscaling", "adaptive"],
            "eta0": [1e-4, 1e-3, 3e-3, 1e-2, 1e-1, 1.0],
        },
        {"scoring": "roc_auc"},
    ),
    "Perceptron: 12 points, 20,000 votes": Public(
        partial(_rows, "vote", 20_000),
        Perceptron(),
        {"penalty": ["l2", "l1", "elasticnet"], "alpha": [1e-6, 1e-5, 1e-4, 1e-3]},
    ),
    "16 penalties, one split of 60,000 flights": Public(
        partial(_rows, "flights", 60_000),
        SGDClassifier("log_loss", random_state=0),
        {"alpha": np.logspace(-6, -1, 16)},
        {"cv": ShuffleSplit(1, test_size=0.2, random_state=0)},
    ),
}
