"""Searches over SGD estimators: what they score, what they skip, and what they say."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, make_classification
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV
from sk_fcft._families.reading import Request
from sk_fcft._families.sgd import check, fits, kernel, trainer
from tests.support.fakes import ALPHAS, logistic, peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
ONE_SPLIT = ShuffleSplit(1, test_size=0.3, random_state=0)
LONG = logistic(tol=None, max_iter=100, random_state=0)
SCORED = [1, 2, 4, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 100]
STRENGTHS = {"alpha": [1e-3, 1e-2, 1, 10]}


@pytest.fixture(scope="module")
def tall():
    """Enough rows for fits to pause, and rare classes that a strong penalty gives up on."""
    return make_classification(12_000, 40, n_informative=8, weights=[0.7], random_state=1)


def solvers(search):
    return set(search.pruning_history_["solver"])


def summary(search):
    return " ".join(search.summary().split())


def test_the_best_score_is_what_the_winners_own_fit_scores():
    X, y = load_breast_cancer(return_X_y=True)
    candidates = [logistic(), DecisionTreeClassifier()]
    selector = FCFTModelSelector(candidates, cv=5, random_state=0).fit(X, y)
    assert selector.best_index_ == 1
    linear = FCFTModelSelector(candidates[:1], cv=5, random_state=0).fit(X, y)
    own = clone(linear.best_estimator_)
    assert linear.best_score_ == pytest.approx(cross_val_score(own, X, y).mean(), abs=1e-12)
    own.fit(X, y)
    for model in (own, linear.best_estimator_):
        model.partial_fit(X, y)
    np.testing.assert_array_equal(linear.best_estimator_.coef_, own.coef_)
    for settings in ({"solver": "batched"}, {"optimization": "exact"}):
        minimum = FCFTModelSelector([logistic(alpha=0.1)], cv=5, **settings).fit(X, y)
        assert (solvers(minimum), minimum.best_score_ > 0.93) == ({"batched"}, True)


def by_weights(estimator, X, y):
    last = estimator[-1] if hasattr(estimator, "steps") else estimator
    return estimator.score(X, y) + last.coef_.sum() + last.n_iter_ + last.t_ + last.alpha


@pytest.mark.slow
@pytest.mark.parametrize("form", ["array", "float32", "CSR", "frame in a Pipeline"])
@pytest.mark.parametrize(
    ("estimator", "problem", "scoring"),
    [
        (logistic(class_weight="balanced"), "binary", ["roc_auc", "neg_log_loss", "f1"]),
        (SGDClassifier("modified_huber", average=True), "multiclass", ["accuracy", "roc_auc_ovr"]),
        (Perceptron(early_stopping=True), "multiclass", {"accuracy": by_weights}),
        (SGDRegressor(learning_rate="adaptive"), "regression", ["r2"]),
    ],
    ids=["probabilities", "averaged", "a function", "numbers"],
)
def test_the_table_is_grid_searchs(request, estimator, problem, scoring, form):
    X, y = request.getfixturevalue(problem)
    estimator = clone(estimator).set_params(random_state=3)
    grid = {"alpha": [1e-3, 0.1], "penalty": ["l2", "elasticnet"], "max_iter": [3, 30]}
    X = {"float32": np.float32, "CSR": sparse.csr_matrix}.get(form, np.asarray)(X)
    if form == "frame in a Pipeline":
        X, estimator = pd.DataFrame(X).add_prefix("x"), make_pipeline(StandardScaler(), estimator)
        estimator[0].set_output(transform="pandas")
        grid = {f"{estimator.steps[-1][0]}__{name}": values for name, values in grid.items()}
    settings = {"scoring": scoring, "refit": next(iter(scoring)), "return_train_score": True}
    theirs = GridSearchCV(estimator, grid, cv=2, **settings).fit(X, y)
    ours = FCFTGridSearchCV(estimator, grid, cv=2, epsilon=0, **settings).fit(X, y)
    assert solvers(ours) == {"sgd"}
    for key in (key for key in theirs.cv_results_ if key.startswith("split")):
        np.testing.assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], rtol=1e-13)


def test_weights_reach_the_fit_and_the_scorer(binary):
    X, y = binary
    weights = np.random.default_rng(0).exponential(size=len(y))
    ((train, test),) = ONE_SPLIT.split(X)
    own = logistic(random_state=0).fit(X[train], y[train], sample_weight=weights[train])
    selector = FCFTModelSelector([clone(own)], cv=ONE_SPLIT).fit(X, y, sample_weight=weights)
    assert solvers(selector) == {"sgd"}
    assert selector.best_score_ == pytest.approx(own.score(X[test], y[test], weights[test]))


@pytest.mark.parametrize("kind", [FCFTModelSelector, FCFTGridSearchCV, FCFTRandomizedSearchCV])
def test_poor_candidates_are_pruned_between_epochs(tall, kind):
    more = {"n_iter": 4} if kind is FCFTRandomizedSearchCV else {}
    search = kind(LONG, STRENGTHS, cv=ONE_SPLIT, **more).fit(*tall)
    epochs = search.pruning_history_.groupby("candidate")["n_iter"].last()
    assert epochs[search.best_index_] == 100
    assert epochs[3] <= 20
    own = cross_val_score(clone(search.best_estimator_), *tall, cv=ONE_SPLIT)
    assert search.best_score_ == pytest.approx(own[0], abs=1e-12)
    assert search.guarantee_.basis == "estimated"


@pytest.mark.slow
def test_the_interval_is_the_formula_on_fits_of_each_length(tall):
    X, y = tall
    ((train, test),) = ONE_SPLIT.split(X)

    def losses(alpha):
        model = clone(LONG).set_params(alpha=alpha)
        fitted = {n: clone(model).set_params(max_iter=n).fit(X[train], y[train]) for n in SCORED}
        return {n: log_loss(y[test], fitted[n].predict_proba(X[test])) for n in SCORED}

    best, rival = losses(1e-3), losses(0.003)
    pair = [clone(LONG).set_params(alpha=alpha) for alpha in (1e-3, 0.003)]
    selector = FCFTModelSelector(pair, cv=ONE_SPLIT, scoring="neg_log_loss").fit(X, y)
    if selector.best_index_ == 1:
        best, rival = rival, best
    last = selector.pruning_history_.query("status == 'pruned'").iloc[-1]
    now = int(last["n_iter"])
    movement = np.abs(np.diff([rival[n] for n in SCORED if now / 2 <= n <= now])).sum()
    descent = (rival[now // 2] - rival[now]) * np.log2(100 / now)
    lowest = rival[now] - max(movement + 2.5 * max(best[now] - best[100], 0), descent)
    assert now < 100
    assert lowest < min(best.values())
    assert last["score_upper"] == pytest.approx(-lowest, abs=1e-9)


def test_a_step_leaves_the_paused_fit_as_it_was(tall, monkeypatch):
    """An idle worker may take a step that the search never asks for."""
    train, unchanged = trainer.SGDTrainer.train, []

    def watched(self, request):
        readings = list(train(self, request))
        unchanged.extend(each.fit.n_iter == each.n_iter for each in request.states.values())
        return readings

    monkeypatch.setattr(trainer.SGDTrainer, "train", watched)
    FCFTModelSelector(LONG, STRENGTHS, cv=ONE_SPLIT).fit(*tall)
    assert set(unchanged) == {True}


@pytest.mark.slow
def test_a_fit_that_diverges_and_recovers_is_not_pruned():
    """At first its R² is so low that ε is lost in rounding."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 40))
    y = X.sum(axis=1)
    candidates = [
        SGDRegressor(alpha=1.0),
        SGDRegressor(learning_rate="adaptive", eta0=1.0, n_iter_no_change=20),
    ]
    selector = FCFTModelSelector(candidates, random_state=0).fit(X, y)
    assert selector.learning_curves_.query("candidate == 1 and n_iter == 8")["score"].item() < -1e17
    assert selector.best_index_ == 1


@pytest.fixture
def lanes(monkeypatch):
    """Record how many fits each epoch on the real rows trains."""
    counts = []

    def advance(fits_, examples, until, **settings):
        before = [fit.n_iter for fit in fits_]
        fits.advance(fits_, examples, until, **settings)
        counts.append(sum(fit.n_iter - n for fit, n in zip(fits_, before, strict=True)))

    monkeypatch.setattr(trainer, "advance", advance)
    return counts


@pytest.mark.parametrize("epsilon", [0, 0.01])
def test_what_a_fit_ignores_costs_no_second_fit(binary, lanes, epsilon):
    model = logistic(random_state=0)
    FCFTGridSearchCV(model, ALPHAS, epsilon=epsilon, cv=3).fit(*binary)
    n_epochs = sum(lanes)
    lanes.clear()
    ignored = {"max_iter": [1000, 5000], "l1_ratio": [0.1, 0.9], "power_t": [0.5, 0.1]}
    search = FCFTGridSearchCV(model, ALPHAS | ignored, epsilon=epsilon, cv=3).fit(*binary)
    assert solvers(search) == {"sgd"}
    assert sum(lanes) == n_epochs


def test_an_invalid_value_fails_even_where_it_is_ignored(binary):
    with pytest.warns(FitFailedWarning, match="l1_ratio"):
        search = FCFTGridSearchCV(logistic(), {"l1_ratio": [0.5, 2]}).fit(*binary)
    assert np.isnan(search.cv_results_["mean_test_score"]).tolist() == [False, True]


@pytest.mark.parametrize("name", ["max_iter", "n_iter_no_change", "average"])
def test_a_count_that_fit_refuses_fails_here_too(binary, name):
    with pytest.warns(FitFailedWarning, match="OverflowError"):
        search = FCFTGridSearchCV(logistic(max_iter=9), {name: [5, 2**40]}).fit(*binary)
    assert np.isnan(search.cv_results_["mean_test_score"]).tolist() == [False, True]


@pytest.mark.parametrize("solver", ["auto", "batched"])
def test_validation_rows_with_other_columns_are_refused(solver):
    X = pd.DataFrame({"kind": list("bc" * 30 + "ab" * 10)})
    pipeline = make_pipeline(FunctionTransformer(pd.get_dummies), logistic())
    cv = [(np.arange(60), np.arange(60, 80))]
    selector = FCFTModelSelector([pipeline], cv=cv, solver=solver, error_score="raise")
    with pytest.raises(ValueError, match="feature names should match"):
        selector.fit(X, np.arange(80) % 2)


@pytest.mark.parametrize("average", [False, True])
def test_a_scorer_may_train_the_model_on(binary, average):
    def after_one_more_epoch(estimator, X, y):
        return estimator.partial_fit(X, y).score(X, y) + estimator.coef_.sum()

    model = logistic(average=average, random_state=0)
    settings = {"scoring": after_one_more_epoch, "cv": 2}
    ours = FCFTGridSearchCV(model, ALPHAS, epsilon=0, **settings).fit(*binary)
    theirs = GridSearchCV(model, ALPHAS, **settings).fit(*binary).cv_results_
    np.testing.assert_array_equal(ours.cv_results_["mean_test_score"], theirs["mean_test_score"])
    assert solvers(ours) == {"fit" if average else "sgd"}


def test_nan_that_was_assumed_away_is_left_to_the_own_fit(binary):
    X, y = binary
    X[0, 0] = np.nan
    with config_context(assume_finite=True):
        search = FCFTGridSearchCV(SGDClassifier(), ALPHAS, refit=False).fit(X, y)
    assert solvers(search) == {"fit"}


def test_an_overflow_fails_as_in_the_own_fit(regression):
    X, y = regression
    grid = {"eta0": [1e-30, 1e30]}
    with pytest.warns(FitFailedWarning, match="overflow"):
        search = FCFTGridSearchCV(SGDRegressor(penalty=None), grid).fit(np.float32(X * 1e9), y)
    assert search.best_index_ == 0


@pytest.mark.parametrize(("params", "warns"), [({}, True), ({"tol": None}, False)])
def test_a_fit_that_reaches_max_iter_warns_as_its_own_does(binary, params, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        FCFTGridSearchCV(logistic(max_iter=2, **params), ALPHAS, refit=False).fit(*binary)
    assert any(each.category is ConvergenceWarning for each in caught) == warns


class Subclass(SGDClassifier):
    pass


@pytest.mark.parametrize(
    ("estimator", "params", "cause"),
    [
        (SGDClassifier(verbose=1), {}, "does not cover verbose=1"),
        (Subclass(), {}, "does not cover the subclass Subclass"),
        (SGDClassifier(), {"intercept_init": 1.0}, "the argument intercept_init of fit"),
        (SGDClassifier(), {"sample_weight": np.linspace(-0.1, 1, 400)}, "some are negative"),
    ],
)
def test_the_summary_names_what_left_a_candidate_to_its_own_fit(binary, estimator, params, cause):
    search = FCFTGridSearchCV(estimator, {"alpha": [0.1, 1]}, cv=2).fit(*binary, **params)
    assert solvers(search) == {"fit"}
    assert "2 candidates used their own fit." in summary(search)
    assert cause in summary(search)


def test_the_log_loss_stops_fits_too(tall):
    search = FCFTGridSearchCV(LONG, STRENGTHS, scoring="neg_log_loss", cv=ONE_SPLIT).fit(*tall)
    epochs = search.pruning_history_.groupby("candidate")["n_iter"].last()
    assert (epochs[search.best_index_], (epochs <= 20).sum()) == (100, 3)


def test_without_the_kernel_the_own_fit_is_used(binary, monkeypatch):
    search = FCFTGridSearchCV(logistic(random_state=0), ALPHAS, epsilon=0)
    scores = search.fit(*binary).cv_results_["mean_test_score"]
    monkeypatch.setattr(kernel, "WIDTHS", [])
    np.testing.assert_array_equal(search.fit(*binary).cv_results_["mean_test_score"], scores)
    assert solvers(search) == {"fit"}
    assert "without a C compiler" in summary(search)


@pytest.mark.parametrize("name", ["_READS_PENALTY", "_SPARSE_INTERCEPT_RATE"])
def test_a_release_that_trains_otherwise_is_noticed(binary, monkeypatch, request, name):
    changed = {"_READS_PENALTY": not fits._READS_PENALTY, "_SPARSE_INTERCEPT_RATE": 0.0100001}
    monkeypatch.setattr(fits, name, changed[name])
    check._has_same_stopping_rule.cache_clear()
    request.addfinalizer(check._has_same_stopping_rule.cache_clear)
    search = FCFTGridSearchCV(logistic(), ALPHAS).fit(sparse.csr_matrix(binary[0]), binary[1])
    assert solvers(search) == {"fit"}
    assert "does not give the weights" in summary(search)


def same_results(one, other):
    pd.testing.assert_frame_equal(one.learning_curves_, other.learning_curves_)
    timed = ["seconds", "n_validation_samples"]
    pd.testing.assert_frame_equal(
        *(each.pruning_history_.drop(columns=timed) for each in (one, other))
    )
    for key in (key for key in one.cv_results_ if "_test_" in key):
        np.testing.assert_array_equal(one.cv_results_[key], other.cv_results_[key])


@pytest.mark.slow
def test_workers_a_file_and_scarce_memory_change_nothing(tall, tmp_path, monkeypatch):
    scoring = {"scoring": ["accuracy", "roc_auc"], "refit": "accuracy"}
    search = FCFTGridSearchCV(LONG, STRENGTHS, cv=3, random_state=0, **scoring)
    expected = clone(search).fit(*tall)
    assert expected._n_unfinished > 0
    with joblib.parallel_config(backend="threading"):
        same_results(clone(search).set_params(n_jobs=4).fit(*tall), expected)
    stored = clone(search).set_params(storage=tmp_path / "trials.db")
    clone(stored).set_params(epsilon=0.1).fit(*tall)
    same_results(stored.fit(*tall), expected)
    assert stored._n_reused > 0
    # Fits are then trained three at a time, and those that pause are not kept.
    monkeypatch.setattr(trainer, "count_fits", lambda *args, **kwargs: 3)
    monkeypatch.setattr(trainer, "_LEAST_PAUSED", 3)
    same_results(search.fit(*tall), expected)


def test_after_max_time_the_winner_is_its_own_fit_so_far(tall, monkeypatch):
    X, y = tall
    monkeypatch.setattr(Request, "out_of_time", lambda request: True)
    model = clone(LONG).set_params(average=True)
    with warnings.catch_warnings(action="ignore"):
        selector = FCFTModelSelector(model, STRENGTHS, max_time=1e-9).fit(X, y, X_val=X, y_val=y)
    winner = selector.best_estimator_
    assert (winner.n_iter_, winner.max_iter) == (1, 100)
    assert selector.best_score_ == pytest.approx(winner.score(X, y), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("n_rows", "solver"), [(2000, "sgd"), (40_000, "sgd"), (20_000, "fit")])
def test_a_million_hashed_columns_take_at_most_twice_grid_searchs_memory(n_rows, solver):
    rng = np.random.default_rng(0)
    n_values = 60 * n_rows
    # Words repeat, but in the last case hardly any column does.
    n_words = 60_000 if solver == "sgd" else 2**20
    columns = rng.choice(rng.permutation(2**20)[:n_words], n_values).astype(np.int32)
    starts = np.arange(0, n_values + 1, 60, dtype=np.int32)
    X = sparse.csr_matrix((rng.random(n_values), columns, starts), (n_rows, 2**20))
    y = rng.integers(2, size=n_rows)
    grid = {"alpha": np.logspace(-5, -2, 6), "penalty": ["l2", "elasticnet"]}
    theirs, ours = (
        kind(SGDClassifier(max_iter=3), grid, cv=3) for kind in (GridSearchCV, FCFTGridSearchCV)
    )
    assert peak_bytes(lambda: ours.fit(X, y)) < 2 * peak_bytes(lambda: theirs.fit(X, y))
    assert solvers(ours) == {solver}
