"""Candidates that are the same model are fitted once. test_kernel.py has those of SVC."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor, ExtraTreeRegressor

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.support.fakes import record_calls, whole_table


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "name", "values"),
    [
        (GaussianNB(), "var_smoothing", [0.1, 9.0]),
        (MLPClassifier(8, max_iter=30, random_state=0), "alpha", [0.1, 90.0]),
        (LogisticRegression(), "C", [1.0, 1e-4]),
        (RandomForestClassifier(32, random_state=0), "max_depth", [6, 1]),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_point_that_comes_twice_is_trained_once(binary, estimator, name, values):
    search = FCFTModelSelector(estimator, {name: values * 2}, cv=5, solver="batched").fit(*binary)
    rows = search.pruning_history_.groupby("candidate")["n_train_samples"].sum()
    assert (rows > 0).tolist() == [True, True, False, False]
    table = pd.DataFrame(search.cv_results_).filter(regex="split.*")
    np.testing.assert_array_equal(table[:2], table[2:])
    assert search.best_index_ < 2


def test_a_repeated_point_has_its_own_row_and_can_be_picked(binary, monkeypatch):
    fits, grid = record_calls(monkeypatch, GaussianNB), {"var_smoothing": [0.1, 0.1]}
    search = FCFTGridSearchCV(GaussianNB(), grid, refit=lambda results: 1).fit(*binary)
    assert (len(fits), search.best_index_, search.best_estimator_.var_smoothing) == (6, 1, 0.1)
    assert search.set_params(n_jobs=2).fit(*binary).best_estimator_.var_smoothing == 0.1
    whole_table(GaussianNB(), {"var_smoothing": [0.1, 9.0, 0.1]}, *binary)


@pytest.mark.slow
@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss", "r2"])
def test_one_tree_serves_every_ccp_alpha(multiclass, monkeypatch, scoring):
    kind = DecisionTreeRegressor if scoring == "r2" else DecisionTreeClassifier
    weights = np.random.default_rng(0).uniform(0.5, 2, len(multiclass[1]))
    grid = {"ccp_alpha": [0, *np.geomspace(1e-3, 1, 12)], "max_depth": [3, None]}
    whole_table(kind(random_state=0), grid, *multiclass, scoring=scoring)
    fits = record_calls(monkeypatch, kind)
    search = FCFTGridSearchCV(kind(random_state=0), grid, scoring=scoring, epsilon=0, refit=False)
    search.fit(*multiclass, sample_weight=weights)
    assert len(fits) == 2 * 5


def test_a_ccp_alpha_at_which_a_branch_goes_is_left_to_the_trees_own_rounding(multiclass):
    (X, y), tree = multiclass, DecisionTreeClassifier(random_state=0)
    train, held_out = np.arange(100, len(y)), np.arange(100)
    grid = {"ccp_alpha": tree.cost_complexity_pruning_path(X[train], y[train]).ccp_alphas}
    whole_table(tree, grid, X, y, cv=[(train, held_out)], scoring="neg_log_loss")


def test_depths_that_the_tree_never_reaches_are_fitted_once(binary, monkeypatch):
    fits = record_calls(monkeypatch, DecisionTreeClassifier)
    grid = {"max_depth": [50, None, 1, 40]}
    search = FCFTGridSearchCV(DecisionTreeClassifier(), grid, refit=False).fit(*binary)
    assert search.cv_results_["n_splits_run"][[0, 1, 3]].tolist() == [5, 5, 5]
    assert [each.max_depth for each in fits if each.max_depth != 1] == [None] * 5


@pytest.mark.parametrize(
    "settings",
    [{}, {"min_samples_leaf": 9}, {"max_leaf_nodes": 12}, {"max_features": 2}],
    ids=str,
)
def test_every_depth_gets_its_own_score(binary, settings):
    # Repeated rows leave nodes that cannot be split, where the search still draws random numbers.
    X, y = np.sign(binary[0][:, :5]), binary[1]
    tree, grid = (
        DecisionTreeClassifier(random_state=0, **settings),
        {"max_depth": [*range(3, 8), None]},
    )
    whole_table(tree, grid, X, y, scoring="neg_log_loss")


def test_a_pruned_trees_depth_does_not_show_how_deep_it_grew(multiclass):
    tree = DecisionTreeClassifier(ccp_alpha=0.02, max_features=2, random_state=0)
    whole_table(tree, {"max_depth": [*range(4, 10), None]}, *multiclass, scoring="neg_log_loss")


def test_the_depth_that_was_reached_can_give_another_tree():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(400, 3)).astype(float)
    X = np.column_stack([X, X[:, ::-1]])
    X[::4, 3:] = rng.integers(2, size=(100, 3))
    held_out = np.arange(0, 400, 4)
    cv = [(np.setdiff1d(np.arange(400), held_out), held_out)]
    whole_table(
        ExtraTreeRegressor(random_state=0), {"max_depth": [3, None]}, X, rng.normal(size=400), cv=cv
    )


def test_the_checks_that_are_made_once_still_refuse(binary):
    X, y = binary
    search = FCFTGridSearchCV(DecisionTreeClassifier(), {"max_depth": [2, 3]}, error_score="raise")
    with pytest.raises(ValueError, match="infinity"):
        search.fit(np.where(X > 3, np.inf, X), y)
    with pytest.raises(ValueError, match="'ccp_alpha' parameter"):
        search.set_params(estimator__ccp_alpha=-1, refit=False).fit(X, y)


def test_missing_values_get_the_trees_own_treatment(binary):
    X, y = binary
    whole_table(
        DecisionTreeClassifier(random_state=0), {"max_depth": [2, 5]}, np.where(X > 1, np.nan, X), y
    )


def test_a_constraint_that_fit_negates_in_place_is_the_same_on_every_split(binary):
    tree = DecisionTreeClassifier(monotonic_cst=np.ones(8, np.int8), random_state=0)
    whole_table(tree, {"max_depth": [2, 4]}, *binary)
