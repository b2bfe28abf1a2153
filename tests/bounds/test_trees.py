"""The bound on a forest from its first trees, on recorded and on simulated trees."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.compose import ColumnTransformer
from sklearn.datasets import make_classification
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._bounds import trees
from sk_fcft._families.forest.trees import count_tries
from tests.support.screening import corpus, forests, verdicts
from tests.support.screening.readings import Metric


def read(metric, votes, n_tries=np.inf):
    parts = votes.reshape(-1, trees.N_PARTS, *votes.shape[1:]).sum(axis=0)
    return trees.read(
        metric.evaluate_mean,
        parts,
        metric.y,
        metric=metric.name,
        n_trees=len(votes),
        n_tries=n_tries,
    )


def votes_of(forest, X, y):
    """Fit on the first half of the rows, and give each tree's votes on the second."""
    half = len(y) // 2
    forest.fit(X[:half], y[:half])
    return np.array([tree.predict_proba(X[half:].astype(np.float32)) for tree in forest]), y[half:]


@pytest.fixture(scope="module")
def weak_trees():
    forest = RandomForestClassifier(600, max_depth=5, random_state=0)
    return votes_of(forest, *corpus.word_counts(1200, n_classes=2))


def screen(weak_trees, name):
    votes, y = weak_trees
    rng, metrics = np.random.default_rng(0), [Metric(name, y, y)]
    tries = np.ones(150)  # So many that the bound applies from the first pause.
    readings = [
        reading
        for draw in range(30)
        for reading in forests.replay(rng.permutation(votes)[:150], tries, metrics, draw, split=0)
    ]
    fits = verdicts.excesses(pd.DataFrame(readings).assign(data="words", setting="depth 5"))
    return verdicts.by_pair(fits, alpha=0.05).iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["accuracy", "f1", "roc_auc"])
def test_the_bound_holds_with_weak_trees_on_text(weak_trees, name):
    verdict = screen(weak_trees, name)
    assert (verdict["fits"], verdict["faults"]) == (30, 0)
    assert binomtest(verdict["broken"], 30, 0.025, "greater").pvalue > 0.05


@pytest.mark.slow
def test_the_screen_fails_a_bound_that_follows_one_over_t(weak_trees, monkeypatch):
    monkeypatch.setattr(trees, "_within_classes", lambda parts, y: (0.0, 0.0))
    verdict = screen(weak_trees, "roc_auc")
    assert not verdict["passes"]
    assert binomtest(verdict["broken"], 30, 0.025, "greater").pvalue < 0.001


@pytest.mark.parametrize("name", ["r2", "accuracy", "f1"])
def test_the_interval_covers_the_loss_of_all_the_trees(name):
    """Each tree's prediction of a row is an independent draw, from a distribution of that row."""
    rng, below, errors = np.random.default_rng(0), [], []
    chances = rng.beta(0.6, 0.6, 300)
    y = (rng.random(300) < chances).astype(float if name == "r2" else int)
    metric = Metric(name, y, y)
    for _ in range(100):
        votes = (rng.random((96, 300)) < chances).astype(float)
        votes = votes if name == "r2" else np.stack([1 - votes, votes], axis=-1)
        partial_score = read(metric, votes[:16])
        estimate = partial_score.extrapolate(96, significance=0.1)
        truth = metric.loss(metric.model(votes.mean(axis=0)))
        errors.append((estimate.loss - truth, partial_score.loss - truth))
        below.append(estimate.below + estimate.margin)
    errors, without_extrapolation = np.transpose(errors)
    assert binomtest(int(np.sum(errors > below)), 100, 0.1, "greater").pvalue > 0.05
    assert abs(errors.mean()) < without_extrapolation.mean() / 2
    assert np.mean(below) < 6 * errors.std()


@pytest.mark.parametrize(("spread", "share"), [(0.1, 1 / 9), (0.2, 1 / 3), (0.4, 2 / 3)])
def test_the_share_of_noise_is_that_of_the_trees_over_the_whole(spread, share):
    """The rows of a class have a variance of 0.01, and eight trees add spread² / 8."""
    rng, y = np.random.default_rng(0), np.arange(20_000) % 2
    votes = 0.3 + 0.4 * y + rng.normal(0, 0.1, len(y)) + rng.normal(0, spread, (8, len(y)))
    noise = trees._within_classes(np.stack([1 - votes, votes], axis=2), y)[1]
    assert noise == pytest.approx(share, rel=0.03)


@pytest.mark.parametrize("name", ["accuracy", "recall"])
def test_the_estimate_from_eight_whole_votes_is_near_the_end(name):
    """Most rows are close to a tie, as with deep trees on a weak signal."""
    rng = np.random.default_rng(0)
    chances = rng.beta(4.4, 5.6, 20_000)
    y = (rng.random(len(chances)) < chances).astype(int)
    votes = (rng.random((8, len(y))) < chances).astype(float)
    metric = Metric(name, y, y)
    partial_score = read(metric, np.stack([1 - votes, votes], axis=2))
    end = metric.loss(metric.model(np.column_stack([1 - chances, chances])))
    estimate = partial_score.extrapolate(10**6, significance=0.025)
    assert abs(estimate.loss - end) < 0.4 * (partial_score.loss - end)


def test_votes_that_are_mostly_noise_give_no_bound():
    # Every row leans a little towards its class, and so ends right only with many trees.
    rng, y = np.random.default_rng(0), np.arange(2000) % 2
    votes = 0.495 + 0.01 * y + rng.normal(0, 0.1, (8, 2000))
    partial_score = read(Metric("accuracy", y, y), np.stack([1 - votes, votes], axis=2))
    assert partial_score.extrapolate(128, 0.025).below == np.inf


@pytest.mark.parametrize(
    ("n_tries", "significance", "has_bound"),
    [(3, 0.025, False), (4, 0.025, True), (4, 0.005, False)],
)
def test_trees_that_may_not_have_tried_a_column_give_no_bound(n_tries, significance, has_bound):
    y = np.arange(100.0)
    predictions = y + np.random.default_rng(0).normal(size=(8, 100))
    estimate = read(Metric("r2", y, y), predictions, n_tries).extrapolate(100, significance)
    assert np.isfinite(estimate.below) == has_bound


def test_a_row_tries_some_columns_at_each_split_on_its_way():
    X, y = make_classification(300, 20, random_state=0)
    (tree,) = ExtraTreesClassifier(1, max_features=3, random_state=0).fit(X, y)
    n_splits = tree.decision_path(X).sum() / len(y) - 1
    assert count_tries(tree) == pytest.approx(n_splits * 3 / 20)


@pytest.mark.slow
def test_a_forest_whose_first_trees_lack_the_useful_column_is_not_pruned():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 25))
    y = (X[:, 0] > 0).astype(int)
    X[:, 1:] += 0.5 * y[:, np.newaxis]
    rival = make_pipeline(
        ColumnTransformer([("weak", "passthrough", slice(1, None))]), GaussianNB()
    )
    for seed in range(8):
        forest = RandomForestClassifier(100, max_depth=1, max_features=1, random_state=seed)
        selector = FCFTModelSelector([forest, rival], random_state=0, refit=False).fit(X, y)
        assert selector.best_index_ == 0


@pytest.mark.parametrize("by_tree", [False, True])
def test_an_error_that_a_tree_makes_on_all_rows_is_not_pooled_over_the_splits(by_tree):
    rng = np.random.default_rng(0)
    y = rng.normal(size=500)
    slopes = rng.normal(0.5, 0.5, (16, 1 if by_tree else 500))
    share = read(Metric("r2", y, y), slopes * y).common_share
    assert share > 0.9 if by_tree else share == 0


@pytest.mark.slow
def test_a_forest_is_grown_in_full_for_a_metric_that_failed_the_screen():
    X, y = make_classification(600, 20, n_informative=10, n_classes=8, random_state=0)
    forest, settings = (
        ExtraTreesClassifier(40, random_state=0),
        {"scoring": "neg_log_loss", "cv": 3},
    )
    ours = FCFTGridSearchCV(forest, {"max_depth": [1, None]}, **settings).fit(X, y).cv_results_
    theirs = GridSearchCV(forest, {"max_depth": [1, None]}, **settings).fit(X, y).cv_results_
    assert ours["split0_test_score"].tolist() == theirs["split0_test_score"].tolist()
    assert ours["n_splits_run"].tolist() in ([1, 3], [2, 3])


@pytest.mark.parametrize(("n_classes", "has_bound"), [(10, True), (11, False)])
def test_many_classes_give_no_bound(n_classes, has_bound):
    y = np.arange(200) % n_classes
    votes = np.random.default_rng(0).dirichlet(np.ones(n_classes), (8, 200))
    assert (read(Metric("accuracy", y, y), votes) is not None) == has_bound
