"""Searches as people write them: a common estimator, a grid, five folds, the default score."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBRegressor


@dataclass(frozen=True)
class Everyday:
    """A search on at most `n_rows` of 80% of a data set.

    `cv` stands in for the five folds. With `in_order`, the rows are the first of the data set.
    """

    data: str
    n_rows: int
    estimator: Any
    grid: dict[str, Any]
    cv: Any = None
    in_order: bool = False
    scoring: Any = None


def own_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score by a function that the selector cannot look into."""
    return estimator.score(X, y)


_FOREST = RandomForestClassifier(random_state=0)
_TREE = DecisionTreeClassifier(random_state=0)
_TREE_GRID = {
    "criterion": ["gini", "entropy"],
    "max_depth": [3, 5, 10, None],
    "min_samples_leaf": [1, 5, 20],
}
_SVC_GRID = {"C": [0.1, 1, 10, 100], "gamma": [1, 0.1, 0.01, 0.001]}

CASES = {
    "logistic, breast cancer": Everyday(
        "breast cancer",
        455,
        make_pipeline(StandardScaler(), LogisticRegression()),
        {
            "logisticregression__C": np.logspace(-3, 3, 7),
            "logisticregression__class_weight": [None, "balanced"],
        },
    ),
    "SVC, digits": Everyday("digits", 1437, SVC(), _SVC_GRID),
    "forest, digits": Everyday(
        "digits",
        1437,
        _FOREST,
        {"n_estimators": [50, 100], "max_depth": [5, 10, None], "min_samples_leaf": [1, 2, 4]},
    ),
    "network, digits": Everyday(
        "digits",
        1437,
        MLPClassifier(random_state=0),
        {
            "hidden_layer_sizes": [(20,), (50,), (100,)],
            "alpha": [1e-4, 1e-2],
            "learning_rate_init": [1e-3, 1e-2],
        },
    ),
    "SVC, vote": Everyday("vote", 2000, SVC(), _SVC_GRID),
    "boosting, diamond price": Everyday(
        "diamond price",
        2000,
        GradientBoostingRegressor(random_state=0),
        {"n_estimators": [50, 100], "learning_rate": [0.01, 0.1, 0.3], "max_depth": [2, 3, 5]},
    ),
    "neighbours, diamonds": Everyday(
        "diamonds",
        10_000,
        KNeighborsClassifier(),
        {"n_neighbors": range(1, 30, 2), "weights": ["uniform", "distance"]},
    ),
    "forest, vote": Everyday(
        "vote",
        10_000,
        _FOREST,
        {"n_estimators": [20, 50], "max_depth": [5, 10, 20, None], "min_samples_split": [2, 5, 10]},
    ),
    "histogram boosting, flights": Everyday(
        "flights",
        10_000,
        HistGradientBoostingClassifier(max_iter=50, random_state=0),
        {"learning_rate": [0.01, 0.1, 0.3], "max_depth": [3, 6, None], "l2_regularization": [0, 1]},
    ),
    "LightGBM, vote": Everyday(
        "vote",
        10_000,
        LGBMClassifier(n_jobs=1, verbose=-1, random_state=0),
        {"n_estimators": [50, 100, 200], "learning_rate": [0.03, 0.1], "num_leaves": [7, 31]},
    ),
    "XGBoost, diamond price": Everyday(
        "diamond price",
        20_000,
        XGBRegressor(n_jobs=1, random_state=0),
        {"n_estimators": [50, 100, 200], "learning_rate": [0.03, 0.1], "max_depth": [3, 6]},
    ),
    "logistic, vote": Everyday("vote", 35_945, LogisticRegression(), {"C": np.logspace(-4, 4, 20)}),
    "lasso, diamond price": Everyday(
        "diamond price", 43_152, Lasso(), {"alpha": np.logspace(-1, 3, 20)}
    ),
    "tree, diamonds": Everyday("diamonds", 43_152, _TREE, _TREE_GRID),
    # Searches that are known to suit the selector badly.
    "tree, wine": Everyday("wine", 142, _TREE, _TREE_GRID),
    "tree, flights as a time series": Everyday(
        "flights", 10_000, _TREE, _TREE_GRID, TimeSeriesSplit(5), in_order=True
    ),
    "SVC, vote, scored by a function": Everyday("vote", 2000, SVC(), _SVC_GRID, scoring=own_scorer),
}
