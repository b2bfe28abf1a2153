"""Forests are raced over their trees, and a contender goes on to the forest that `fit` gives."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.model_selection import TimeSeriesSplit, cross_validate
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._families.forest import family, growth, trees
from tests.support.fakes import record_calls

FOREST = RandomForestClassifier(32, random_state=0)
DEPTHS = {"max_depth": [1, 7]}


@pytest.fixture
def grown(monkeypatch):
    """Record (max_depth, split, first, last) of each run of trees."""
    runs = []

    def recording(fold, first, last, sides):
        runs.append((fold.candidate.last.max_depth, fold.entropy[-1], first, last))
        return trees.grow_trees(fold, first, last, sides)

    monkeypatch.setattr(growth, "grow_trees", recording)
    return runs


def assert_the_winner_has_its_own_scores(search, X, y, params=None):
    winner = clone(search.estimator).set_params(**search.best_params_)
    settings = {name: getattr(search, name) for name in ("cv", "scoring", "return_train_score")}
    assert set(search.pruning_history_["solver"]) == {"warm_start"}
    for key, scores in cross_validate(winner, X, y, params=params, **settings).items():
        for split, score in enumerate(scores if "time" not in key else ()):
            found = search.cv_results_[f"split{split}_{key}"][search.best_index_]
            assert found == pytest.approx(score, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"random_state": np.random.RandomState(1)},
        {"random_state": np.random.RandomState(1), "max_samples": 0.5},
        {"class_weight": "balanced_subsample"},
        {"bootstrap": False, "n_jobs": 2},
    ],
    ids=["by the loop", "a generator", "a generator and a warm start", "class weights", "threads"],
)
@pytest.mark.filterwarnings("error")
def test_a_forest_that_was_paused_ends_as_its_own_fit(multiclass, grown, settings):
    X, y = multiclass[0], np.array(["c", "a", "b"])[multiclass[1]]
    forest = clone(FOREST).set_params(**settings)
    search = FCFTGridSearchCV(forest, DEPTHS, cv=2, scoring="f1_macro").fit(X, y)
    assert_the_winner_has_its_own_scores(search, X, y)
    assert max(first for _, _, first, _ in grown) > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", [RandomForestRegressor, ExtraTreesRegressor])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_so_does_a_regressor_with_several_scores(regression, kind, container):
    X, y = container(regression[0]), regression[1]
    settings = {"scoring": ["r2", "neg_max_error"], "refit": "r2", "return_train_score": True}
    search = FCFTGridSearchCV(kind(32, random_state=0), DEPTHS, cv=2, **settings).fit(X, y)
    assert_the_winner_has_its_own_scores(search, X, y)
    assert np.isfinite(search.cv_results_["mean_train_neg_max_error"]).all()


def test_a_loop_that_does_not_repeat_the_first_tree_gives_way_to_a_warm_start(binary, monkeypatch):
    fits = record_calls(monkeypatch, RandomForestClassifier)

    def other_trees(fold, like, first, last):
        yield DecisionTreeClassifier(max_depth=1).fit(*binary)

    monkeypatch.setattr(trees, "_by_loop", other_trees)
    assert_the_winner_has_its_own_scores(
        FCFTGridSearchCV(FOREST, DEPTHS, cv=2).fit(*binary), *binary
    )
    assert any(forest.estimators_[0] is None for forest in fits)


@pytest.mark.slow
@pytest.mark.parametrize("cv", [1, 3, TimeSeriesSplit(3)], ids=str)
def test_a_poor_forest_stops_after_a_few_trees_and_shows_no_score(grown, cv):
    X, y = make_classification(900, 6, n_informative=5, n_redundant=0, random_state=0)
    forest = clone(FOREST).set_params(n_estimators=64)
    selector = FCFTModelSelector(forest, DEPTHS, cv=None if cv == 1 else cv).fit(X, y)
    assert max(last for depth, *_, last in grown if depth == 1) <= 24
    assert np.isnan(selector.cv_results_["split0_test_score"][0])
    assert (selector.best_index_, selector.guarantee_.basis) == (1, "estimated")
    assert selector.guarantee_.met


def test_no_tree_is_grown_twice_for_other_sizes_or_unreached_depths(binary, grown):
    grid = {"n_estimators": [20, 40, 50], "max_depth": [None, 60]}
    search = FCFTGridSearchCV(FOREST, grid, cv=2, epsilon=1e-4).fit(*binary)
    assert_the_winner_has_its_own_scores(search, *binary)
    numbers = [(split, tree) for _, split, first, last in grown for tree in range(first, last)]
    assert len(numbers) == len(set(numbers)) >= 80


def test_a_depth_that_is_reached_has_trees_of_its_own(binary, grown):
    FCFTGridSearchCV(FOREST, {"max_depth": [None, 2]}, cv=2).fit(*binary)
    assert {depth for depth, *_ in grown} == {None, 2}


@pytest.mark.slow
def test_sums_that_were_dropped_are_grown_again(binary, grown, monkeypatch):
    monkeypatch.setattr(family, "_MOST_PREDICTIONS", 0)
    kept = FCFTGridSearchCV(FOREST, DEPTHS, cv=2).fit(*binary).cv_results_["mean_test_score"]
    monkeypatch.setattr("sk_fcft._data.memory.Cache.get", lambda self, key: None)
    grown.clear()
    dropped = FCFTGridSearchCV(FOREST, DEPTHS, cv=2).fit(*binary).cv_results_["mean_test_score"]
    assert dropped.tolist() == kept.tolist()
    assert {(first, last) for *_, first, last in grown} == {(0, 8), (0, 24), (0, 32)}


def test_without_a_refit_the_winner_is_a_real_forest(binary):
    selector = FCFTModelSelector(FOREST, DEPTHS, refit=False, random_state=0).fit(*binary)
    assert len(selector.best_estimator_.estimators_) == 32


@pytest.mark.slow
def test_an_estimate_is_never_worse_than_the_worst_score():
    X, y = make_classification(
        240, 30, n_informative=3, weights=[0.8], flip_y=0.3, class_sep=0.6, random_state=2
    )
    forest = ExtraTreesClassifier(200, random_state=2)
    grid = {"max_features": [1, 6], "min_samples_leaf": [1, 3]}
    search = FCFTGridSearchCV(forest, grid, scoring="precision", cv=3, refit=False).fit(X, y)
    assert search.cv_results_["n_splits_run"].min() == 0
    assert min(*search.cv_results_["mean_test_score"], *search.pruning_history_["score"]) >= 0
