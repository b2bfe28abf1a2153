"""Names, the summary, the notebook view and the progress bar."""

import re
import time

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import f1_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from sk_fcft import FCFTModelSelector, Guarantee, GuaranteeWarning
from sk_fcft._data.candidates import make_candidates
from tests.support.fakes import ALPHAS, Scripted, Staged, in_epochs, logistic, rising, scripted_data


@pytest.mark.parametrize(
    ("estimators", "grid", "names"),
    [
        (
            SGDClassifier(),
            {"alpha": [0.001234, 1], "loss": ["huber"]},
            ["alpha=0.00123", "alpha=1"],
        ),
        ([logistic(alpha=1), logistic(alpha=2)], None, ["alpha=1", "alpha=2"]),
        ([logistic(), logistic()], None, ["SGDClassifier #1", "SGDClassifier #2"]),
        (
            [logistic(), SGDClassifier(), DecisionTreeClassifier()],
            None,
            ["SGDClassifier(loss=log_loss)", "SGDClassifier(loss=hinge)", "DecisionTreeClassifier"],
        ),
        (
            make_pipeline(StandardScaler(), SGDClassifier()),
            {"standardscaler": [MinMaxScaler(), None], "sgdclassifier__alpha": [1]},
            ["standardscaler=MinMaxScaler()", "standardscaler=None"],
        ),
    ],
)
def test_names_come_from_what_differs(estimators, grid, names):
    assert [each.name for each in make_candidates(estimators, grid)] == names


@pytest.fixture
def selector():
    candidates = [("<script>good</script>", logistic(alpha=0.01)), ("weak", logistic(alpha=1e3))]
    return FCFTModelSelector(candidates, scoring="neg_log_loss", random_state=0)


def test_the_summary(selector, binary):
    summary = selector.fit(*binary).summary()
    assert summary.startswith("Selected: <script>good</script>")
    assert str(selector.guarantee_) in summary.replace("\n", " ")
    weak = f"{selector.cv_results_['mean_test_score'][1]:.4g}"
    assert f" {weak:<9} weak: run in full" in summary
    assert f"(neg_log_loss {selector.best_score_:.4g}, on the validation rows)" in summary


def test_the_summary_counts_the_work_that_was_skipped():
    X, y = scripted_data()
    candidates = [Scripted(rising(end)) for end in (0.9, 0.75, 0.7)]
    summary = in_epochs(candidates, cv=4).fit(X, y).summary().replace("\n", " ")
    assert sum(epoch == 1 for _, epoch in Scripted.calls) == 6
    assert sum(epoch == 64 for _, epoch in Scripted.calls) == 4
    assert "would run 12 fits on these splits. 6 (50%) were skipped." in summary
    assert "Of the other 6, 2 were stopped part of the way." in summary
    alone = FCFTModelSelector([DecisionTreeClassifier()]).fit(X, y).summary()
    assert "would run 1 fit on these splits. None could be skipped." in alone


def test_the_summary_says_what_would_let_more_be_skipped(regression):
    X, y = regression
    selector = FCFTModelSelector(DecisionTreeRegressor(), {"max_depth": [1, 3]}, cv=5)

    def summary(rows):
        return selector.fit(X[rows], y[rows]).summary().replace("\n", " ")

    assert "pass a cv with shuffle=True" in summary(y.argsort())
    assert not any(word in summary(slice(None)) for word in ("shuffle", "make_scorer"))
    selector.set_params(scoring=lambda model, X, y: model.score(X, y))
    assert "by make_scorer, would let more be skipped" in summary(slice(None))


def test_the_summary_of_a_search_that_was_cut_short(regression):
    selector = FCFTModelSelector(
        DecisionTreeRegressor(), {"max_depth": [1, 3]}, cv=5, max_time=1e-9
    )
    with pytest.warns(GuaranteeWarning, match="could trail the best by any amount"):
        assert "the mean of 1 of the 5 splits" in selector.fit(*regression).summary()


def test_the_notebook_view_keeps_names_as_text(selector, binary):
    before, after = selector._repr_html_(), selector.fit(*binary)._repr_mimebundle_()["text/html"]
    for page in (before, after):
        assert "&lt;script&gt;good" in page
        assert "<script>" not in page
    assert "run in full</td>" in after
    assert "run in full" not in before


@pytest.mark.parametrize("verbose", [0, 1, 2])
def test_progress(verbose, binary, capsys):
    selector = FCFTModelSelector(
        logistic(), ALPHAS, scoring="neg_log_loss", verbose=verbose, random_state=0
    )
    history = selector.fit(*binary).pruning_history_
    lines, bar = capsys.readouterr()
    assert lines.count(" pruned by ") == (history["status"] == "pruned").sum() * (verbose == 2)
    assert bool(bar) == bool(verbose)
    if verbose:
        assert f"candidates left: {len(selector.survivors_)}, leader" in bar
        assert f"leader {selector.cv_results_['name'][selector.best_index_]}" in bar


def test_the_guarantee_is_frozen_and_plain():
    guarantee = Guarantee(True, 0.01, 0.95, "proved", 0.01, 1200)
    assert str(guarantee) == (
        "With probability at least 95%, the selected model scores within 0.01 of the best fully "
        "trained candidate on the 1,200 validation rows (proved: any work that was skipped is "
        "certain not to change this). The same tolerance holds on new data. That is for the models "
        "of the splits, and does not cover a refit."
    )
    with pytest.raises(AttributeError):
        guarantee.met = False


def test_the_progress_bar_counts_fits_and_estimates_the_time_left(binary, capsys):
    class Slow(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            time.sleep(0.11)
            return super().fit(X, y)

    X = binary[0]
    selector = FCFTModelSelector(Slow(), {"max_depth": [1, 9]}, cv=3, verbose=1)
    selector.fit(X, X[:, 0] * X[:, 1] > 0)
    shown = capsys.readouterr().err
    assert re.search(r"2 of 6 fits done, 0 skipped .* up to \d s more", shown)
    assert "4 of 6 fits done, 2 skipped" in shown


def test_rivals_come_by_score_and_every_estimate_is_the_tables():
    X, y = make_classification(1500, 8, n_informative=6, flip_y=0.2, random_state=3)
    grid = {"max_depth": [1, 2, 4, 6, 9], "min_samples_leaf": [1, 20]}
    selector = FCFTModelSelector(DecisionTreeClassifier(random_state=0), grid, cv=5).fit(X, y)
    table, summary = pd.DataFrame(selector.cv_results_), selector.summary()
    assert (table["n_splits_run"] == 5).sum() > 1
    rivals = table.drop(selector.best_index_).sort_values(
        "mean_test_score", ascending=False, kind="stable"
    )
    ends = selector.pruning_history_.groupby("candidate").last()[["score_lower", "score_upper"]]

    def shown(row):
        if row.score_upper - row.score_lower > 0.04:
            return f"{row.score_lower:.3g} to {row.score_upper:.3g}"
        return "≈" * (row.n_splits_run < 5) + f"{row.mean_test_score:.4g}"

    expected = [(shown(row), row.name) for row in rivals.join(ends).itertuples()]
    assert re.findall(r"^ +(≈?[\d.]+(?: to [\d.]+)?) +(.+?):", summary, re.MULTILINE) == expected
    assert any(" to " in score for score, _ in expected)
    assert "5 of 5" not in summary
    assert "epsilon=0" in summary
    last = selector.pruning_history_.drop_duplicates("candidate", keep="last")
    np.testing.assert_allclose(last["score"], table["mean_test_score"][last["candidate"]])


@pytest.mark.parametrize(
    ("grid", "advice"),
    [
        ({"max_depth": [1, 2, 3]}, "max_depth=3 is the largest .* Try larger"),
        (
            {"min_samples_leaf": [20, 100, 300], "max_features": [8]},
            "leaf=20 is the smallest .* Try smaller",
        ),
        ({"min_samples_leaf": [20, 300]}, None),
        ({"min_samples_leaf": [298, 299, 300]}, None),
        ({"max_depth": [1, 5, 40]}, None),
        ({"max_depth": [1, 2, None]}, None),
        ({"max_depth": [3], "max_features": [0.1, 1.0]}, None),
        ({"max_depth": [5], "min_samples_leaf": [1, 300]}, None),
    ],
)
def test_the_summary_says_when_the_score_is_still_rising_at_an_edge(grid, advice):
    X, y = make_classification(1500, 8, n_informative=6, flip_y=0.2, random_state=3)
    selector = FCFTModelSelector(DecisionTreeClassifier(random_state=0), grid, cv=3).fit(X, y)
    summary = " ".join(selector.summary().split())
    assert re.search(advice, summary) if advice else "still rising" not in summary


def test_an_edge_is_not_credited_with_what_another_parameter_does():
    X, y = make_classification(1500, 8, n_informative=6, flip_y=0.2, random_state=3)
    points = [(4, 1), (3, 500), (3, 600), (2, 1)]
    grid = [{"max_depth": [depth], "min_samples_leaf": [leaf]} for depth, leaf in points]
    selector = FCFTModelSelector(DecisionTreeClassifier(random_state=0), grid, cv=3).fit(X, y)
    assert selector.best_index_ == 0
    assert "still rising" not in " ".join(selector.summary().split())


@pytest.mark.slow
@pytest.mark.parametrize("scoring", ["f1", lambda model, X, y: f1_score(y, model.predict(X))])
def test_estimated_means_stay_within_the_range_of_the_metric(scoring):
    lowest, highest = [], []
    for seed in range(6):
        X, y = make_classification(1000, 8, weights=[0.7], flip_y=0.3, random_state=seed)
        grid = {"min_samples_leaf": [1, 60, 500]}
        selector = FCFTModelSelector(
            DecisionTreeClassifier(random_state=0), grid, cv=10, scoring=scoring
        )
        table = pd.DataFrame(selector.set_params(return_train_score=True).fit(X, y).cv_results_)
        means = table.query("n_splits_run < 10")[["mean_train_score", "mean_test_score"]]
        lowest.extend(means.min())
        highest.extend(means.max())
    assert np.nanmin(lowest) == 0
    assert np.nanmax(highest) == 1


def test_a_fit_that_was_stopped_does_not_count_as_a_split_that_was_run():
    pair = [Staged(rising(0.95)), Staged(rising(0.7))]
    summary = FCFTModelSelector(pair, cv=3).fit(*scripted_data()).summary()
    assert "pruned during training on 1 of 3 splits" in summary


@pytest.mark.parametrize(("gain", "is_advised"), [(0.005, False), (0.03, True)])
def test_an_edge_needs_a_gain_of_over_epsilon(gain, is_advised):
    estimator = Scripted(lambda epoch: 0.8 + gain * epoch)
    selector = FCFTModelSelector(estimator, {"max_iter": [1, 2, 3]}, cv=2).fit(*scripted_data())
    assert ("still rising" in " ".join(selector.summary().split())) == is_advised


def test_an_edge_is_not_judged_by_another_models_scores():
    def curves(*ends):
        return [{"curve": [rising(end, pace=0.1)], "max_iter": [n]} for n, end in ends]

    models = [("a", Scripted(), curves((3, 0.9))), ("b", Scripted(), curves((1, 0.6), (2, 0.7)))]
    models[0][2][0]["curve"] = models[1][2][1]["curve"] = [lambda n: 0.5 + n / 10]
    assert "still rising" not in FCFTModelSelector(models).fit(*scripted_data()).summary()
