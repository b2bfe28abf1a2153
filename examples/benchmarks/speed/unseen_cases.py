"""Searches from public repositories, on which nothing was tuned. They give half of the headline.

They are the first four complete searches that a search of public code gave for each of two usual
ways to begin one. Left out were searches in comments, those of one point, and those of the models
that unseen_step_cases.py has. The estimators, grids and settings are the authors', but for `n_jobs`
and a seed. Where their data were not at hand, other tables stand in.

Once a change has been tuned on one of these, it belongs with the others, and needs a replacement.
"""

from functools import partial

import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import ElasticNet, LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from examples.benchmarks.speed.public_cases import Public, bundled, numbers_of, scaled

_TENTHS = np.linspace(0.01, 1, 10)

CASES = {
    "polynomial ridge: 18 points, 800 concretes": Public(
        partial(numbers_of, "modeldata", "concrete", "compressive_strength", 800),
        make_pipeline(StandardScaler(), PolynomialFeatures(), Ridge()),
        {"polynomialfeatures__degree": [1, 2, 3], "ridge__alpha": np.logspace(-3, 2, 6)},
    ),
    "ridge: 6 points, 353 diabetics": Public(
        partial(bundled, "diabetes", 353),
        scaled(Ridge()),
        {"last__alpha": [0.1, 0.5, 1, 2, 5, 10]},
        {"cv": KFold(5, shuffle=True, random_state=0), "scoring": "neg_root_mean_squared_error"},
    ),
    "polynomial SVC: 16 points, 1,437 digits": Public(
        partial(bundled, "digits", 1437),
        scaled(SVC(kernel="poly")),
        {"last__C": [0.001, 0.1, 100, 1e6], "last__gamma": [10, 1, 0.1, 0.01]},
    ),
    "PCA and logistic regression: 3,000 points, 455 tumours": Public(
        partial(bundled, "breast_cancer", 455),
        make_pipeline(StandardScaler(), PCA(), LogisticRegression()),
        {"pca__n_components": range(1, 31), "logisticregression__C": np.logspace(-3, 1, 100)},
        {"scoring": "accuracy"},
    ),
    "tree: 4 depths, four folds, 3,000 customers": Public(
        partial(numbers_of, "modeldata", "mlc_churn", "churn", 3000),
        DecisionTreeClassifier(random_state=0),
        {"max_depth": [3, 5, 10, 15]},
        {"cv": 4},
    ),
    "neighbours: 4 points, two columns of 250 penguins": Public(
        partial(
            numbers_of, "modeldata", "penguins", "species", 250, "bill_length_mm bill_depth_mm"
        ),
        KNeighborsClassifier(),
        {"n_neighbors": [1, 2, 3, 4]},
    ),
    "logistic regression: 15 points, 332 women": Public(
        partial(numbers_of, "MASS", "Pima.te", "type", 332),
        LogisticRegression(max_iter=1000),
        {"C": np.logspace(-5, 8, 15)},
    ),
    "elastic net: 200 points, ten folds, 404 towns": Public(
        partial(numbers_of, "MASS", "Boston", "medv", 404),
        ElasticNet(),
        {"alpha": _TENTHS, "l1_ratio": _TENTHS, "max_iter": [1000, 5000]},
        {"cv": 10},
    ),
}
