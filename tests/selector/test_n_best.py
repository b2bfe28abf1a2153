"""`n_best` trains the best few in full, and `return_predictions` keeps what they predicted."""

import pickle

import dask.array as da
import joblib
import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV
from sk_fcft._execution import predictions
from tests.support.fakes import (
    Scripted,
    Staged,
    assert_same_search,
    epochs_of,
    peak_bytes,
    record_calls,
    rising,
    scripted_data,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
ENDS = [0.6, 0.9, 0.5, 0.96, 0.8, 0.7, 0.55]


@pytest.mark.parametrize("cv", [None, 4])
@pytest.mark.parametrize(
    ("kind", "solver"), [(Scripted, "auto"), (Scripted, "partial_fit"), (Staged, "auto")]
)
def test_the_best_three_are_trained_in_full_and_the_rest_are_not(kind, solver, cv):
    candidates = [kind(rising(end, pace=1, start=0.2), str(end)) for end in ENDS]
    selector = FCFTModelSelector(candidates, n_best=3, solver=solver, cv=cv, random_state=0)
    selector.set_params(refit=False).fit(*scripted_data())
    table = selector.cv_results_
    assert (selector.best_indices_.tolist(), selector.survivors_.tolist()) == ([3, 1, 4], [1, 3, 4])
    assert (selector.best_index_, table["rank_test_score"][[3, 1, 4]].tolist()) == (3, [1, 2, 3])
    assert (table["n_splits_run"][[3, 1, 4]] == (cv or 1)).all()
    assert selector.pruning_history_.query("candidate == 2")["n_splits"].max() == 1
    assert selector.guarantee_.met
    assert "each of the best 3" in str(selector.guarantee_)
    if Scripted.calls:
        assert [epochs_of(name).count(64) for name in ("0.96", "0.9", "0.8")] == [cv or 1] * 3
        assert epochs_of("0.8").count(2) == (cv or 1)
        assert min(max(epochs_of(name)) for name in ("0.5", "0.6")) < 64


def test_the_best_few_share_alpha():
    def upper_end(**settings):
        candidates = [Scripted(rising(end)) for end in (0.9, 0.9, 0.8)]
        selector = FCFTModelSelector(candidates, cv=4, **settings).fit(*scripted_data())
        return selector.pruning_history_.query("candidate == 2")["score_upper"].iloc[-1]

    assert upper_end(n_best=2, alpha=0.1) == upper_end(alpha=0.05) > upper_end(alpha=0.1)


SEARCHES = {
    "trees": (DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2, 3, 5, 8]}),
    "neighbours": (KNeighborsClassifier(), {"n_neighbors": [1, 3, 9, 27, 200]}),
    "forests": (RandomForestClassifier(32, random_state=0), {"max_depth": [1, 2, 4, 6]}),
    "boosters": (
        LGBMClassifier(num_leaves=4, verbose=-1, n_jobs=1),
        {"n_estimators": [1, 9, 40, 3]},
    ),
    "SGD": (SGDClassifier("log_loss", random_state=0), {"alpha": [1e-3, 0.1, 1, 99]}),
    "networks": (MLPClassifier((4,), max_iter=15, random_state=0), {"alpha": [0, 0.1, 9, 99]}),
    "kernels": (SVC(), {"C": [1e-3, 0.1, 1, 10]}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("method", ["predict", "scores"])
def test_the_predictions_are_cross_val_predicts(name, method, multiclass):
    X, y = multiclass[0], np.array(["a", "b", "c"])[multiclass[1]]
    estimator, grid = SEARCHES[name]
    if method == "scores":
        method = "decision_function" if name == "kernels" else "predict_proba"
    cv = KFold(3, shuffle=True, random_state=0)
    search = FCFTGridSearchCV(estimator, grid, cv=cv, n_best=2, return_predictions=method).fit(X, y)
    truth = GridSearchCV(estimator, grid, cv=cv).fit(X, y).cv_results_["mean_test_score"]
    best = search.best_indices_
    assert np.delete(truth, best).max() <= truth[best].min() + 0.01
    assert search.cv_results_["mean_test_score"][best] == pytest.approx(truth[best])
    assert list(search.cv_predictions_) == best.tolist()
    assert search.cv_prediction_rows_.tolist() == list(range(len(y)))
    for index, ours in pickle.loads(pickle.dumps(search)).cv_predictions_.items():
        own = clone(estimator).set_params(**search.cv_results_["params"][index])
        theirs = cross_val_predict(own, X, y, cv=cv, method=method)
        assert (
            ours.tolist() == theirs.tolist() if method == "predict" else np.allclose(ours, theirs)
        )


def test_linear_models_that_were_solved_together_give_their_own_fits_predictions():
    X, y = make_classification(6000, 20, n_informative=15, random_state=0)
    grid = {"C": [1e-5, 1e-3, 1, 10]}
    settings = {"cv": 3, "n_best": 2, "return_predictions": "predict_proba"}
    search = FCFTGridSearchCV(LogisticRegression(), grid, **settings).fit(X, y)
    assert set(search.pruning_history_["solver"]) == {"batched"}
    for index, ours in search.cv_predictions_.items():
        own = LogisticRegression(C=grid["C"][index])
        theirs = cross_val_predict(own, X, y, cv=3, method="predict_proba")
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_each_of_the_best_linear_models_is_held_against_its_own_fit(monkeypatch):
    X, y = make_classification(6000, 20, n_informative=15, random_state=0)
    fits = record_calls(monkeypatch, LogisticRegression)
    grid = {"C": [1e-5, 1e-3, 1, 10]}
    search = FCFTGridSearchCV(LogisticRegression(), grid, cv=3, n_best=3, refit=False).fit(X, y)
    assert set(search.pruning_history_["solver"]) == {"batched"}
    assert {each.C for each in fits} >= {grid["C"][index] for index in search.best_indices_}


class Tree(DecisionTreeClassifier):
    pass


def test_nothing_is_fitted_again_unless_its_trial_came_from_a_file(binary, monkeypatch, tmp_path):
    fits = record_calls(monkeypatch, DecisionTreeClassifier)
    space = {"max_depth": range(1, 9)}
    search = FCFTRandomizedSearchCV(Tree(), space, n_iter=8, n_best=3, random_state=0, refit=False)
    search.set_params(return_predictions="predict", storage=tmp_path / "trials.db")
    first = search.fit(*binary).cv_predictions_
    assert len(fits) == search.cv_results_["n_splits_run"].sum()
    np.testing.assert_equal(search.fit(*binary).cv_predictions_, first)
    assert not hasattr(search.set_params(return_predictions=None).fit(*binary), "cv_predictions_")


@pytest.mark.parametrize("cv", [None, ShuffleSplit(3, test_size=0.5, random_state=0)])
def test_each_prediction_names_its_row(cv):
    X, y = scripted_data(300)
    selector = FCFTModelSelector([Scripted(rising(0.8))], cv=cv, return_predictions="predict")
    rows = selector.fit(X, y).cv_prediction_rows_
    assert len(rows) == (450 if cv else 60)
    np.testing.assert_array_equal(selector.cv_predictions_[0], selector.predict(X[rows]))


@pytest.mark.filterwarnings("ignore:Number of classes in training fold")
def test_a_class_that_a_split_lacks_and_several_targets_and_no_target(multiclass):
    X, y = multiclass
    tree = DecisionTreeClassifier(max_depth=2, random_state=0)
    for estimator, target, method in [
        (tree, np.where(np.arange(len(y)) < 3, -1, y), "predict_proba"),
        (tree, np.column_stack([y > 1, y > 0]), "predict_proba"),
        (KMeans(2, random_state=0), None, "predict"),
    ]:
        search = FCFTGridSearchCV(estimator, {}, cv=KFold(3), return_predictions=method)
        theirs = cross_val_predict(estimator, X, target, cv=KFold(3), method=method)
        np.testing.assert_equal(search.fit(X, target).cv_predictions_[0], theirs)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_candidates(monkeypatch):
    monkeypatch.setattr(predictions, "_MOST_IN_MEMORY", 1000)
    X = np.random.default_rng(0).normal(size=(3000, 2))
    y = np.arange(3000) % 100
    grid = {"min_samples_leaf": range(700, 740)}

    def peak(method):
        search = FCFTGridSearchCV(Tree(max_depth=1), grid, cv=2, return_predictions=method)
        return peak_bytes(lambda: search.fit(X, y))

    assert peak("predict_proba") - peak(None) < 5 * 3000 * 100 * 8


@pytest.mark.slow
def test_workers_change_nothing(binary):
    estimator, grid = SEARCHES["forests"]
    settings = {"cv": 3, "n_best": 3, "return_predictions": "predict_proba", "random_state": 0}
    one = FCFTModelSelector(estimator, grid, **settings).fit(*binary)
    with joblib.parallel_config(backend="threading"):
        many = clone(one).set_params(n_jobs=6).fit(*binary)
    assert_same_search(one, many, binary[0])
    np.testing.assert_equal(one.cv_predictions_, many.cv_predictions_)


def test_more_than_there_are_gives_those_that_have_a_score(binary):
    search = FCFTGridSearchCV(Tree(random_state=0), {"max_depth": [1, -1, 4]}, n_best=9)
    with pytest.warns((UserWarning, RuntimeWarning)):
        assert search.fit(*binary).best_indices_.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_best": 0}, "'n_best' parameter .* must be an int in the range .*Got 0"),
        ({"return_predictions": True}, "'return_predictions' parameter .* 'str' or None"),
        ({"return_predictions": "predict_proba"}, "'loss=hinge' lacks it"),
    ],
)
def test_bad_arguments_are_named_before_any_training(settings, message, binary):
    search = FCFTGridSearchCV(SGDClassifier(), {"loss": ["log_loss", "hinge"]}, **settings)
    with pytest.raises(ValueError, match=message):
        search.fit(*binary)


def test_a_stream_that_is_small_is_gathered_for_them(binary):
    X, y = map(da.from_array, binary)
    selector = FCFTModelSelector([SGDClassifier()] * 2, solver="partial_fit", n_best=2)
    with pytest.warns(UserWarning, match="cannot take n_best"):
        assert len(selector.fit(X, y).best_indices_) == 2
