"""Searches as people write them: a common estimator, a grid, five folds, the default score."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier


@dataclass(frozen=True)
class Everyday:
    """A search on at most `n_rows` of the 80% of a data set that are not held out."""

    data: str
    n_rows: int
    estimator: Any
    grid: dict[str, Any]


_FOREST = RandomForestClassifier(random_state=0)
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
    "logistic, vote": Everyday("vote", 35_945, LogisticRegression(), {"C": np.logspace(-4, 4, 20)}),
    "lasso, diamond price": Everyday(
        "diamond price", 43_152, Lasso(), {"alpha": np.logspace(-1, 3, 20)}
    ),
    "tree, diamonds": Everyday(
        "diamonds",
        43_152,
        DecisionTreeClassifier(random_state=0),
        {
            "criterion": ["gini", "entropy"],
            "max_depth": [3, 5, 10, None],
            "min_samples_leaf": [1, 5, 20],
        },
    ),
}
