"""Random searches that are large enough for every family, and for pruning, against GridSearchCV.

For a long run, set SK_FCFT_RACES to the number of searches for each kind of estimator, and run
`pytest -m ""`, since the test is `slow`.
"""

import os
import warnings
from collections import Counter

import numpy as np
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, linear_model
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, LinearSVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from xgboost import XGBClassifier, XGBRegressor

from sk_fcft import FCFTModelSelector

N_SEARCHES = int(os.environ.get("SK_FCFT_RACES", 4))
# Where the arithmetic differs from that of the estimator's own fit, a score may by this much.
ROUNDING = {"ridge": 1e-4, "paths": 1e-6}
FLAWS = ("none", "offsets", "scales", "duplicates")


class ByEpochs(MLPRegressor):
    def partial_fit(self, X, y):
        return super().partial_fit(X, y)


def precision_at_top(y, decision):
    return np.mean(y[np.argsort(-decision, kind="stable")[:50]])


def worst_tenth(y, predicted):
    return -np.quantile(np.abs(y - predicted), 0.9)


SIZES = {"n_estimators": [1, 4, 12], "max_depth": [1, 3]}
NETWORK = {"hidden_layer_sizes": 6, "max_iter": 16, "batch_size": 100, "random_state": 0}
RATES = {"learning_rate_init": [1e-5, 0.03]}
# With no seed of their own, these two libraries have a fixed one.
SAMPLING = {"subsample": 0.5, "colsample_bytree": 0.5, "learning_rate": 0.4, "n_jobs": 1}
LIGHT = {**SAMPLING, "subsample_freq": 1, "verbose": -1}
# The history's name for the family, some estimators, and their grid.
KINDS = {
    "ridge": (
        "batched",
        [linear_model.Ridge(), linear_model.RidgeClassifier()],
        {"alpha": [0.01, 10, 1e9]},
    ),
    "lasso": (
        "batched",
        [linear_model.Lasso(), linear_model.ElasticNet()],
        {"alpha": [0.003, 0.1, 9]},
    ),
    "logistic": (
        "batched",
        [linear_model.LogisticRegression(), LinearSVC()],
        {"C": [1e-7, 0.01, 1]},
    ),
    "sgd": (
        "sgd",
        [
            linear_model.SGDClassifier("log_loss", max_iter=40, random_state=0),
            linear_model.SGDRegressor("huber", max_iter=40, random_state=0),
        ],
        {"alpha": [1e-5, 0.01, 9], "penalty": ["l2", "l1"]},
    ),
    "networks": ("partial_fit", [MLPClassifier(**NETWORK), MLPRegressor(**NETWORK)], RATES),
    "epochs": ("partial_fit", [ByEpochs(**NETWORK, shuffle=False)], RATES),
    "forests": (
        "shared",
        [
            ensemble.RandomForestClassifier(random_state=0),
            ensemble.ExtraTreesRegressor(random_state=0),
        ],
        SIZES,
    ),
    "raced forests": (
        "warm_start",
        [
            ensemble.RandomForestClassifier(random_state=0),
            ensemble.ExtraTreesRegressor(random_state=0),
        ],
        {"n_estimators": [32], "max_depth": [1, 4]},
    ),
    "neighbours": (
        "shared",
        [KNeighborsClassifier(), KNeighborsRegressor()],
        {"n_neighbors": [1, 4, 15], "weights": ["uniform", "distance"], "p": [1, 2]},
    ),
    "kernels": ("shared", [SVC(), SVR()], {"C": [0.01, 3], "gamma": ["scale", 2.0]}),
    "paths": (
        "shared",
        [linear_model.Ridge(), linear_model.Lasso()],
        {"alpha": [0.003, 0.1, 900], "fit_intercept": [True, False]},
    ),
    "boosting": (
        "shared",
        [ensemble.GradientBoostingClassifier(learning_rate=0.4, random_state=0)],
        SIZES,
    ),
    "xgboost": ("shared", [XGBClassifier(**SAMPLING), XGBRegressor(**SAMPLING)], SIZES),
    "lightgbm": ("shared", [LGBMClassifier(**LIGHT), LGBMRegressor(**LIGHT)], SIZES),
    "trees": (
        "fit",
        [DecisionTreeClassifier(random_state=0), DecisionTreeRegressor(random_state=0)],
        {"max_depth": [1, 3, 5], "ccp_alpha": [0, 0.003]},
    ),
}


def flawed_data(flaw, shape, classes, rng):
    X = rng.normal(size=shape)
    signal = X[:, 1] + 0.6 * X[:, 2] - 0.6 * X[:, 3] + rng.normal(0, 0.3, len(X))
    if flaw == "offsets":  # A start and an end in Unix seconds, whose difference is what matters.
        X[:, 0] = 1.7e9 + rng.uniform(0, 10 ** rng.uniform(4, 7), len(X))
        X[:, 1] = X[:, 0] + 30 + 8 * X[:, 1]
    elif flaw == "scales":
        X *= 10 ** rng.uniform(-2, 4, shape[1])
    elif flaw == "duplicates":
        X[:, 0] = X[:, 1]
    return X, (signal > 0).astype(int) if classes else signal


def compose(kind, seed):
    """The flaws, the estimators and the kinds of scorer come in turn, and the rest at random."""
    family, estimators, grid = KINDS[kind]
    rng, estimator = (
        np.random.default_rng([seed, len(kind)]),
        estimators[seed // 2 % len(estimators)],
    )
    classes, shape = is_classifier(estimator), (4500, 24) if family == "batched" else (900, 5)
    data = flawed_data(FLAWS[seed % 4], shape, classes, rng)
    ranking = ("decision_function", "predict_proba")
    scorings = (
        [make_scorer(precision_at_top, response_method=ranking), None, "roc_auc", "f1"]
        if classes
        else [make_scorer(worst_tenth), None, "neg_mean_absolute_error", "explained_variance"]
    )
    if family == "warm_start":  # Only a metric that has been screened is extrapolated.
        scorings[0] = "balanced_accuracy" if classes else "neg_root_mean_squared_error"
        scorings[2] = "matthews_corrcoef" if classes else scorings[2]
    if family == "partial_fit" or (seed >= 4 and rng.random() < 0.3):
        estimator = Pipeline([("scale", StandardScaler()), ("last", estimator)])
        grid = {f"last__{name}": values for name, values in grid.items()}
    cv = KFold(3, shuffle=True, random_state=seed)
    scoring = scorings[(seed + seed // 4) % 4]
    return {"estimator": estimator, "param_grid": grid, "scoring": scoring, "cv": cv}, data


def race(kind, seed):
    """Hold one search against GridSearchCV's, and count what it reached."""
    settings, (X, y) = compose(kind, seed)
    with warnings.catch_warnings(action="ignore"):
        table = GridSearchCV(**settings, error_score="raise").fit(X, y).cv_results_
    solver = "partial_fit" if kind == "epochs" else "auto"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("error", "sk_fcft's faster way to train raised")
        ours = FCFTModelSelector(**settings, solver=solver, error_score="raise").fit(X, y)
    was_warned = any(each.category is ConvergenceWarning for each in caught)
    last = ours.pruning_history_.drop_duplicates("candidate", keep="last").sort_values("candidate")
    truth, solvers = table["mean_test_score"], set(last["solver"])

    # These stop short of their minimum, so only the winner's own fit is promised to agree.
    is_iterative = kind in ("lasso", "logistic") and "batched" in solvers
    if not (is_iterative and was_warned):
        assert ours.best_score_ == pytest.approx(
            truth[ours.best_index_], abs=0.005 if is_iterative else 1e-4
        )
        assert ours.best_score_ >= truth.max() - ours.epsilon_ - 1e-9
    for split in range(3) if not is_iterative else ():
        found, expected = (each[f"split{split}_test_score"] for each in (ours.cv_results_, table))
        ended = ~np.isnan(found) & (KINDS[kind][0] != "partial_fit" or last["status"] == "selected")
        np.testing.assert_allclose(found[ended], expected[ended], 0, ROUNDING.get(kind, 1e-9))
    return Counter(
        family=solvers == {KINDS[kind][0]},
        pruning=int(ours.cv_results_["n_splits_run"].min() < 3),
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_winner_is_within_epsilon_and_the_scores_are_grid_searchs(kind):
    reached = sum((race(kind, seed) for seed in range(N_SEARCHES)), Counter())
    # On flawed data, a solver that stops short rightly sends its group to its own fit.
    # So does a Gram matrix that is singular.
    share = {"lasso": 0.25, "logistic": 0.25, "paths": 0.75}.get(kind, 0.95)
    assert reached["family"] >= share * N_SEARCHES
    assert reached["pruning"] >= N_SEARCHES / 4
