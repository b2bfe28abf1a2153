"""What a fit gives back."""

import copy
import dataclasses

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Ridge, SGDClassifier, SGDRegressor
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from tests.support.fakes import ALPHAS, Scripted, Spy, in_epochs, logistic, rising, scripted_data

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def scripted(**curves):
    return [(name, Scripted(curve, name)) for name, curve in curves.items()]


def epochs(name):
    return [epoch for own, epoch in Scripted.calls if own == name]


def test_the_three_ways_mix_in_one_list(multiclass):
    candidates = [logistic(), MLPClassifier((8,), max_iter=20), RandomForestClassifier(20)]
    selector = FCFTModelSelector(candidates, random_state=0).fit(*multiclass)
    history = selector.pruning_history_
    assert history.groupby("candidate")["solver"].first().tolist() == [
        "sgd",
        "partial_fit",
        "fit",
    ]
    assert (selector.best_index_, selector.survivors_.tolist()) == (2, [2])
    assert selector.score(*multiclass) == np.mean(selector.predict(multiclass[0]) == multiclass[1])
    assert (history["score_lower"] <= history["score"]).all()
    assert (history["score"] <= history["score_upper"]).all()
    assert dataclasses.astuple(selector.guarantee_)[:4] == (True, 0.01, 0.95, "proved")


def test_training_resumes_and_a_pruned_candidate_costs_nothing_more():
    selector = in_epochs(scripted(good=rising(0.9), poor=rising(0.75, 1)), random_state=0)
    history = selector.fit(*scripted_data()).pruning_history_
    assert epochs("good") == list(range(1, 65))
    assert epochs("poor") == list(range(1, len(epochs("poor")) + 1))
    assert len(epochs("poor")) < 32
    poor = history.query("name == 'poor'")
    assert poor["n_train_samples"].sum() == 4000 * len(epochs("poor"))
    assert poor[["status", "pruned_by"]].iloc[-1].tolist() == ["pruned", 0]


@pytest.mark.parametrize(
    "best",
    [
        rising(0.97, pace=25),
        lambda epoch: 0.5 + 0.45 * epoch / 64,
        lambda epoch: 0.5 if epoch < 30 else 0.95,
        lambda epoch: 0.5 + 0.45 / (1 + np.exp(5 - epoch / 5)),
        lambda epoch: 0.72 if epoch < 24 else 0.9,
    ],
    ids=["slow", "steady", "plateau", "sigmoid", "a plateau above chance"],
)
def test_a_best_candidate_that_starts_slowest_wins(best):
    rivals = {f"fast {end}": rising(end, pace=1) for end in (0.8, 0.83, 0.86)}
    selector = in_epochs(scripted(**rivals, best=best), random_state=0).fit(*scripted_data())
    assert selector.best_index_ == 3


def test_an_early_leader_that_fades_loses_and_the_winner_ranks_first():
    curves = scripted(fades=lambda epoch: 0.95 if epoch < 40 else 0.7, steady=rising(0.8, pace=1))
    selector = in_epochs(curves, random_state=0).fit(*scripted_data())
    assert selector.best_index_ == 1
    assert selector.cv_results_["rank_test_score"].tolist() == [2, 1]
    assert epochs("steady")[-1] == 64


def test_among_tied_linear_candidates_the_most_regularised_wins(regression):
    grid = {"alpha": [1e-6, 1e-4, 1e-5, 1.0]}
    selector = FCFTModelSelector(SGDRegressor(), grid, solver="batched", random_state=0).fit(
        *regression
    )
    assert selector.best_params_ == {"alpha": 1e-4}
    assert selector.cv_results_["rank_test_score"][1] == 1


def test_the_model_before_refit_has_the_reported_score(binary):
    X, y = binary
    settings = {"scoring": "neg_log_loss", "cv": [(np.arange(300), np.arange(300, 400))]}
    selector = FCFTModelSelector(logistic(), ALPHAS, refit=False, **settings).fit(X, y)
    assert selector.score(X[300:], y[300:]) == pytest.approx(selector.best_score_, abs=1e-12)
    assert not hasattr(selector, "refit_time_")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"epsilon": -0.01}, "epsilon"),
        ({"epsilon": np.nan}, "epsilon"),
        ({"alpha": 0.95}, r"Did you mean alpha=0\.05\?"),
        ({"alpha": 0}, "probability of failure"),
        ({"n_stages": 0}, "n_stages"),
        ({"estimators": []}, "no candidates"),
        ({"estimators": None}, "estimators must be"),
        ({"estimators": [Spy(), SGDRegressor()]}, "all classifiers or all regressors"),
        ({"estimators": [Spy(), SGDClassifier]}, "Candidate 1 is not an estimator"),
        ({"estimators": [("a", Spy()), ("a", Spy())]}, "names must differ"),
        ({"param_grid": {"tag": [1]}}, "one estimator"),
        ({"estimators": Spy(), "param_grid": {"tga": [1]}}, "Invalid parameter 'tga'"),
        ({"estimator": Spy()}, "not both"),
        ({"validation_fraction": 1}, "validation_fraction"),
        ({"optimization": "fast"}, "optimization"),
        ({"solver": "lbfgs"}, "solver"),
        ({"max_time": 0}, "max_time"),
        ({"error_score": "skip"}, "error_score"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"scoring": "accurate"}, "accurate"),
        ({"scoring": ["accuracy", "f1"]}, "refit must name"),
        ({"cv": []}, "no splits"),
        ({"cv": [([0, 1], [999])]}, "does not fit X"),
    ],
)
def test_bad_settings_are_refused_before_training(settings, message, binary):
    with pytest.raises((ValueError, TypeError), match=message):
        FCFTModelSelector(**{"estimators": [Spy()], **settings}).fit(*binary)
    assert not Spy.fits


def test_the_callers_estimators_and_data_are_untouched(binary):
    X, y, weight = *binary, np.ones(400)
    candidates = [
        logistic(),
        make_pipeline(StandardScaler(copy=False), logistic()),
        MLPClassifier((4,), max_iter=5),
        DecisionTreeClassifier(),
    ]
    before = copy.deepcopy((X, y, weight, [repr(each) for each in candidates]))
    FCFTModelSelector(candidates).fit(X, y)
    FCFTModelSelector(candidates[1:2]).fit(X, y, sample_weight=weight)
    FCFTModelSelector(candidates[:2]).fit(X, y, X_val=X, y_val=y)
    nested = make_pipeline(StandardScaler(copy=False), candidates[1])
    for scoring in ("accuracy", lambda model, X, y: model.score(X, y)):
        FCFTModelSelector([nested], scoring=scoring, return_train_score=True).fit(
            X, y, X_val=X, y_val=y
        )
    FCFTModelSelector([Ridge(copy_X=False)]).fit(X, y)
    np.testing.assert_equal((X, y, weight, [repr(each) for each in candidates]), before)
    assert not any(hasattr(each, "classes_") for each in candidates)


def test_nested_parameters_of_listed_candidates(binary):
    selector = FCFTModelSelector([("linear", logistic()), ("tree", DecisionTreeClassifier())])
    assert selector.get_params()["linear__alpha"] == 1e-4
    selector.set_params(linear__alpha=0.5, tree=logistic(alpha=1e3), epsilon=0.02)
    selector = clone(selector).fit(*binary)
    assert selector.cv_results_["params"] == [{"alpha": 0.5}, {"alpha": 1e3}]
    assert (
        FCFTModelSelector([logistic(), logistic(alpha=2)]).get_params()["sgdclassifier-2__alpha"]
        == 2
    )
    with pytest.raises(ValueError, match="Invalid parameter"):
        selector.set_params(forest__depth=1)


def test_methods_follow_the_winner(binary):
    for hinge_alpha, has_probabilities in [(1e4, True), (1e-2, False)]:
        candidates = [SGDClassifier(alpha=hinge_alpha), logistic(alpha=1e2 / hinge_alpha)]
        selector = FCFTModelSelector(candidates, random_state=0)
        assert hasattr(selector, "predict_proba")
        assert hasattr(selector.fit(*binary), "predict_proba") is has_probabilities
        assert selector.decision_function(binary[0]).shape == (400,)


def test_log_loss_names_the_candidate_without_probabilities(binary):
    selector = FCFTModelSelector([logistic(), ("hinge", SGDClassifier())], scoring="neg_log_loss")
    with pytest.raises(ValueError, match=r"predict_proba.*hinge"):
        selector.fit(*binary)


def test_a_subclass_may_take_fewer_arguments(binary):
    class Penalties(FCFTModelSelector):
        def __init__(self, epsilon=0.02):
            super().__init__(logistic(), ALPHAS, epsilon=epsilon, cv=3)

    selector = clone(Penalties(0.03)).fit(*binary)
    assert (selector.epsilon_, selector.n_splits_) == (0.03, 3)
    assert "Selected" in selector._repr_html_()
