"""Searches that are hard to speed up. All but the last are rebuilt from public repositories."""

from functools import partial

import numpy as np
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import Pipeline
from scipy.stats import randint, uniform
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_iris
from sklearn.ensemble import GradientBoostingClassifier, RandomForestRegressor
from sklearn.linear_model import SGDRegressor
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import OneHotEncoder, StandardScaler, scale
from xgboost import XGBClassifier

from examples.benchmarks.speed.public_cases import (
    Data,
    Public,
    bundled,
    frame_of,
    numbers_of,
    scaled,
    some,
)
from tests.support.real_data import load


def _log_wages() -> Data:
    X, y = numbers_of("AER", "CPS1988", "wage", 20_640)
    return scale(X), np.log(y)


def _is(label: str, data: Data) -> Data:
    return data[0], (data[1] == label).astype(int)


def _one_hot_churn() -> Data:
    columns = "female partner dependents multiple_lines internet_service online_security contract"
    columns += " online_backup tech_support streaming_tv payment_method tenure"
    return numbers_of("modeldata", "wa_churn", "churn", 4000, columns)


_ENCODER = make_column_transformer(
    (OneHotEncoder(handle_unknown="ignore"), make_column_selector(dtype_exclude="number")),
    remainder=StandardScaler(),
    sparse_threshold=0,
)
CASES = {
    "SGDRegressor: 36 points with three max_iter, 20,640 wages": Public(
        _log_wages,
        SGDRegressor(random_state=0),
        {
            "loss": ["squared_error", "huber"],
            "penalty": ["l1", "l2"],
            "alpha": [1e-4, 1e-3, 1e-2],
            "max_iter": [1000, 2000, 5000],
        },
        {"cv": 4},
    ),
    "MLP: 48 points with two solvers, 200 digits": Public(
        partial(bundled, "digits", 200),
        MLPClassifier(max_iter=100, random_state=0),
        {
            "hidden_layer_sizes": [(50, 50, 50), (50, 100, 50), (100,)],
            "activation": ["tanh", "relu"],
            "solver": ["sgd", "adam"],
            "alpha": [1e-4, 0.05],
            "learning_rate": ["constant", "adaptive"],
        },
    ),
    "MLP with verbose: 9 points, 1,500 card defaults": Public(
        partial(numbers_of, "ISLR", "Default", "default", 1500),
        MLPClassifier(max_iter=100, tol=1e-8, verbose=True, random_state=0),
        {"hidden_layer_sizes": [(16,), (64,), (32, 16)], "batch_size": [32, 64, 128]},
    ),
    "XGBoost: 15 draws by ROC AUC, 2,000 credits": Public(
        lambda: _is("bad", numbers_of("modeldata", "credit_data", "Status", 2000)),
        XGBClassifier(n_jobs=1),
        {
            "n_estimators": randint(100, 1000),
            "learning_rate": uniform(0.01, 0.29),
            "max_depth": randint(3, 10),
            "min_child_weight": randint(1, 10),
            "subsample": uniform(0.6, 0.4),
            "colsample_bytree": uniform(0.6, 0.4),
            "gamma": uniform(0, 0.5),
            "reg_alpha": uniform(0, 1),
            "reg_lambda": uniform(0, 2),
        },
        {"n_iter": 15, "scoring": "roc_auc", "random_state": 0},
    ),
    "GradientBoosting: 18 points, 400 votes": Public(
        lambda: some(load("vote"), 400),
        scaled(GradientBoostingClassifier(random_state=0)),
        {
            "last__n_estimators": [100, 200],
            "last__learning_rate": [0.01, 0.1, 0.2],
            "last__max_depth": [3, 4, 5],
        },
    ),
    "SMOTE and XGBoost: 18 points by ROC AUC, 5,000 customers": Public(
        lambda: _is("yes", frame_of("modeldata", "mlc_churn", "churn", 5000)),
        Pipeline(
            [
                ("encode", _ENCODER),
                ("smote", SMOTE(random_state=0)),
                ("last", XGBClassifier(n_jobs=1)),
            ]
        ),
        {
            "last__n_estimators": [100, 200],
            "last__learning_rate": [0.01, 0.1, 0.2],
            "last__max_depth": [3, 5, 7],
        },
        {"scoring": "roc_auc"},
    ),
    "forests of up to 20 trees: 100 draws, many invalid, sorted iris": Public(
        partial(load_iris, return_X_y=True),
        RandomForestRegressor(random_state=0),
        {
            "n_estimators": range(1, 21),
            "max_depth": range(1, 11),
            "max_features": ["auto", "sqrt"],
        },
        {"n_iter": 100, "random_state": 0},
    ),
    "30 neighbours, 4,000 rows of mostly one-hot columns": Public(
        _one_hot_churn,
        KNeighborsClassifier(),
        {"n_neighbors": range(1, 30, 2), "weights": ["uniform", "distance"]},
    ),
}
