"""CatBoost's sizes share a fit, and it is stopped between rounds, with its own results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification, make_regression
from sklearn.model_selection import KFold, cross_val_score

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.support.fakes import record_calls, whole_table

catboost = pytest.importorskip("catboost")
QUIET = {"silent": True, "allow_writing_files": False, "thread_count": 1, "depth": 3}


def data(n_classes):
    """The last column is a category, some of whose levels only the last fold has."""
    if n_classes:
        X, y = make_classification(300, 5, n_informative=3, n_classes=n_classes, random_state=0)
    else:
        X, y = make_regression(300, 5, noise=20, random_state=0)
    frame = pd.DataFrame(X, columns=list("abcde"))
    frame["kind"] = np.where(np.arange(300) > 290, "late", np.round(X[:, 0]).astype(str))
    return frame, y


def model(n_classes, **params):
    kind = catboost.CatBoostClassifier if n_classes else catboost.CatBoostRegressor
    return kind(**QUIET | params, cat_features=("kind",))


@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_sizes_share_a_fit_only_where_the_first_trees_are_the_same(n_classes, monkeypatch):
    estimator = model(n_classes, learning_rate=0.1, subsample=0.7, bootstrap_type="Bernoulli")
    grid = {"iterations": [10, 40, 199, 200, 210]}
    scoring = "neg_log_loss" if n_classes else "neg_mean_absolute_error"
    settings = {"scoring": scoring, "cv": KFold(2), "refit": False}
    assert whole_table(estimator, grid, *data(n_classes), **settings) == {"boosting"}
    calls = record_calls(monkeypatch, type(estimator))
    FCFTGridSearchCV(estimator, grid, epsilon=0, **settings).fit(*data(n_classes))
    assert sorted(call.tree_count_ for call in calls) == [199, 199, 210, 210]


@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_its_own_score_is_used_and_a_rate_that_it_picks_is_not_shared(n_classes):
    grid = {"n_estimators": [35, 50]}
    assert whole_table(model(n_classes), grid, *data(n_classes)) == {"boosting"}
    search = FCFTGridSearchCV(model(n_classes), grid, cv=2).fit(*data(n_classes))
    assert "Set learning_rate to have them share" in " ".join(search.summary().split())


@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_a_hopeless_fit_is_stopped_and_the_curve_is_that_of_its_own_rounds(n_classes):
    X, y = data(n_classes)
    scoring = "neg_log_loss" if n_classes else "r2"
    grid = {"learning_rate": [1e-4, 0.2, 1e-5, 3e-4]}
    cv = [(np.arange(200), np.arange(200, 300))]
    selector = FCFTModelSelector(model(n_classes, iterations=100), grid, scoring=scoring, cv=cv)
    selector.set_params(refit=False).fit(X, y)
    assert selector.best_index_ == 1
    assert selector.pruning_history_["n_iter"].min() < 60
    curve = selector.learning_curves_.query("candidate == 1").set_index("n_iter")["score"]
    for size in (16, 100):
        own = model(n_classes, iterations=size, learning_rate=0.2)
        assert curve[size] == pytest.approx(cross_val_score(own, X, y, scoring=scoring, cv=cv)[0])
    assert selector.best_estimator_.get_params() == own.get_params()
    assert b"sk_fcft" not in pickle.dumps(selector.best_estimator_)


@pytest.mark.parametrize(
    ("n_classes", "params"),
    [
        (2, {"eval_metric": "AUC"}),
        (2, {"eval_metric": "F1"}),
        (2, {"auto_class_weights": "Balanced"}),
        (2, {"auto_class_weights": "Balanced", "eval_metric": "AUC"}),
        (3, {}),
        (3, {"eval_metric": "Accuracy"}),
        (0, {"loss_function": "Quantile:alpha=0.3"}),
        (0, {"eval_metric": "R2", "use_best_model": False}),
    ],
)
def test_its_own_early_stopping_ends_at_the_same_round(n_classes, params):
    X, y = data(n_classes)
    estimator = model(n_classes, iterations=400, learning_rate=0.4, od_wait=6, od_type="Iter")
    estimator.set_params(**params)
    selector = FCFTModelSelector([estimator], pass_validation=True)
    selector.fit(X[:200], y[:200], X_val=X[200:], y_val=y[200:])
    own = clone(estimator).fit(X[:200], y[:200], eval_set=(X[200:], y[200:]))
    assert selector.best_n_iter_ == own.tree_count_ < 390
    np.testing.assert_array_equal(selector.predict(X), own.predict(X))
    cannot_be_watched = {"auto_class_weights", "eval_metric"} <= set(params)
    assert (
        "both weights and an eval_metric" in " ".join(selector.summary().split())
    ) == cannot_be_watched
    assert set(selector.pruning_history_["solver"]) == {"fit" if cannot_be_watched else "boosting"}


def test_the_refit_keeps_the_rate_that_it_picked_for_all_its_rounds():
    X, y = data(2)
    estimator = model(2, iterations=500, early_stopping_rounds=5)
    search = FCFTGridSearchCV(estimator, {}, cv=2, pass_validation=True).fit(X, y)
    own = clone(estimator).fit(X, y, eval_set=(X, y))
    assert search.best_estimator_.tree_count_ == search.best_n_iter_ < 400
    assert search.best_estimator_.learning_rate_ == pytest.approx(own.learning_rate_)


def test_a_setting_that_shrinks_earlier_trees_gets_its_own_fit():
    estimator = model(0, learning_rate=0.1, model_shrink_rate=0.1)
    assert whole_table(estimator, {"iterations": [35, 50]}, *data(0)) == {"fit"}
