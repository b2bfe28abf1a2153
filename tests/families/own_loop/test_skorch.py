"""skorch's networks are stopped inside their `fit`, which is otherwise the unobserved one."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_digits, make_classification
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, GuaranteeWarning

torch = pytest.importorskip("torch")
skorch = pytest.importorskip("skorch")
callbacks = skorch.callbacks
ValidSplit = skorch.dataset.ValidSplit


class Seeded(torch.nn.Sequential):
    """Its dropout and its batch norm show any change of the random numbers, or of the mode."""

    def __init__(self, n_inputs=6, n_outputs=2):
        torch.manual_seed(0)
        np.random.seed(0)  # noqa: NPY002
        hidden = torch.nn.BatchNorm1d(16), torch.nn.ReLU(), torch.nn.Dropout(0.2)
        super().__init__(torch.nn.Linear(n_inputs, 16), *hidden, torch.nn.Linear(16, n_outputs))


class Penalised(skorch.NeuralNetClassifier):
    def get_loss(self, *args, **kwargs):
        return super().get_loss(*args, **kwargs) + 1e-3 * self.module_[0].weight.abs().sum()


class Calibrated(skorch.NeuralNetClassifier):
    def fit(self, X, y):
        super().fit(X, y)
        self.threshold_ = 0.5
        return self

    def predict(self, X):
        return (self.predict_proba(X)[:, 1] > self.threshold_).astype(int)


class Twice(skorch.NeuralNetClassifier):
    def fit(self, X, y):
        return super().fit(X, y).partial_fit(X, y)


def network(kind=skorch.NeuralNetClassifier, **settings):
    usual = {"criterion": torch.nn.CrossEntropyLoss, "max_epochs": 12, "lr": 0.1, "verbose": 0}
    return kind(**{"module": Seeded} | usual | settings)


def data(n_rows=400):
    X, y = make_classification(n_rows, 6, class_sep=2, random_state=0)
    return X.astype(np.float32), y


def assert_as_unobserved(net, X, y):
    selector = FCFTModelSelector([net], error_score="raise").fit(X, y, X_val=X, y_val=y)
    ours = selector.best_estimator_
    own = clone(net).fit(X, y)
    history = selector.pruning_history_.iloc[-1]
    assert (history["solver"], history["n_iter"]) == ("callback", len(own.history))
    assert history["train_loss"] == own.history[-1, "train_loss"]
    assert ours.history[:, "train_loss"] == own.history[:, "train_loss"]
    np.testing.assert_array_equal(ours.predict_proba(X), own.predict_proba(X))
    assert [name for name, _ in ours.callbacks_] == [name for name, _ in own.callbacks_]
    assert b"sk_fcft" not in pickle.dumps(ours)
    curve = selector.learning_curves_.set_index("n_iter")["train_loss"]
    assert curve[[1, 2, 4]].tolist() == [own.history[n, "train_loss"] for n in (0, 1, 3)]
    return own


@pytest.mark.parametrize(
    "settings",
    [
        {"train_split": None, "iterator_train__shuffle": True, "iterator_train__drop_last": True},
        {"train_split": ValidSplit(0.1), "iterator_train__shuffle": True},
        {"batch_size": -1},
        {"iterator_train__pin_memory": False},
        {"kind": Penalised},
        {
            "callbacks": [
                ("rate", callbacks.LRScheduler("StepLR", step_size=3)),
                callbacks.GradientNormClipping(0.5),
                callbacks.EpochScoring("f1", lower_is_better=False),
            ]
        },
    ],
    ids=["shuffled", "random split", "one batch", "own loader", "subclass", "callbacks"],
)
def test_a_finished_fit_is_the_unobserved_one(settings):
    assert_as_unobserved(network(**settings), *data())


def test_its_own_early_stopping_and_checkpoint_hold(tmp_path):
    stopping = callbacks.EarlyStopping(patience=3, threshold=0.2)
    checkpoint = callbacks.Checkpoint(dirname=tmp_path, load_best=True)
    own = assert_as_unobserved(network(callbacks=[checkpoint, stopping], max_epochs=40), *data())
    assert len(own.history) < 40


def test_a_regressor_and_a_binary_classifier_are_followed_too():
    X, y = data()
    settings = {"module__n_outputs": 1, "criterion": torch.nn.BCEWithLogitsLoss}
    assert_as_unobserved(network(skorch.NeuralNetBinaryClassifier, **settings), X, np.float32(y))
    settings["criterion"] = torch.nn.MSELoss
    assert_as_unobserved(network(skorch.NeuralNetRegressor, **settings), X, X[:, :1].copy())


def test_dead_networks_are_dropped_and_the_winner_is_grid_searchs():
    X, y = load_digits(return_X_y=True)
    X = np.float32(X / 16)
    scheduler = callbacks.LRScheduler("CosineAnnealingLR", T_max=20)
    net = network(module__n_inputs=64, module__n_outputs=10, max_epochs=20, callbacks=[scheduler])
    grid = {"lr": [1e-7, 1e-6, 0.5, 1e-5]}
    split = ShuffleSplit(1, test_size=0.3, random_state=0)
    ours = FCFTGridSearchCV(net, grid, cv=split, refit=False).fit(X, y)
    theirs = GridSearchCV(net, grid, cv=split, refit=False).fit(X, y)
    assert (ours.best_index_, ours.best_score_) == (2, theirs.best_score_)
    epochs = ours.pruning_history_.groupby("candidate")["n_iter"].last()
    assert (epochs <= 8).tolist() == [True, True, False, True]
    assert "tested on other models" not in str(ours.guarantee_)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"callbacks": [callbacks.Checkpoint(f_pickle="net.pickle")]}, "f_pickle"),
        ({"callbacks": "disable"}, "callbacks='disable'"),
        ({"kind": Twice}, "more than once"),
        ({"kind": Calibrated, "train_split": None}, "Calibrated cannot predict between"),
    ],
)
def test_the_summary_names_what_kept_a_network_whole(settings, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    selector = FCFTModelSelector(network(**settings), {"lr": [0.1, 0.2]}).fit(*data())
    assert set(selector.pruning_history_["solver"]) == {"fit"}
    assert cause in " ".join(selector.summary().split())


class Waking(callbacks.Callback):
    def on_epoch_begin(self, net, **others):
        net.optimizer_.param_groups[0]["lr"] = net.lr * (1e-6 if len(net.history) <= 12 else 1)


class Thawing(callbacks.Callback):
    def on_epoch_begin(self, net, **others):
        net.module_[0].requires_grad_(len(net.history) > 12)


def scheduler(policy, **settings):
    return callbacks.LRScheduler(getattr(torch.optim.lr_scheduler, policy), **settings)


@pytest.mark.parametrize(
    "late",
    [
        [scheduler("ConstantLR", factor=1e-6, total_iters=12)],
        [scheduler("LambdaLR", lr_lambda=lambda epoch: 0.01 if epoch < 14 else 1.0)],
        [Waking()],
        [Thawing()],
        [
            callbacks.Freezer("0.*"),
            callbacks.Unfreezer("0.*", at=12),
        ],
    ],
    ids=["scheduler", "slow at first", "callback", "callback that unfreezes", "Unfreezer"],
)
def test_a_network_that_is_warming_up_is_not_stopped(late):
    X, y = load_digits(return_X_y=True)
    steady = [("rate", scheduler("StepLR", step_size=50))]
    net = network(module__n_inputs=64, module__n_outputs=10, max_epochs=24, callbacks=steady)
    swap = {"callbacks__rate": late} if len(late) == 1 else {"callbacks": [late]}
    grid = [{"lr": [0.02]}, {"lr": [0.5], **swap}]
    split = ShuffleSplit(1, test_size=0.3, random_state=0)
    ours, theirs = (
        kind(net, grid, cv=split, refit=False).fit(np.float32(X / 16), y)
        for kind in (FCFTGridSearchCV, GridSearchCV)
    )
    scores = theirs.cv_results_["mean_test_score"]
    assert scores[1] > scores[0] + 0.01 > 0.8
    assert ours.best_index_ == 1


def test_a_group_of_parameters_that_warms_up_is_seen_beside_one_that_decays():
    X, y = load_digits(return_X_y=True)
    factors = [lambda epoch: float(epoch >= 12), lambda epoch: 0.97**epoch]
    net = network(module__n_inputs=64, module__n_outputs=10, max_epochs=24)
    late = {"lr": [0.5], "callbacks": [[scheduler("LambdaLR", lr_lambda=factors)]]}
    late["optimizer__param_groups"] = [[("0.*", {})]]
    selector = FCFTModelSelector(net, [{"lr": [0.02]}, late], refit=False, random_state=0)
    assert selector.fit(np.float32(X / 16), y).best_index_ == 1


def test_the_selectors_seed_reaches_the_global_generator():
    X, y = data(1500)
    layers = torch.nn.Linear(6, 16), torch.nn.ReLU(), torch.nn.Dropout(0.2), torch.nn.Linear(16, 2)
    net = network(module=torch.nn.Sequential(*layers), max_epochs=6, iterator_train__shuffle=True)

    def select(seed):
        return FCFTModelSelector(net, {"lr": [1e-5, 0.3]}, cv=4, random_state=seed).fit(X, y)

    state = torch.get_rng_state()
    searches = [select(seed) for seed in (0, 0, 1)]
    losses = [each.best_estimator_.history[:, "train_loss"] for each in searches]
    assert losses[0] == losses[1] != losses[2]
    assert torch.equal(torch.get_rng_state(), state)
    assert searches[0].cv_results_["n_splits_run"][0] <= 1


class Clipped(torch.nn.Module):
    """Each lookup rewrites its rows of the embedding, in prediction too."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.embedding = torch.nn.Embedding(40, 2, max_norm=0.5)

    def forward(self, X):
        return self.embedding(X).sum(dim=1)


def test_predicting_does_not_rewrite_an_embedding():
    X = np.random.default_rng(0).integers(40, size=(200, 2))
    net = network(module=Clipped, lr=5, optimizer__weight_decay=0.05, batch_size=8)
    assert_as_unobserved(net, X, X[:, 0] % 2)


class WithLambda(Seeded):
    """A copy of it would still run the batch norm of the module that it was copied from."""

    def __init__(self):
        super().__init__()
        self.run = lambda X: Seeded.forward(self, X)

    def forward(self, X):
        return self.run(X)


def test_a_closure_inside_a_module_leaves_the_network_to_its_own_fit():
    X, y = data()
    net = network(module=WithLambda)
    selector = FCFTModelSelector([net]).fit(X, y, X_val=X + 3, y_val=y)
    np.testing.assert_array_equal(selector.predict_proba(X), net.fit(X, y).predict_proba(X))
    assert "a part that cannot be copied" in " ".join(selector.summary().split())


def test_a_callback_that_replaces_the_training_rows_is_followed():
    class Doubling(callbacks.Callback):
        def on_epoch_begin(self, net, dataset_train, **others):
            dataset_train.X = dataset_train.X[:, ::-1] * 2

    X, y = data()
    net = network(callbacks=[Doubling()], train_split=None)
    ours = FCFTModelSelector([net]).fit(X, y, X_val=X, y_val=y).best_estimator_
    assert ours.history[:, "train_loss"] == net.fit(X, y).history[:, "train_loss"]


class Looping(skorch.NeuralNetClassifier):
    def fit(self, X, y):
        self.classes_inferred_ = np.unique(y)
        return self.initialize().fit_loop(X, y)


def test_a_fit_that_catches_no_interrupt_can_be_stopped():
    selector = FCFTModelSelector(network(Looping), {"lr": [1e-8, 0.1]}, random_state=0)
    try:
        selector.fit(*data())
    except KeyboardInterrupt:
        pytest.fail("The signal that stops a fit has escaped.")
    assert (selector.best_index_, set(selector.pruning_history_["solver"])) == (1, {"callback"})


def test_the_epochs_of_a_history_that_was_loaded_are_not_counted(tmp_path):
    checkpoint = callbacks.Checkpoint(dirname=tmp_path, monitor=None)
    network(callbacks=[checkpoint], max_epochs=3).fit(*data())
    selector = FCFTModelSelector([network(callbacks=[callbacks.LoadInitState(checkpoint)])])
    assert selector.fit(*data()).pruning_history_["n_iter"].tolist() == [12]


def test_after_max_time_a_callback_does_not_take_the_winner_back_to_other_weights():
    class Forgetting(callbacks.Callback):
        def on_train_end(self, net, **others):
            net.module_[0].weight.data.zero_()

    X, y = data()
    selector = FCFTModelSelector([network(callbacks=[Forgetting()])], max_time=1e-9)
    with pytest.warns(GuaranteeWarning):
        selector.fit(X, y, X_val=X, y_val=y)
    assert selector.score(X, y) == selector.best_score_ > 0.6


def test_an_older_release_gets_its_own_fit(monkeypatch):
    monkeypatch.setattr(skorch, "__version__", "1.0.0")
    assert set(FCFTModelSelector([network()]).fit(*data()).pruning_history_["solver"]) == {"fit"}
