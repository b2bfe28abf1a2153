"""Candidates that fail, and runs that are cut short."""

import signal
import time
from contextlib import suppress

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import SGDRegressor
from sklearn.model_selection import cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector, GuaranteeWarning
from sk_fcft._execution.models import KeptModels
from sk_fcft._families.linear import column
from tests.support.fakes import ALPHAS, Broken, Scripted, in_epochs, logistic, rising, scripted_data


@pytest.mark.parametrize("cv", [None, 2])
def test_failures_are_recorded_and_the_best_of_the_rest_wins(binary, cv):
    bad_step = make_pipeline(FunctionTransformer(lambda X: 1 / 0), logistic())
    candidates = [Broken(), logistic(), Broken("nan"), logistic(alpha=-1), bad_step]
    with pytest.warns(
        FitFailedWarning, match=r"(?s)4 of 5.*out of order.*NaN.*alpha.*ZeroDiv"
    ) as caught:
        selector = FCFTModelSelector(candidates, error_score=2.0, cv=cv).fit(*binary)
    assert sum(each.category is FitFailedWarning for each in caught) == 1
    assert selector.best_index_ == 1
    assert selector.pruning_history_.query("status == 'failed'")["candidate"].tolist() == [
        0,
        2,
        3,
        4,
    ]
    assert selector.cv_results_["mean_test_score"][0] == 2.0
    assert selector.cv_results_["rank_test_score"].tolist() == [2, 1, 2, 2, 2]


def test_if_all_fail_the_error_gives_the_causes(binary):
    with pytest.raises(ValueError, match=r"(?s)All 2 candidates failed.*out of order.*NaN"):
        FCFTModelSelector([Broken(), Broken("nan")]).fit(*binary)
    with pytest.raises(RuntimeError, match="out of order"):
        FCFTModelSelector([logistic(), Broken()], error_score="raise").fit(*binary)


def test_a_leader_that_fails_late_brings_its_rivals_back():
    candidates = [Scripted(lambda epoch: 0.95 / (epoch < 50)), Scripted(rising(0.7, pace=1))]
    with pytest.warns(FitFailedWarning):
        selector = in_epochs(candidates).fit(*scripted_data())
    assert (selector.best_index_, selector.guarantee_.met) == (1, True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_divergence_that_stays_finite_just_loses(regression):
    candidates = [SGDRegressor(learning_rate="constant", eta0=5.0, max_iter=20), SGDRegressor()]
    selector = FCFTModelSelector(candidates, random_state=0).fit(*regression)
    assert selector.best_index_ == 1
    assert selector.cv_results_["mean_test_score"][0] < -1e10


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_solver_that_gives_up_says_so(monkeypatch, binary):
    monkeypatch.setattr(column, "_MOST_ITERATIONS", 3)
    with pytest.warns(GuaranteeWarning, match="Scale the features") as caught:
        selector = FCFTModelSelector(
            logistic(), ALPHAS, solver="batched", epsilon=1e-4, scoring="neg_log_loss"
        ).fit(*binary)
    assert sum(each.category is GuaranteeWarning for each in caught) == 1
    assert not selector.guarantee_.met
    assert selector.guarantee_.epsilon > 1e-4
    assert "not met" in str(selector.guarantee_)


@pytest.mark.parametrize("cv", [None, 2])
@pytest.mark.parametrize("max_time", [1e-9, 0.3])
def test_max_time_keeps_the_best_so_far(max_time, cv):
    X, y = scripted_data()
    candidates = [Scripted(rising(end, 20), max_iter=2000, pause=0.005) for end in (0.9, 0.8)]
    started = time.perf_counter()
    with pytest.warns(GuaranteeWarning, match="max_time") as caught:
        selector = in_epochs(candidates, max_time=max_time, cv=cv).fit(X, y)
    assert time.perf_counter() - started < 8  # Training them takes 20 s.
    assert len(caught) == 1
    assert (selector.best_index_, selector.guarantee_.met) == (0, False)
    assert selector.guarantee_.epsilon > 0.01
    assert selector.best_estimator_.epoch_ < 100
    assert selector.score(X, y) == pytest.approx(selector.best_score_, abs=0.05)
    assert "Selected" in selector.summary()


def raising(curve, at, swallowed=False):
    def interrupted(epoch):
        if epoch == at and not swallowed:
            raise KeyboardInterrupt
        if epoch == at:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return curve(epoch)

    return interrupted


@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c_keeps_the_history_and_is_raised_again(swallowed):
    X, y = scripted_data()
    candidates = [
        Scripted(rising(0.9, pace=2)),
        Scripted(raising(rising(0.899), 9, swallowed)),
        Scripted(rising(0.6)),
    ]
    selector = in_epochs(candidates, n_stages=5, epsilon=0.05, random_state=0)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            selector.fit(X, y)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert selector.pruning_history_["stage"].max() == 2
    assert not selector.guarantee_.met
    assert selector.score(X, y) > 0.88


def test_ctrl_c_stops_an_enclosing_loop():
    selector = in_epochs([Scripted(raising(rising(0.9), 2), "only")])
    with pytest.raises(KeyboardInterrupt):
        cross_val_score(selector, *scripted_data())
    assert Scripted.calls == [("only", 1)]


@pytest.mark.parametrize("early_stopping", [False, True])
def test_a_network_cannot_swallow_ctrl_c(monkeypatch, binary, early_stopping):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPClassifier, "_backprop", interrupt)
    selector = FCFTModelSelector([logistic(), MLPClassifier(early_stopping=early_stopping)])
    with pytest.raises(KeyboardInterrupt):
        selector.fit(*binary)
    assert np.isnan(selector.cv_results_["mean_test_score"][1])
    assert selector.best_index_ == 0


@pytest.mark.slow
def test_ctrl_c_in_the_refit_leaves_the_winner_of_the_splits(binary):
    class Impatient(DecisionTreeClassifier):
        def fit(self, X, y, sample_weight=None, check_input=True):
            if len(y) == 400:
                raise KeyboardInterrupt
            return super().fit(X, y)

    selector = FCFTModelSelector(Impatient(), {"max_depth": [1, 4]}, cv=3, n_jobs=2)
    with pytest.raises(KeyboardInterrupt):
        selector.fit(*binary)
    assert selector.best_estimator_.get_depth() == selector.best_params_["max_depth"] == 4


@pytest.mark.parametrize("row", [0, 39], ids=["training", "scoring"])
def test_a_type_error_stays_one_wherever_it_arises(row):
    X, y = np.arange(80).reshape(40, 2).astype(object), np.arange(40) % 2
    X[row, 0] = {}
    split = [(np.arange(30), np.arange(30, 40))]
    with pytest.raises(TypeError, match="All 2 candidates failed"):
        FCFTModelSelector(DecisionTreeClassifier(), {"max_depth": [1, 2]}, cv=split).fit(X, y)


def test_a_second_ctrl_c_leaves_the_results(binary):
    class Impatient(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            calls.append(len(y))
            if len(calls) > 2:
                raise KeyboardInterrupt
            return super().fit(X, y)

    calls = []
    selector = FCFTModelSelector(Impatient(), {"max_depth": [1, 4, 5]}, cv=3)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(KeptModels, "add", lambda *args: None)
        selector.fit(*binary)
    assert len(calls) == 4
    assert selector.cv_results_["n_splits_run"].tolist() == [1, 1, 0]
    assert "Selected: max_depth=4" in selector.summary()


def broken(*args, **kwargs):
    raise NameError("name 'typo' is not defined")


@pytest.mark.parametrize("error_score", [np.nan, "raise"])
@pytest.mark.parametrize(
    ("place", "estimator", "grid"),
    [
        ("ensemble.forests.Forest.responses", RandomForestClassifier(), {"n_estimators": [2, 3]}),
        ("linear.trainer.solve", logistic(), ALPHAS),
        ("sgd.trainer.advance", logistic(), ALPHAS),
        ("network.stack.Stack.run_epoch", MLPClassifier(3, max_iter=9), {"alpha": [0.1, 1]}),
        ("network.estimators.predict", MLPClassifier(3, max_iter=9), {"alpha": [0.1, 1]}),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_bug_in_a_fast_path_is_reported(binary, monkeypatch, place, estimator, grid, error_score):
    monkeypatch.setattr(f"sk_fcft._families.{place}", broken)
    solver = "batched" if place.startswith("linear") else "auto"
    with pytest.warns(
        RuntimeWarning, match="(?s)sk_fcft's faster way to train raised.*NameError.*typo"
    ):
        selector = FCFTModelSelector(
            estimator, grid, cv=2, solver=solver, error_score=error_score
        ).fit(*binary)
    assert set(selector.pruning_history_["solver"]) == {"fit"}


def test_a_fit_that_raises_stop_iteration_is_reported_as_that(binary):
    class Exhausted(Broken):
        def fit(self, X, y):
            return next(iter(()))

    with pytest.raises(ValueError, match="\nStopIteration"):
        FCFTModelSelector([Exhausted()]).fit(*binary)
