"""Small searches of the most usual kinds, one or two for each way of sharing work."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import randint
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import LeaveOneOut, TimeSeriesSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

from examples.benchmarks.speed.public_cases import Public, scaled, some
from tests.support.real_data import load


def _rows(name: str, n_rows: int, n_columns: int | None = None) -> tuple[Any, Any]:
    X, y = some(load(name), n_rows)
    return X[:, :n_columns], (y - y.mean()) / y.std() if name == "diamond price" else y


def _in_order(name: str, n_rows: int) -> tuple[Any, Any]:
    X, y = load(name)
    return X[:: len(y) // n_rows, :30][:n_rows], y[:: len(y) // n_rows][:n_rows]


_FOREST = RandomForestClassifier(random_state=0)
_FORESTS = {"max_depth": [4, 8, None], "min_samples_leaf": [1, 5], "max_features": ["sqrt", 0.4]}
_KERNELS = {"C": [0.1, 1, 10, 100], "gamma": [0.001, 0.01, 0.1]}

CASES = {
    "30 neighbours, 4,000 rows": Public(
        partial(_rows, "diamonds", 4000),
        KNeighborsClassifier(),
        {"n_neighbors": range(1, 30, 2), "weights": ["uniform", "distance"]},
    ),
    "12 SVCs, 1,500 rows": Public(partial(_rows, "vote", 1500), SVC(), _KERNELS),
    "12 SVRs, 1,500 rows": Public(partial(_rows, "diamond price", 1500), SVR(), _KERNELS),
    "linear and rbf SVCs, 800 rows": Public(
        partial(_rows, "vote", 800, 14),
        SVC(),
        {"kernel": ["linear", "rbf"], "C": [0.1, 1, 10], "gamma": [0.001, 0.01, 0.1, 1]},
    ),
    "scaler and 60 ridges, 400 rows": Public(
        partial(_rows, "diabetes", 400), scaled(Ridge()), {"last__alpha": np.logspace(-3, 3, 60)}
    ),
    "polynomial and 30 lassos, 400 rows": Public(
        partial(_rows, "diabetes", 400),
        scaled(Lasso(), poly=PolynomialFeatures()),
        {"poly__degree": [1, 2], "last__alpha": np.logspace(-2, 1, 15)},
    ),
    "12 forests, three folds, 1,200 rows": Public(
        partial(_rows, "vote", 1200), _FOREST, _FORESTS, {"cv": 3}
    ),
    "12 forests of 100 to 300 trees, 900 rows": Public(
        partial(_rows, "diamonds", 900),
        _FOREST,
        {
            "n_estimators": randint(100, 301),
            "max_depth": randint(3, 20),
            "min_samples_leaf": randint(1, 8),
            "max_features": ["sqrt", 0.4],
        },
        {"n_iter": 12, "random_state": 0},
    ),
    "12 forests, a time series of 1,500 rows": Public(
        partial(_in_order, "flights", 1500), _FOREST, _FORESTS, {"cv": TimeSeriesSplit()}
    ),
    "24 trees, 900 rows": Public(
        partial(_rows, "vote", 900, 14),
        DecisionTreeClassifier(random_state=0),
        {"max_depth": [2, 3, 5, 8, 12, None], "min_samples_leaf": [1, 5, 10, 20]},
    ),
    "naive Bayes, leave one out of 1,000 rows": Public(
        partial(_rows, "vote", 1000, 14),
        GaussianNB(),
        {"var_smoothing": [1e-9, 0.1, 1]},
        {"cv": LeaveOneOut()},
    ),
}
