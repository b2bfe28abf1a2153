"""Training in epochs must give the model that `fit` gives, or not be used."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.naive_bayes import MultinomialNB
from sklearn.neural_network import MLPRegressor

from sk_fcft import FCFTModelSelector
from sk_fcft._families.incremental.skorch import by_slices
from tests.support.fakes import logistic

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class Subclass(SGDClassifier):
    pass


def trained(estimator, X, y, solver="auto", **params):
    selector = FCFTModelSelector([estimator], solver=solver, error_score="raise")
    selector.fit(X, y, X_val=X, y_val=y, **params)
    return selector.best_estimator_, selector.pruning_history_["solver"].iloc[-1]


@pytest.mark.parametrize(
    "estimator",
    [
        MLPRegressor(hidden_layer_sizes=(8,), solver="lbfgs", max_iter=20),
        MultinomialNB(),
    ],
    ids=repr,
)
def test_what_epochs_would_change_is_fitted_once(estimator, multiclass):
    X, y = np.abs(multiclass[0]), multiclass[1]
    if "random_state" in estimator.get_params():
        estimator = clone(estimator).set_params(random_state=0)
    model, solver = trained(estimator, X, y)
    assert solver == "fit"
    np.testing.assert_array_equal(model.predict(X), clone(estimator).fit(X, y).predict(X))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    "estimator",
    [
        logistic(alpha=1e-2),
        logistic(alpha=1e-2, class_weight="balanced"),
        SGDClassifier(learning_rate="constant", eta0=1e-3),
        SGDClassifier(learning_rate="invscaling", eta0=0.1, power_t=0.3, tol=None, max_iter=15),
        SGDRegressor(),
        SGDRegressor(loss="huber", eta0=0.02),
        Subclass(alpha=1e-2),
        Perceptron(),
        *(
            [linear_model.PassiveAggressiveClassifier]
            if hasattr(linear_model, "PassiveAggressiveClassifier")
            else []
        ),
    ],
    ids=repr,
)
def test_sgd_with_its_own_optimiser_is_its_own_fit(estimator, container, multiclass):
    estimator = estimator(C=0.01) if isinstance(estimator, type) else estimator
    X, y, seeded = (
        container(multiclass[0]),
        multiclass[1],
        clone(estimator).set_params(random_state=0),
    )
    model, solver = trained(seeded, X, y, solver="partial_fit")
    assert solver == ("sgd" if type(seeded) in (SGDClassifier, SGDRegressor, Perceptron) else "fit")
    np.testing.assert_array_equal(model.coef_, seeded.fit(X, y).coef_)


@pytest.mark.parametrize(
    ("candidates", "solvers"),
    [
        ([SGDClassifier(max_iter=5), SGDClassifier(max_iter=5, alpha=1)], ["batched"] * 2),
        ([SGDClassifier(max_iter=5), SGDClassifier(max_iter=9)], ["sgd"] * 2),
        ([SGDClassifier(tol=1e-2), SGDClassifier()], ["sgd"] * 2),
        ([SGDClassifier(random_state=1), SGDClassifier(random_state=2)], ["sgd"] * 2),
        ([SGDClassifier(eta0=0.5), SGDClassifier()], ["sgd", "batched"]),
        ([SGDClassifier("perceptron"), Subclass()], ["sgd", "fit"]),
    ],
)
def test_the_optimiser_is_kept_where_it_is_being_chosen(candidates, solvers, binary):
    selector = FCFTModelSelector(candidates, solver="batched", random_state=0)
    history = selector.fit(*binary).pruning_history_
    assert history.groupby("candidate")["solver"].first().tolist() == solvers


def test_skorch_networks_resume_and_are_pruned():
    torch, skorch = pytest.importorskip("torch"), pytest.importorskip("skorch")
    torch.manual_seed(0)
    X, y = make_classification(1000, 6, class_sep=2, flip_y=0, random_state=0)
    module = torch.nn.Sequential(torch.nn.Linear(6, 16), torch.nn.ReLU(), torch.nn.Linear(16, 2))
    net = skorch.NeuralNetClassifier(
        module, criterion=torch.nn.CrossEntropyLoss, max_epochs=40, train_split=None, verbose=0
    )
    selector = FCFTModelSelector(net, {"lr": [0.003, 0.1, 0.3]}, refit=False, random_state=0)
    history = selector.fit(X.astype(np.float32), y).pruning_history_
    winner = selector.best_estimator_
    assert set(history["solver"]) == {"partial_fit"}
    assert (winner.max_epochs, len(winner.history)) == (40, 40)
    assert winner.history[-1, "train_loss"] < 0.8 * winner.history[7, "train_loss"]
    assert history["n_train_samples"].sum() < 3 * 40 * 800


@pytest.mark.parametrize("callbacks", [False, True])
def test_skorch_is_seeded_by_the_selector_and_raced_over_splits(callbacks):
    torch, skorch = pytest.importorskip("torch"), pytest.importorskip("skorch")
    X, y = make_classification(1500, 6, class_sep=2, flip_y=0, random_state=0)
    layers = torch.nn.Linear(6, 16), torch.nn.ReLU(), torch.nn.Dropout(0.2), torch.nn.Linear(16, 2)
    net = skorch.NeuralNetClassifier(
        torch.nn.Sequential(*layers),
        criterion=torch.nn.CrossEntropyLoss,
        max_epochs=6,
        callbacks=[skorch.callbacks.EarlyStopping()] if callbacks else None,
        iterator_train__shuffle=True,
        verbose=0,
    )

    def select(seed):
        selector = FCFTModelSelector(net, {"lr": [1e-5, 0.3]}, cv=4, random_state=seed)
        return selector.fit(X.astype(np.float32), y)

    state, first, again, other = torch.get_rng_state(), select(0), select(0), select(1)
    losses = [each.best_estimator_.history[:, "train_loss"] for each in (first, again, other)]
    assert losses[0] == losses[1] != losses[2]
    assert torch.equal(torch.get_rng_state(), state)
    assert set(first.pruning_history_["solver"]) == {"fit" if callbacks else "partial_fit"}
    assert first.cv_results_["n_splits_run"].tolist() == [1, 4]


@pytest.mark.parametrize("batch_size", [64, -1])
def test_skorch_predicts_the_same_from_slices(batch_size):
    torch, skorch = pytest.importorskip("torch"), pytest.importorskip("skorch")
    X = np.random.default_rng(0).normal(size=(150, 4)).astype(np.float32)
    net = skorch.NeuralNetRegressor(torch.nn.Linear(4, 1), batch_size=batch_size).initialize()
    loader, expected = net.iterator_valid, net.predict(X)
    with by_slices(net, X):
        assert net.iterator_valid is not loader
        np.testing.assert_array_equal(net.predict(X), expected)
    assert net.iterator_valid is loader


@pytest.mark.parametrize("kind", ["Classifier", "BinaryClassifier", "Regressor"])
@pytest.mark.parametrize(
    "settings", [{}, {"train_split": None}, {"iterator_train__drop_last": True}]
)
def test_skorch_in_epochs_has_the_weights_of_its_fit(kind, settings):
    torch, skorch = pytest.importorskip("torch"), pytest.importorskip("skorch")
    X, y = make_classification(300, 6, random_state=0)
    X, before = X.astype(np.float32), X.astype(np.float32)
    y = y if kind == "Classifier" else y.astype(np.float32)
    y = y[:, np.newaxis] if kind == "Regressor" else y
    # The first layer writes to its batch.
    layers = [torch.nn.LeakyReLU(0.5, inplace=True), torch.nn.Linear(6, 1 + (kind == "Classifier"))]
    layers += [torch.nn.Softmax(dim=1)] * (kind == "Classifier")
    net = getattr(skorch, f"NeuralNet{kind}")(
        torch.nn.Sequential(*layers), max_epochs=9, batch_size=64, verbose=0, **settings
    )
    model, solver = trained(net, X, y)
    own = clone(net).fit(X, y)
    assert (solver, model.iterator_train) == ("partial_fit", own.iterator_train)
    np.testing.assert_array_equal(X, before)
    np.testing.assert_array_equal(model.predict_proba(X), own.predict_proba(X))
    for name in set(own.history[-1]) & {"train_loss", "valid_loss", "valid_acc"}:
        assert model.history[:, name] == own.history[:, name]
