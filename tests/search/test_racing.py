"""Racing over splits, on classifiers whose mistakes follow a script."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.datasets import make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut, TimeSeriesSplit
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector, PruningDisplay
from tests.support.fakes import (
    ALPHAS,
    Scripted,
    Staged,
    epochs_of,
    in_epochs,
    logistic,
    rising,
    scripted_data,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class ByFold(ClassifierMixin, BaseEstimator):
    """Is right on a share `accuracies[fold]` of the rows. X holds the row's number and label."""

    def __init__(self, accuracies=(), seed=0):
        self.accuracies, self.seed = accuracies, seed

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict(self, X):
        fold = int(X[0, 0]) // len(X)
        if self.accuracies[fold] == 0:
            raise ValueError("no prediction")
        luck = np.random.default_rng([self.seed, fold]).permutation(len(X)) / len(X)
        return np.where(luck < self.accuracies[fold], X[:, 1], 1 - X[:, 1]).astype(int)


def race(*accuracies, n_rows=10_000, **settings):
    y = np.arange(n_rows) % 2
    candidates = [ByFold(own, seed) for seed, own in enumerate(accuracies)]
    selector = FCFTModelSelector(candidates, **{"cv": KFold(5), **settings})
    return selector.fit(np.column_stack([np.arange(n_rows), y]), y)


def test_the_winner_runs_every_split_and_the_rest_no_more_than_they_need():
    selector = race([0.7] * 5, [0.9] * 5, [0.895] * 5)
    results, history = selector.cv_results_, selector.pruning_history_
    assert results["n_splits_run"].tolist() == [1, 5, 2]
    assert selector.best_score_ == pytest.approx(0.9)
    assert np.isnan(results["split2_test_score"]).tolist() == [True, False, True]
    np.testing.assert_allclose(results["mean_test_score"], [0.7, 0.9, 0.895])
    pruned = history.query("status == 'pruned'")
    assert pruned[["stage", "n_splits", "pruned_by"]].to_numpy().tolist() == [[1, 1, 1], [2, 2, 1]]
    assert (selector.guarantee_.met, selector.guarantee_.basis) == (True, "estimated")
    assert "pruned after 2 of 5 splits" in selector.summary()
    assert "15 fits on these splits. 7 (47%) were skipped" in selector.summary()
    assert "2 of 5" in selector._repr_html_()
    work = PruningDisplay.from_estimator(selector, ax=Figure().subplots(), kind="work").ax_
    assert work.get_title("left").endswith("8 of 15 fits")


def test_the_bound_is_the_normal_one_of_the_paired_rows():
    selector = race([0.9] * 5, [0.85] * 5, alpha=0.05)
    X = np.column_stack([np.arange(2000), np.arange(2000) % 2])
    right = [ByFold([share], seed).predict(X) == X[:, 1] for seed, share in enumerate([0.9, 0.85])]
    variance = (np.var(right[0] * 1.0 - right[1], ddof=1) + 2 / 2000) / 2000
    # The first of four looks has 5/8 of alpha, and 1.863 is that quantile of the normal law.
    expected = 0.85 + 4 / 5 * 1.863 * np.sqrt(variance * (1 + 1 / 4))
    assert selector.pruning_history_.query("candidate == 1")["score_upper"].item() == pytest.approx(
        expected, abs=2e-5
    )


def test_an_easy_first_fold_lifts_no_one_over_the_winner():
    selector = race([0.91, 0.9, 0.9, 0.9, 0.9], [0.909, 0.8, 0.8, 0.8, 0.8], epsilon=0.05)
    means = selector.cv_results_["mean_test_score"]
    assert selector.cv_results_["n_splits_run"][1] == 1
    assert means[1] == pytest.approx(means[0] - 0.001)


def test_a_leader_that_fades_loses():
    selector = race([0.95, 0.7, 0.7, 0.7, 0.7], [0.85] * 5, [0.6] * 5)
    assert (selector.best_index_, selector.best_score_) == (1, pytest.approx(0.85))


def test_a_leader_that_fails_on_a_later_split_gives_way():
    with pytest.warns(FitFailedWarning, match="1 fits failed"):
        selector = race([0.95, 0.95, 0.95, 0, 0.95], [0.85] * 5, [0.6] * 5)
    assert selector.best_index_ == 1
    assert selector.cv_results_["n_splits_run"].tolist() == [5, 5, 1]
    assert np.isnan(selector.cv_results_["mean_test_score"][0])


def test_splits_that_the_leader_finds_unlike_hold_the_pruning_back():
    rival = [0.86, 0.9, 0.9, 0.9, 0.9]
    assert race([0.9] * 5, rival).cv_results_["n_splits_run"][1] == 1
    assert race([0.9, 0.82, 0.95, 0.83, 0.88], rival).best_index_ == 1


@pytest.mark.parametrize(
    ("cv", "order", "fewest"),
    [(5, "shuffled", 1), (5, "sorted", 2), (TimeSeriesSplit(), "shuffled", 2)],
    ids=str,
)
def test_splits_that_the_data_show_to_be_unlike_do_too(cv, order, fewest):
    X, y = make_classification(
        3000, 6, class_sep=2, flip_y=0.3, n_clusters_per_class=3, n_informative=4, random_state=0
    )
    X[:, 5] = np.sort(np.random.default_rng(0).random(3000)) if order == "sorted" else X[:, 5]
    selector = FCFTModelSelector(
        DecisionTreeClassifier(random_state=0), {"max_depth": [1, 6]}, cv=cv
    )
    n_run = selector.fit(X, y).cv_results_["n_splits_run"].min()
    assert n_run == 1 if fewest == 1 else n_run >= fewest


def test_a_smaller_alpha_costs_more():
    rivals = [[share] * 5 for share in np.linspace(0.87, 0.9, 12)]
    selectors = [race(*rivals, alpha=alpha) for alpha in (0.4, 0.05, 0.01, 0.001)]
    costs = [each.cv_results_["n_splits_run"].sum() for each in selectors]
    assert costs[0] < costs[1] < costs[2] < costs[3] == 60
    assert (selectors[-1].guarantee_.confidence, selectors[-1].guarantee_.basis) == (
        0.999,
        "proved",
    )


def test_a_smaller_alpha_costs_more_epochs_too():
    def work(alpha):
        candidates = [Scripted(rising(end, pace=6)) for end in (0.9, 0.86, 0.84, 0.8)]
        selector = in_epochs(candidates, alpha=alpha, random_state=0).fit(*scripted_data())
        return selector.pruning_history_["n_train_samples"].sum() // 4000

    assert work(0.4) < work(0.05) < work(0.01) < work(1e-9) == 4 * 64


def test_estimates_that_remain_lower_the_confidence(binary):
    guarantee = (
        FCFTModelSelector(logistic(), ALPHAS, solver="batched", alpha=1e-9).fit(*binary).guarantee_
    )
    assert (guarantee.confidence, guarantee.basis) == (0.99, "estimated")
    assert "at least 99%," in str(guarantee)
    assert "For alpha=1e-09, pass optimization='exact'" in str(guarantee)


@pytest.mark.parametrize("settings", [{"optimization": "exact"}, {"refit": lambda results: 1}])
def test_what_runs_every_split(settings):
    assert race([0.6] * 5, [0.9] * 5, **settings).cv_results_["n_splits_run"].tolist() == [5, 5]


@pytest.mark.parametrize("n_stages", [1, 2, 9])
def test_the_number_of_stages_changes_only_the_history(n_stages):
    selector = race([0.7] * 5, [0.9] * 5, [0.895] * 5, n_stages=n_stages)
    assert selector.cv_results_["n_splits_run"].tolist() == [1, 5, 2]
    assert selector.pruning_history_["stage"].max() <= n_stages


def test_an_opaque_scorer_is_called_once_a_fit_and_has_only_its_split_scores():
    calls = []

    def opaque(model, X, y):
        calls.append(len(y))
        return np.mean(model.predict(X) == y)

    selector = race([0.6] * 10, [0.9] * 10, cv=KFold(10), scoring=opaque)
    assert selector.cv_results_["n_splits_run"].tolist() == [2, 10]
    assert calls == [1000] * 12


def test_a_made_scorer_has_terms_where_it_behaves_like_a_mean():
    def first_run(metric):
        scorer = make_scorer(metric, greater_is_better=False)
        # At so large an alpha, one unlucky threshold is a risk that may be taken.
        return race([0.6] * 5, [0.9] * 5, scoring=scorer, alpha=0.45).cv_results_["n_splits_run"][0]

    assert first_run(lambda y, predicted: np.mean(np.where(y, 5, 1) * (y != predicted))) == 1
    assert first_run(lambda y, predicted: np.sum(y != predicted)) > 1


@pytest.mark.slow
@pytest.mark.parametrize("cv", [None, 5, LeaveOneOut()], ids=str)
def test_intervals_stay_inside_the_range_of_the_metric(cv):
    X, y = make_classification(40, 6, random_state=0)
    candidates = [MLPClassifier((3,), max_iter=12), logistic(), DecisionTreeClassifier()]
    history = FCFTModelSelector(candidates, cv=cv, random_state=0).fit(X, y).pruning_history_
    assert history[["score_lower", "score", "score_upper"]].stack().between(0, 1).all()


def test_a_race_of_networks_goes_through_the_stages():
    candidates = [Scripted(rising(end, pace=6)) for end in np.linspace(0.6, 0.9, 12)]
    history = in_epochs(candidates, random_state=0).fit(*scripted_data()).pruning_history_
    assert history.query("status == 'pruned'")["stage"].nunique() > 1


def test_scores_that_were_run_are_grid_searchs(multiclass):
    search = {
        "estimator": DecisionTreeClassifier(random_state=0),
        "param_grid": {"max_depth": [1, 2, 5, 9]},
    }
    settings = {
        "scoring": ["accuracy", "f1_macro"],
        "refit": "accuracy",
        "return_train_score": True,
    }
    ours = FCFTModelSelector(**search, **settings, cv=5).fit(*multiclass).cv_results_
    theirs = GridSearchCV(**search, **settings).fit(*multiclass).cv_results_
    assert ours["n_splits_run"].min() < 5
    for key in (key for key in theirs if "_test_" in key or "_train_" in key):
        assert ours[key].shape == theirs[key].shape
        if key.startswith("split"):
            ran = ours["n_splits_run"] > int(key[5])
            np.testing.assert_array_equal(ours[key], np.where(ran, theirs[key], np.nan))
        elif key.startswith("std"):
            np.testing.assert_allclose(
                ours[key], np.where(ours["n_splits_run"] == 5, theirs[key], np.nan)
            )
        else:
            assert np.isfinite(ours[key]).all()


@pytest.mark.parametrize("kind", [Scripted, Staged])
def test_a_rival_that_one_split_cannot_rule_out_is_stopped_on_each(kind):
    candidates = [kind(rising(0.9, pace=1), "good"), kind(rising(0.86, pace=1, start=0.4), "close")]
    selector = in_epochs(candidates, cv=5, refit=False).fit(*scripted_data(300))
    assert selector.best_index_ == 0
    assert epochs_of("close").count(2) > 1
    assert max(epochs_of("close")) < 64


def test_each_kind_has_a_reference_of_its_own():
    class Other(Scripted):
        pass

    ends = {"best": 0.95, "first of its kind": 0.85, "second of its kind": 0.75}
    kinds = Scripted, Other, Other
    candidates = [kind(rising(ends[name]), name) for kind, name in zip(kinds, ends, strict=True)]
    in_epochs(candidates, refit=False, random_state=0).fit(*scripted_data())
    assert [max(epochs_of(name)) == 64 for name in ends] == [True, True, False]
