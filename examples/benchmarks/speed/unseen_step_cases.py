"""The other half of the headline: public searches of models that train in steps.

They are the first two complete searches that a search of public code gave for each of XGBoost,
MLPs, LightGBM and GradientBoosting. One of 64,800 points was left out. In all else they were taken
as those of unseen_cases.py were, and nothing was tuned on them.
"""

from functools import partial

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor
from sklearn.model_selection import GroupKFold
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale
from xgboost import XGBClassifier, XGBRegressor

from examples.benchmarks.speed.public_cases import Data, Public, bundled, numbers_of


def _two_classes(package: str, item: str, target: str, n_rows: int) -> Data:
    """Draw standardised rows, in which the rarer class is 1."""
    X, y = numbers_of(package, item, target, n_rows)
    return scale(X), (y == pd.Series(y).value_counts().idxmin()).astype(int)


_IN_GROUPS = list(GroupKFold(3).split(np.zeros(3000), groups=np.arange(3000) // 30))

CASES = {
    "XGBoost: 4 points, four folds, 10,000 card holders": Public(
        partial(_two_classes, "ISLR", "Default", "default", 10_000),
        XGBClassifier(eval_metric="logloss", n_jobs=1),
        {"n_estimators": [25, 50], "max_depth": [3, 5], "learning_rate": [0.1]},
        {"cv": 4},
    ),
    "XGBoost by absolute error: 81 points, three folds, 800 concretes": Public(
        partial(numbers_of, "modeldata", "concrete", "compressive_strength", 800),
        XGBRegressor(n_jobs=1, random_state=0),
        {
            "max_depth": [3, 6, 10],
            "learning_rate": [0.01, 0.03, 0.1],
            "n_estimators": [100, 300, 500],
            "subsample": [0.6, 0.8, 1],
        },
        {"cv": 3, "scoring": "neg_mean_absolute_error"},
    ),
    "MLP: 18 points with three solvers, 1,000 employees": Public(
        partial(_two_classes, "modeldata", "attrition", "Attrition", 1000),
        MLPClassifier(random_state=0),
        {"solver": ["lbfgs", "adam", "sgd"], "alpha": np.logspace(-1, -6, 6)},
    ),
    "MLP: 16 points with four activations, 1,000 digits": Public(
        partial(bundled, "digits", 1000),
        MLPClassifier(random_state=0),
        {
            "activation": ["identity", "logistic", "tanh", "relu"],
            "solver": ["adam", "sgd"],
            "hidden_layer_sizes": [(10, 10, 10), (50, 50)],
        },
    ),
    "LightGBM by average precision: 12 points, three folds, 3,000 credits": Public(
        partial(_two_classes, "modeldata", "credit_data", "Status", 3000),
        LGBMClassifier(
            subsample=0.8,
            subsample_freq=1,
            colsample_bytree=0.8,
            random_state=42,
            n_jobs=1,
            verbose=-1,
        ),
        {"num_leaves": [7, 15, 31], "n_estimators": [100, 200], "min_child_samples": [20, 50]},
        {"cv": _IN_GROUPS, "scoring": "average_precision"},
    ),
    "LightGBM: 80 points, ten folds, 200 batters": Public(
        partial(numbers_of, "ISLR", "Hitters", "Salary", 200),
        LGBMRegressor(random_state=42, n_jobs=1, verbose=-1),
        {
            "learning_rate": [0.01, 0.1, 0.5, 1],
            "n_estimators": [20, 40, 100, 500, 1000],
            "max_depth": [-1, 1, 3, 5],
        },
        {"cv": 10},
    ),
    "GradientBoosting by squared error: 27 points, 400 car seats": Public(
        partial(numbers_of, "ISLR", "Carseats", "Sales", 400),
        GradientBoostingRegressor(random_state=42),
        {
            "n_estimators": [150, 200, 250],
            "learning_rate": [0.01, 0.1, 0.2],
            "max_depth": [3, 5, 7],
        },
        {"scoring": "neg_mean_squared_error"},
    ),
    "GradientBoosting: 15 points, 1,000 customers": Public(
        partial(_two_classes, "ISLR", "OJ", "Purchase", 1000),
        GradientBoostingClassifier(random_state=0),
        {"n_estimators": range(120, 161, 10), "learning_rate": [0.1, 1, 0.01]},
    ),
}
