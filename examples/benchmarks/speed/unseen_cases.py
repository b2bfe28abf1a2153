"""Searches from public repositories, on which nothing was tuned. They give the headline.

They are the first 12 complete searches that a search of public code gave for three usual ways to
begin one. Left out were searches in tests or comments, those of the authors' own estimators, one of
a million points, and one that slow_cases.py has. The estimators, grids and settings are the
authors', but for `n_jobs` and a seed. Their data were not at hand, so other tables stand in.

Once a change has been tuned on one of these, it belongs with the others, and needs a replacement.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import expon, loguniform
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBRegressor

from examples.benchmarks.speed.public_cases import Data, Public, bundled, numbers_of, scaled
from tests.support.real_data import review_texts


def _sentences() -> Data:
    frame = review_texts("rotten_tomatoes").sample(2000, random_state=0)
    return frame["text"].tolist(), frame["label"].to_numpy()


def _standardised(package: str, item: str, target: str, n_rows: int) -> Data:
    X, y = numbers_of(package, item, target, n_rows)
    return scale(X), scale(y) if y.dtype.kind == "f" else y


def _five_levels() -> Data:
    X, y = numbers_of("MASS", "Boston", "medv", 500)
    return X, pd.qcut(y, 5, labels=False)


_TREE = DecisionTreeClassifier(random_state=42)
_FOREST = RandomForestClassifier(random_state=42)
_SPLITS_AND_LEAVES = {"min_samples_split": [2, 5, 10], "min_samples_leaf": [1, 2, 4]}
_STRENGTHS = [0.1, 1, 10, 100]
_ACCURACY = {"scoring": "accuracy"}

CASES = {
    "tree: 90 points, 712 passengers": Public(
        partial(numbers_of, "carData", "TitanicSurvival", "survived", 712),
        _TREE,
        {
            "criterion": ["gini", "entropy"],
            "max_depth": [None, 5, 10, 15, 20],
            **_SPLITS_AND_LEAVES,
        },
        _ACCURACY,
    ),
    "logistic regression: 8 points, 569 tumours": Public(
        partial(bundled, "breast_cancer", 569),
        LogisticRegression(max_iter=1000, random_state=0),
        {"C": _STRENGTHS, "solver": ["liblinear", "saga"]},
        _ACCURACY,
    ),
    "tf-idf and logistic regression: 8 points, 2,000 sentences": Public(
        _sentences,
        Pipeline(
            [
                (
                    "words",
                    TfidfVectorizer(stop_words="english", ngram_range=(1, 2), max_features=5000),
                ),
                ("last", LogisticRegression(max_iter=1000, random_state=0)),
            ]
        ),
        {"last__C": _STRENGTHS, "last__solver": ["liblinear", "saga"]},
        _ACCURACY,
    ),
    "tree: 12 points, 120 irises": Public(
        partial(bundled, "iris", 120),
        _TREE,
        {"max_depth": [2, 3, 4, 5], "min_samples_leaf": [1, 2, 3]},
    ),
    "forest: 108 points, 270 penguins": Public(
        partial(_standardised, "modeldata", "penguins", "species", 270),
        _FOREST,
        {"n_estimators": [50, 100, 200], "max_depth": [None, 10, 20, 30], **_SPLITS_AND_LEAVES},
        _ACCURACY,
    ),
    "XGBoost: 9 points, three folds, one column of 10,000 diamonds": Public(
        partial(numbers_of, "ggplot2", "diamonds", "price", 10_000, "carat"),
        XGBRegressor(random_state=42, n_jobs=1),
        {"max_depth": [3, 5, 7], "n_estimators": [50, 100, 150]},
        {"cv": 3, "scoring": "neg_mean_squared_error"},
    ),
    "SVR: 10 draws, 800 concretes": Public(
        partial(_standardised, "modeldata", "concrete", "compressive_strength", 800),
        SVR(),
        {
            "kernel": ["rbf", "linear", "poly", "sigmoid"],
            "C": [0.01, 0.1, 1, 10, 100],
            "gamma": ["scale", "auto", 1e-5, 1e-4, 1e-3, 1e-2],
        },
        {"n_iter": 10, "scoring": "neg_mean_squared_error", "random_state": 0},
    ),
    "SVC: 100 draws, 500 towns in five classes": Public(
        _five_levels,
        SVC(),
        {"C": loguniform(0.1, 100), "gamma": expon()},
        {"n_iter": 100, "random_state": 0},
    ),
    "forest: 10 draws by ROC AUC, three folds, 1,100 employees": Public(
        partial(numbers_of, "modeldata", "attrition", "Attrition", 1100),
        scaled(_FOREST),
        {
            "last__max_depth": [3, 4, 5, 6, 8, None],
            "last__min_samples_leaf": [1, 2, 3, 5, 8],
            "last__n_estimators": [60, 80, 100, 120, 160],
            "last__max_features": ["sqrt", "log2", None],
        },
        {"n_iter": 10, "cv": 3, "scoring": "roc_auc", "random_state": 0},
    ),
    "XGBoost: 250 draws, 400 car seats": Public(
        partial(_standardised, "ISLR", "Carseats", "Sales", 400),
        XGBRegressor(random_state=42, n_jobs=1),
        {
            "eta": np.linspace(0.01, 0.3, 60),
            "max_depth": [1, 2, 3],
            "colsample_bytree": np.linspace(0.7, 1, 31),
            "lambda": np.logspace(-2, 1, 101),
            "alpha": np.logspace(-2, 1, 101),
        },
        {"n_iter": 250, "random_state": 42},
    ),
    "forest: 20 draws by ROC AUC, half invalid, 1,000 customers": Public(
        partial(numbers_of, "ISLR", "OJ", "Purchase", 1000),
        _FOREST,
        {
            "n_estimators": [100, 200, 300],
            "max_depth": [None, 10, 20, 30],
            **_SPLITS_AND_LEAVES,
            "max_features": ["auto", "sqrt"],
            "class_weight": [None, "balanced"],
        },
        {"n_iter": 20, "scoring": "roc_auc", "random_state": 42},
    ),
    "logistic regression: 40 points, 700 credits": Public(
        partial(_standardised, "modeldata", "credit_data", "Status", 700),
        LogisticRegression(random_state=1234),
        {
            "penalty": [None, "l2"],
            "C": [100, 10, 1.0, 0.1, 0.01],
            "solver": ["newton-cg", "lbfgs", "sag", "saga"],
            "max_iter": [100],
        },
        _ACCURACY,
    ),
}
