"""One query gives every `n_neighbors` and `weights` its own predictions, ties included."""

import time

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from sk_fcft import FCFTGridSearchCV
from sk_fcft._data.rows import Rows
from sk_fcft._families.shared_work.query import Query
from tests.selector.random_searches import Noisy
from tests.support.fakes import peak_bytes, record_calls, whole_table

GRID = {"n_neighbors": [1, 2, 6, 25], "weights": ["uniform", "distance"]}


@pytest.mark.parametrize("algorithm", ["kd_tree", "ball_tree", "brute"])
@pytest.mark.parametrize("kind", [KNeighborsClassifier, KNeighborsRegressor])
@pytest.mark.parametrize("scale", [1, 4, 1e6], ids=["many ties", "some ties", "no ties"])
def test_every_response_is_the_estimators_own(algorithm, kind, scale):
    rng = np.random.default_rng(0)
    X = np.round(rng.normal(size=(400, 3)) * scale)
    y = np.digitize(X[:, 0] / scale + rng.normal(size=400), [-0.5, 0.5])
    y = np.array(["c", "a", "b"])[y] if kind is KNeighborsClassifier else y * 1.5
    largest = kind(25, algorithm=algorithm).fit(X[:300], y[:300])
    query = Query(largest, y[:300], 300, Rows(X[300:], None, 100))
    for k in GRID["n_neighbors"]:
        for weights in GRID["weights"]:
            own = clone(largest).set_params(n_neighbors=k, weights=weights).fit(X[:300], y[:300])
            for method in {"predict", "predict_proba"} & set(dir(own)):
                expected = getattr(own, method)(X[300:])
                found = query.respond(own, method)
                if kind is KNeighborsRegressor:  # Equally far neighbours are added in any order.
                    found, expected = found.round(12), expected.round(12)
                np.testing.assert_array_equal(found, expected, strict=True)


def test_a_tie_that_goes_on_beyond_the_query_is_left_to_the_estimator():
    X, y = np.zeros((200, 1)), np.arange(200.0)
    own = KNeighborsRegressor(1, algorithm="kd_tree").fit(X, y)
    # Only the row that the estimator itself picks has a target of 1, which the query is not told.
    y = (y == own.predict(X[:1])).astype(float)
    query = Query(own.fit(X, y), np.zeros(200), 200, Rows(X[:1], None, 1))
    assert query.respond(own, "predict").tolist() == [1.0]


def test_a_step_that_changes_as_it_is_used_sees_the_calls_of_grid_search(binary):
    model, grid = (
        make_pipeline(Noisy(), KNeighborsClassifier()),
        {"kneighborsclassifier__p": [1, 2]},
    )
    assert whole_table(model, grid, *binary) == {"shared"}
    assert whole_table(model, grid, *binary, return_train_score=True) == {"fit"}


@pytest.mark.slow
@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, sparse.csr_array])
def test_the_table_is_grid_searchs(multiclass, container):
    X, y = multiclass
    settings = {"scoring": ["accuracy", "neg_log_loss"], "refit": False, "return_train_score": True}
    assert whole_table(KNeighborsClassifier(), GRID, container(X), y, **settings) == {"shared"}


def test_one_query_for_each_split_fills_the_table(regression, monkeypatch):
    queries = record_calls(monkeypatch, KNeighborsRegressor, "kneighbors")
    search = FCFTGridSearchCV(KNeighborsRegressor(), GRID).fit(*regression)
    assert len(queries) == 5
    assert search.cv_results_["n_splits_run"].tolist() == [5] * 8
    assert search.guarantee_.basis == "proved"


def test_where_most_rows_are_tied_each_k_makes_its_own_query(regression):
    X, y = regression
    assert whole_table(KNeighborsRegressor(p=1), GRID, np.sign(X[:, :2]), y) == {"shared"}
    by_brute_force = KNeighborsRegressor(p=1, algorithm="brute")
    assert whole_table(by_brute_force, GRID, np.sign(X[:, :2]), y) == {"fit"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [KNeighborsClassifier, KNeighborsRegressor])
@pytest.mark.parametrize("scale", [1, 4, 1e6], ids=["many ties", "some ties", "no ties"])
def test_settings_of_the_index_keep_their_own_scores(kind, scale):
    rng = np.random.default_rng(0)
    X = np.round(rng.normal(size=(300, 3)) * scale)
    y = np.digitize(X[:, 0] / scale + rng.normal(size=300), [-0.5, 0.5])
    grid = {"n_neighbors": [2, 9], "leaf_size": [2, 30], "p": [1, 2]}
    grid |= {"algorithm": ["auto", "ball_tree", "brute"], "metric": ["minkowski", "manhattan"]}
    scoring = "neg_log_loss" if kind is KNeighborsClassifier else None
    assert "shared" in whole_table(kind(), grid, X, y, scoring=scoring, cv=2)


def test_one_query_serves_every_tree_and_every_spelling_of_a_metric(regression, monkeypatch):
    queries = record_calls(monkeypatch, KNeighborsRegressor, "kneighbors")
    grid = {"leaf_size": [5, 30], "algorithm": ["auto", "ball_tree"], "n_neighbors": [2, 9]}
    grids = [grid | {"metric": ["euclidean"], "p": [1, 2]}, grid]
    FCFTGridSearchCV(KNeighborsRegressor(), grids).fit(*regression)
    assert len(queries) == 5


@pytest.mark.filterwarnings("ignore")
def test_a_bad_setting_of_the_index_fails_only_its_candidate(regression):
    grid = {"leaf_size": [0, 5], "n_neighbors": [2, 9]}
    assert whole_table(KNeighborsRegressor(), grid, *regression, error_score=-1) == {
        "fit",
        "shared",
    }


def test_more_neighbours_than_rows_fail_as_in_grid_search(binary):
    with pytest.warns(UserWarning, match="Scoring failed|non-finite"):
        solvers = whole_table(
            KNeighborsClassifier(), {"n_neighbors": [3, 200, 999]}, *binary, error_score=np.nan
        )
    assert solvers == {"shared", "fit"}


@pytest.mark.slow
@pytest.mark.parametrize("scoring", ["roc_auc", "balanced_accuracy"])
def test_without_pruning_tied_scores_are_ranked_as_grid_search_ranks_them(scoring):
    X, y = make_classification(100, 5, random_state=6)
    search = {"estimator": KNeighborsClassifier(), "param_grid": {"n_neighbors": range(1, 16)}}
    ours = FCFTGridSearchCV(**search, scoring=scoring, epsilon=0).fit(X, y)
    theirs = GridSearchCV(**search, scoring=scoring).fit(X, y)
    for column in ("mean_test_score", "rank_test_score"):
        np.testing.assert_array_equal(ours.cv_results_[column], theirs.cv_results_[column])
    assert ours.best_params_ == theirs.best_params_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The number of unique classes")
def test_thousands_of_classes_take_no_table_of_votes():
    rng, y = np.random.default_rng(0), np.arange(9000) % 3000
    X = rng.normal(size=(3000, 4))[y] + rng.normal(0, 0.1, (9000, 4))
    grid = {"n_neighbors": [1, 3, 5], "weights": ["uniform", "distance"]}
    assert whole_table(KNeighborsClassifier(), grid, X, y) == {"shared"}
    search = FCFTGridSearchCV(KNeighborsClassifier(), grid, cv=3)
    assert peak_bytes(lambda: search.fit(X, y)) < 15e6  # One such table has 72 MB.


@pytest.mark.parametrize("settings", [{"epsilon": 0}, {"return_train_score": True}], ids=str)
@pytest.mark.filterwarnings("ignore::sk_fcft.GuaranteeWarning")
def test_max_time_ends_the_scoring_of_candidates_that_share_a_query(binary, monkeypatch, settings):
    now, respond = [time.time()], Query.respond

    def slowly(*arguments):
        now[0] += 1
        return respond(*arguments)

    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(Query, "respond", slowly)
    grid = {"n_neighbors": list(range(1, 60))}
    search = FCFTGridSearchCV(KNeighborsClassifier(), grid, max_time=4.5, **settings).fit(*binary)
    assert 1 <= search.cv_results_["n_splits_run"].sum() <= 5


@pytest.mark.parametrize("scoring", ["accuracy", "roc_auc"])
def test_with_ties_under_brute_force_the_weights_of_each_k_share_its_own_query(scoring):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(300, 20)).astype(float)
    y = (X[:, :3].sum(axis=1) + rng.normal(size=300) > 1.5).astype(int)
    grid = {"n_neighbors": [1, 4, 9], "weights": ["uniform", "distance"]}
    settings = {"scoring": scoring, "return_train_score": True}
    assert whole_table(KNeighborsClassifier(), grid, X, y, **settings) == {"shared"}


@pytest.mark.filterwarnings("ignore:Parameter p is found in metric_params")
@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss"])
@pytest.mark.parametrize("p", [1, 3])
def test_a_power_in_metric_params_gives_the_own_fits_scores(multiclass, p, scoring):
    neighbours = KNeighborsClassifier(algorithm="brute", metric_params={"p": p})
    assert whole_table(neighbours, {"n_neighbors": [3, 9]}, *multiclass, scoring=scoring) == {"fit"}
