import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sk_fcft import FCFTModelSelector, Guarantee
from tests.support.fakes import Scripted, Staged, rising, scripted_data


class Column(ClassifierMixin, BaseEstimator):
    """Takes one column of X for its logit, so that its score on the population can be computed."""

    def __init__(self, column=0):
        self.column = column

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, X):
        chance = 1 / (1 + np.exp(-X[:, self.column]))
        return np.column_stack([1 - chance, chance])

    def predict(self, X):
        return (X[:, self.column] > 0).astype(int)


def population(n_rows, seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(2, size=n_rows)
    return (2 * y[:, None] - 1) * np.array([1.0, 0.9, 0.85, 0.8, 0.8]) + rng.normal(
        size=(n_rows, 5)
    ), y


def guarantee(X, y, groups=None, **settings):
    everything = [(np.arange(len(y)),) * 2]
    selector = FCFTModelSelector(
        Column(), {"column": range(5)}, cv=everything, epsilon=1e-3, **settings
    )
    return selector.fit(X, y, groups=groups).guarantee_, selector.best_index_


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scoring", "copies", "n_seeds"),
    [
        ("accuracy", 1, 200),
        ("neg_log_loss", 1, 200),
        ("roc_auc", 1, 200),
        ("accuracy", 10, 200),
        ("f1", 5, 40),
    ],
)
def test_it_covers_the_true_regret_and_the_validation_tolerance_does_not(scoring, copies, n_seeds):
    truth = np.array(
        [
            get_scorer(scoring)(Column(c).fit(None, None), *population(300_000, 10**6))
            for c in range(5)
        ]
    )
    regrets, bounds = [], []
    for seed in range(n_seeds):
        X, y = (np.repeat(part, copies, axis=0) for part in population(100, seed))
        result, winner = guarantee(
            X, y, np.repeat(np.arange(100), copies), scoring=scoring, alpha=0.1
        )
        regrets.append(truth.max() - truth[winner])
        bounds.append(result.generalization_epsilon)
    assert np.mean(np.array(regrets) > bounds) <= 0.1 < np.mean(np.array(regrets) > 1e-3)
    assert np.mean(bounds) < 0.2


def test_duplicate_rows_count_once():
    X, y = population(20, 0)
    distinct, _ = guarantee(X, y)
    X, y, groups = (np.repeat(part, 10, axis=0) for part in (X, y, np.arange(20)))
    grouped, ungrouped = guarantee(X, y, groups)[0], guarantee(X, y)[0]
    # Only the allowance for disagreements that were not seen counts rows, and not groups.
    assert 0.6 < grouped.generalization_epsilon / distinct.generalization_epsilon <= 1
    assert ungrouped.generalization_epsilon < grouped.generalization_epsilon / 2


def test_the_rows_said_to_close_the_gap_do_close_it():
    def result(n_rows):
        X, y = population(n_rows, 0)
        X[:, 1] = (2 * y - 1) + np.random.default_rng(2).normal(size=n_rows)
        return (
            FCFTModelSelector(Column(), {"column": [0, 1]}).fit(X, y, X_val=X, y_val=y).guarantee_
        )

    few = result(200)
    assert f"about {few.n_validation_samples_needed:,} rows" in str(few)
    enough = result(int(1.5 * few.n_validation_samples_needed))
    assert enough.generalization_epsilon < 0.015 < few.generalization_epsilon
    assert "on new data" in str(enough)


def test_the_rows_that_are_asked_for_are_enough_when_splits_are_skipped():
    def guarantee(n_rows):
        X, y = scripted_data(n_rows)
        candidates = [Scripted(rising(0.8), max_iter=99), Scripted(rising(0.8), max_iter=99)]
        selector = FCFTModelSelector(candidates, cv=5, epsilon=0.0125).fit(X, y)
        assert selector.cv_results_["n_splits_run"].tolist() == [5, 1]
        return selector.guarantee_

    few = guarantee(1000)
    assert few.generalization_epsilon > 0.014
    assert guarantee(few.n_validation_samples_needed).generalization_epsilon <= 0.0125


def test_it_says_that_it_does_not_cover_the_refit():
    assert "does not cover a refit" in str(guarantee(*population(200, 0))[0])


@pytest.mark.parametrize("scoring", ["r2", "neg_mean_squared_error"])
def test_too_few_rows_are_said_to_be_too_few(scoring):
    X = np.random.default_rng(0).normal(size=(15, 1))
    pipeline = make_pipeline(PolynomialFeatures(), LinearRegression())
    grid = {"polynomialfeatures__degree": [1, 2]}
    selector = FCFTModelSelector(pipeline, grid, cv=3, scoring=scoring, epsilon="auto")
    result = selector.fit(X, np.sin(9 * X[:, 0])).guarantee_
    assert (result.generalization_epsilon, result.n_validation_samples_needed) == (np.inf, None)
    assert "rows are too few" in str(result)


def test_no_one_is_told_to_validate_on_billions_of_rows():
    X, y = population(200, 0)
    X[:, 1] = (2 * y - 1) + np.random.default_rng(2).normal(size=200)
    selector = FCFTModelSelector(Column(), {"column": [0, 1]}, epsilon=1e-6)
    assert selector.fit(X, y, X_val=X, y_val=y).guarantee_.n_validation_samples_needed is None


def unequal_groups(n_groups, seed):
    """Draw groups of log-normal sizes, each of which favours some columns over the others."""
    rng = np.random.default_rng(seed)
    sizes = np.ceil(60 * rng.lognormal(0, 1, n_groups)).astype(int)
    groups = np.repeat(np.arange(n_groups), sizes)
    y = rng.integers(2, size=len(groups))
    strengths = np.array([1.0, 0.95, 0.9, 0.9, 0.85]) + rng.normal(0, 0.25, (n_groups, 5))[groups]
    noise = 0.9 * rng.normal(size=(len(y), 1)) + 0.4 * rng.normal(size=(len(y), 5))
    return (2 * y[:, None] - 1) * strengths + noise, y, groups


@pytest.mark.slow
@pytest.mark.parametrize("scoring", ["accuracy", "roc_auc"])
@pytest.mark.parametrize("n_groups", [15, 50])
def test_it_covers_the_regret_on_groups_of_unequal_size_and_is_not_much_wider(scoring, n_groups):
    X, y, _ = unequal_groups(5000, 10**6)
    truth = np.array([get_scorer(scoring)(Column(c).fit(X, y), X, y) for c in range(5)])
    regrets = []
    bounds = []
    for seed in range(100):
        X, y, groups = unequal_groups(n_groups, seed)
        selector = FCFTModelSelector(Column(), {"column": range(5)}, cv=5, epsilon=1e-3)
        selector.set_params(scoring=scoring).fit(X, y, groups=groups)
        regrets.append(truth.max() - truth[selector.best_index_])
        bounds.append(selector.guarantee_.generalization_epsilon)
    assert np.mean(np.array(regrets) > bounds) <= 0.05 < np.mean(np.array(regrets) > 1e-3)
    assert np.median(bounds) < 4 * max(regrets)


def test_groups_in_which_the_candidates_agree_do_not_widen_it():
    X, y = population(8000, 0)
    X[:, 1:] = X[:, :1] + np.random.default_rng(1).normal(0, 0.1, (8000, 4))
    groups = np.random.default_rng(2).zipf(1.5, 8000).clip(max=50) + 50 * (np.arange(8000) % 2)
    selector = FCFTModelSelector(Column(), {"column": range(5)}, cv=5, scoring="roc_auc")
    assert selector.fit(X, y, groups=groups).guarantee_.generalization_epsilon < 0.03


def test_a_candidate_that_was_ruled_out_does_not_set_it():
    good = Staged(rising(0.97))
    both = FCFTModelSelector([good, Staged(rising(0.85))], random_state=0).fit(*scripted_data())
    assert both.pruning_history_["status"].tolist().count("pruned") == 1
    assert both.guarantee_.generalization_epsilon == 0.01
    assert "The same tolerance holds on new data" in str(both.guarantee_)


def test_a_time_series_has_none_and_is_not_told_to_shuffle():
    X, y = population(600, 0)
    selector = FCFTModelSelector(Column(), {"column": range(5)}, cv=TimeSeriesSplit(3)).fit(X, y)
    summary = " ".join(selector.summary().split())
    assert selector.guarantee_.generalization_epsilon is None
    assert "no tolerance on new data is given" in summary
    assert "The splits differ" in summary
    assert "shuffle" not in summary


def test_one_that_is_a_little_over_epsilon_is_stated():
    result = Guarantee(True, 0.01, 0.95, "estimated", 0.0102, n_validation_samples=1000)
    assert "by up to 0.011" in str(result)


def test_groups_count_under_an_alias_too():
    X, y, groups = unequal_groups(15, 0)
    selector = FCFTModelSelector(Column(), {"column": range(5)}, cv=GroupKFold(3), epsilon=1e-3)
    expected = selector.fit(X, y, groups=groups).guarantee_
    with config_context(enable_metadata_routing=True):
        selector.cv.set_split_request(groups="state")
        assert selector.fit(X, y, state=groups).guarantee_ == expected
