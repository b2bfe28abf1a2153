"""Searches of linear models on tall, wide and sparse data."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import make_classification
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.svm import LinearSVC

from examples.benchmarks.speed.public_cases import Public, some
from tests.support.real_data import load


def _rows(name: str, n_rows: int) -> tuple[Any, Any]:
    return some(load(name), n_rows)


def _wide() -> tuple[Any, Any]:
    return make_classification(15_000, 500, n_informative=60, random_state=0)


_INVERSES = {"C": np.logspace(-4, 1, 12)}
_LOGISTIC = LogisticRegression(max_iter=500)
CASES = {
    "logistic regression, 30,000 votes": Public(
        partial(_rows, "vote", 30_000), _LOGISTIC, _INVERSES
    ),
    "the same on 10,000 diamonds of 5 cuts": Public(
        partial(_rows, "diamonds", 10_000), _LOGISTIC, _INVERSES
    ),
    "the same on 15,000 rows of 500 columns": Public(_wide, _LOGISTIC, _INVERSES),
    "the same on 60,000 sparse flights": Public(
        partial(_rows, "sparse flights", 60_000), _LOGISTIC, _INVERSES
    ),
    "LinearSVC, 30,000 votes": Public(partial(_rows, "vote", 30_000), LinearSVC(), _INVERSES),
    "ridge, 50,000 diamond prices": Public(
        partial(_rows, "diamond price", 50_000), Ridge(), {"alpha": np.logspace(-2, 4, 12)}
    ),
    "lasso, 50,000 diamond prices": Public(
        partial(_rows, "diamond price", 50_000), Lasso(), {"alpha": np.logspace(-3, 0, 12)}
    ),
}
