"""The loop against the networks' own `fit`, over their settings."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._families.network.stack import Stack
from tests.support.fakes import OLDEST
from tests.support.seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def draw(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    X = rng.normal(size=(150, 5)) * (rng.random((150, 5)) < 0.8)
    signal = X[:, :3] + rng.normal(0, 0.5, (150, 3))
    labels = (9, 4) if OLDEST else ("up", "down")  # Its own early stopping fails on strings.
    kind, y, own = pick(
        (MLPClassifier, np.where(signal[:, 0] > 0, *labels), {}),
        (MLPClassifier, np.array([7, 3, 5])[signal.argmax(axis=1)], {}),
        (MLPClassifier, (signal > 0).astype(int), {}),
        (MLPRegressor, signal[:, 0], {}),
        (MLPRegressor, signal, {}),
        (MLPRegressor, np.exp(signal[:, 0] / 2).round(), {} if OLDEST else {"loss": "poisson"}),
    )
    network = kind(
        hidden_layer_sizes=pick(4, (7,), [5, 3], (), (1, 2, 3)),
        activation=pick("relu", "relu", "tanh", "logistic", "identity"),
        solver=pick("adam", "sgd"),
        alpha=pick(0, 1e-4, 0.3),
        batch_size=pick("auto", 32, 149, 500),
        learning_rate=pick("constant", "invscaling", "adaptive"),
        learning_rate_init=pick(1e-3, 0.02),
        power_t=pick(0.5, 0.1),
        max_iter=pick(1, 12, 45),
        shuffle=pick(True, True, False),
        random_state=pick(seed, np.random.RandomState(seed)),
        tol=pick(0, 1e-4, 0.03),
        momentum=pick(0.9, 0),
        nesterovs_momentum=pick(True, False),
        early_stopping=pick(False, False, True),
        validation_fraction=pick(0.1, 0.3),
        beta_1=pick(0.9, 0),
        beta_2=pick(0.999, 0.9),
        epsilon=pick(1e-8, 1e-3),
        n_iter_no_change=pick(10, 2, np.inf),
        warm_start=pick(False, True),
        **own,
    )
    frame = pd.DataFrame(X, columns=list("abcde"))
    X = pick(X, X, frame if network.shuffle else X, sparse.csr_matrix(X), np.int64(3 * X))
    weights = {} if OLDEST else pick({}, {}, {"sample_weight": rng.uniform(0.1, 3, 150)})
    return network, X, y, weights, pick(None, lambda model, X, y: model.score(X, y))


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), {(each.category, str(each.message)) for each in caught}


def assert_same_network(ours, theirs):
    assert (ours.n_iter_, ours.t_, set(vars(ours))) == (
        theirs.n_iter_,
        theirs.t_,
        set(vars(theirs)),
    )
    for own, expected in zip(
        ours.coefs_ + ours.intercepts_, theirs.coefs_ + theirs.intercepts_, strict=True
    ):
        assert own.dtype == expected.dtype
        np.testing.assert_array_equal(own, expected)
    for name in ("loss_curve_", "best_loss_", "validation_scores_", "best_validation_score_"):
        own, expected = (np.array(getattr(each, name), float) for each in (ours, theirs))
        np.testing.assert_allclose(own, expected, 1e-9, 1e-9, err_msg=name)


@pytest.mark.parametrize("seed", seeds(150, n_quick=50))
def test_the_loop_gives_what_fit_gives(seed):
    network, X, y, weights, scoring = draw(seed)
    own, own_warnings = messages(lambda: clone(network).fit(X, y, **weights))
    # Odd seeds hand back the refit, and even ones the model that trained in steps.
    held_out = {} if seed % 2 else {"X_val": X, "y_val": y}
    selector = FCFTModelSelector([network], scoring=scoring, random_state=0)
    _, our_warnings = messages(lambda: selector.fit(X, y, **held_out, **weights))
    model = selector.best_estimator_

    assert set(selector.pruning_history_["solver"]) == {"partial_fit"}
    assert_same_network(model, own)
    assert repr(model.get_params() | {"random_state": 0}) == repr(
        own.get_params() | {"random_state": 0}
    )
    assert own_warnings <= our_warnings
    if held_out and not weights:
        assert our_warnings == own_warnings
    if not network.early_stopping:
        with warnings.catch_warnings(action="ignore"):
            assert_same_network(model.partial_fit(X, y), own.partial_fit(X, y))


@pytest.mark.slow
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("solver", ["adam", "sgd"])
def test_networks_in_a_stack_are_each_their_own(multiclass, monkeypatch, solver, container):
    sizes, original = set(), Stack.__init__
    monkeypatch.setattr(
        Stack, "__init__", lambda self, own, rows: sizes.add(len(own)) or original(self, own, rows)
    )
    grid = {"alpha": [1e-4, 1], "max_iter": [7, 15], "random_state": [0, 1]}
    grid["beta_1" if solver == "adam" else "momentum"] = [0.5, 0.9]
    search = {
        "estimator": MLPClassifier((5,), solver=solver),
        "param_grid": grid,
        "cv": 2,
        "scoring": "neg_log_loss",
    }
    X, y = container(multiclass[0]), multiclass[1]
    ours = FCFTModelSelector(**search, optimization="exact").fit(X, y).cv_results_
    theirs = GridSearchCV(**search).fit(X, y).cv_results_
    np.testing.assert_allclose(ours["mean_test_score"], theirs["mean_test_score"], rtol=1e-14)
    assert 8 in sizes  # The two values of max_iter share a network.


def by_column_without_shuffling(X, network):
    network.shuffle = False
    return pd.DataFrame(X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prepare", "solver"),
    [
        (lambda X, network: X, "partial_fit"),
        (lambda X, network: pd.DataFrame(X), "partial_fit"),
        (lambda X, network: np.float32(X), "fit"),
        (lambda X, network: sparse.csr_matrix(X), "partial_fit"),
        (by_column_without_shuffling, "fit"),
    ],
    ids=["float64", "frame", "float32", "sparse", "unshuffled frame"],
)
def test_training_that_magnifies_rounding_still_ends_at_the_own_fit(prepare, solver):
    X, y = load_digits(return_X_y=True)
    network = MLPClassifier((33, 17), "tanh", batch_size=31, max_iter=20, random_state=0)
    X, y = prepare(X[:500], network), y[:500]
    grid = {"learning_rate_init": [0.03, 0.05, 0.08]}
    settings = {"cv": ShuffleSplit(1, random_state=0), "scoring": "neg_log_loss"}
    ours = FCFTModelSelector(network, grid, epsilon=0, **settings).fit(X, y)
    theirs = GridSearchCV(network, grid, **settings).fit(X, y)
    assert set(ours.pruning_history_["solver"]) == {solver}
    np.testing.assert_allclose(
        ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"], rtol=1e-6
    )
    assert_same_network(ours.best_estimator_, theirs.best_estimator_)


def test_features_that_a_step_stores_by_column_are_left_to_fit(binary):
    steps = [("csc", FunctionTransformer(sparse.csc_matrix)), ("net", MLPClassifier(max_iter=3))]
    selector = FCFTModelSelector([Pipeline(steps)]).fit(*binary)
    assert set(selector.pruning_history_["solver"]) == {"fit"}


@pytest.mark.skipif(OLDEST, reason="Its MLPs take no weights.")
def test_weights_in_single_precision_are_left_to_fit(binary):
    selector = FCFTModelSelector([MLPClassifier(max_iter=3)])
    selector.fit(*binary, sample_weight=np.full(400, 0.1, np.float32))
    assert set(selector.pruning_history_["solver"]) == {"fit"}


def test_verbose_keeps_the_loop_and_prints_each_epochs_loss(binary, capsys):
    X, y = binary
    network = MLPClassifier((4,), max_iter=6, verbose=True, random_state=0)
    selector = FCFTModelSelector([("small", network)]).fit(X, y)
    ours = capsys.readouterr().out.splitlines()
    network.fit(X, y)
    assert set(selector.pruning_history_["solver"]) == {"partial_fit"}
    assert selector.best_estimator_.verbose is True
    assert [line[:19] for line in ours[:6]] == [f"[small] Iteration {n}" for n in range(1, 7)]
    assert ours[6:] == [f"[refit] {line}" for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize(
    ("name", "values", "n_fits"),
    [
        ("learning_rate", ["constant", "invscaling"], 4),
        ("power_t", [0.5, 0.1], 4),
        ("momentum", [0.9, 0.5], 4),
        ("nesterovs_momentum", [True, False], 4),
        ("beta_1", [0.9, 0.5], 4),
        ("beta_2", [0.999, 0.5], 4),
        ("epsilon", [1e-8, 0.1], 4),
        ("max_fun", [2, 100], 4),
        ("learning_rate_init", [0.01, 0.1], 5),
        ("batch_size", [20, "auto"], 5),
    ],
)
def test_a_parameter_that_the_solver_ignores_costs_no_fit(
    binary, name, values, n_fits, in_pipeline
):
    model = MLPClassifier((4,), max_iter=4, learning_rate="invscaling", random_state=0)
    grid = {"solver": ["adam", "sgd", "lbfgs"], name: values}
    if in_pipeline:
        model, grid = Pipeline([("net", model)]), {f"net__{k}": v for k, v in grid.items()}
    settings = {"cv": ShuffleSplit(1, random_state=0), "scoring": "neg_log_loss"}
    ours = FCFTGridSearchCV(model, grid, epsilon=0, **settings).fit(*binary)
    theirs = GridSearchCV(model, grid, **settings).fit(*binary).cv_results_["mean_test_score"]
    np.testing.assert_allclose(ours.cv_results_["mean_test_score"], theirs, rtol=1e-9)
    assert (ours.pruning_history_["n_train_samples"] > 0).sum() == len(set(theirs)) == n_fits


def test_an_ignored_value_is_still_checked_and_can_be_picked(binary):
    network = MLPClassifier((4,), max_iter=4)
    with pytest.warns(FitFailedWarning, match="momentum"):
        search = FCFTGridSearchCV(network, {"momentum": [0.5, 2]}).fit(*binary)
    assert np.isnan(search.cv_results_["mean_test_score"]).tolist() == [False, True]
    search = FCFTGridSearchCV(network, {"momentum": [0.5, 0.7]}, refit=lambda table: 1)
    assert search.fit(*binary).best_estimator_.momentum == 0.7


@pytest.mark.slow
def test_early_stopping_is_raced():
    multiclass = load_digits().data / 16, load_digits().target
    network = MLPClassifier(
        early_stopping=True, n_iter_no_change=150, learning_rate_init=0.01, random_state=0
    )
    search = {
        "estimator": network,
        "param_grid": {"hidden_layer_sizes": [4, 40]},
        "scoring": "neg_log_loss",
        "cv": ShuffleSplit(1, test_size=0.4, random_state=0),
    }
    ours, theirs = (
        FCFTModelSelector(**search).fit(*multiclass),
        GridSearchCV(**search).fit(*multiclass),
    )
    assert ours.best_score_ == pytest.approx(theirs.best_score_)
    loser = ours.pruning_history_.query("candidate == 0")
    train, _ = next(search["cv"].split(multiclass[0]))
    in_full = (
        clone(network).set_params(hidden_layer_sizes=4).fit(*(each[train] for each in multiclass))
    )
    assert loser["n_train_samples"].sum() < in_full.n_iter_ * len(train)
    assert loser["score_upper"].iloc[-1] >= theirs.cv_results_["mean_test_score"][0]


def test_a_fit_that_no_longer_agrees_is_used_instead(binary, monkeypatch):
    original = MLPClassifier._init_coef
    monkeypatch.setattr(
        MLPClassifier,
        "_init_coef",
        lambda *given: [np.nextafter(each, 9) for each in original(*given)],
    )
    network = MLPClassifier((4,), max_iter=9, random_state=0)
    selector = FCFTModelSelector([network]).fit(*binary)
    assert set(selector.pruning_history_["solver"]) == {"fit"}
    np.testing.assert_array_equal(
        selector.best_estimator_.coefs_[0], network.fit(*binary).coefs_[0]
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_network_that_diverges_fails_as_its_fit_does_and_alone(regression):
    network = MLPRegressor(hidden_layer_sizes=(4,), solver="sgd", max_iter=60, random_state=0)
    selector = FCFTModelSelector(
        network, {"learning_rate_init": [0.01, 30.0]}, optimization="exact"
    )
    with pytest.warns(FitFailedWarning, match="non-finite parameter weights"):
        history = selector.fit(*regression).pruning_history_
    assert history["solver"].tolist() == ["partial_fit", "fit"]


@pytest.mark.slow
def test_the_winner_unpickles_without_the_package(multiclass, tmp_path):
    model = FCFTModelSelector([MLPClassifier((4,), max_iter=5)]).fit(*multiclass).best_estimator_
    (tmp_path / "model").write_bytes(pickle.dumps((model, *multiclass)))
    program = (
        "import pickle, sys; sys.modules['sk_fcft'] = None;"
        "model, X, y = pickle.load(open('model', 'rb'));"
        "assert len(model.partial_fit(X, y).loss_curve_) == 6"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
