"""Candidates that differ only in their epochs share one fit, and keep their own scores."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._families.network.stack import Stack
from tests.support.fakes import Staged, epochs_of, record_calls, rising, scripted_data, whole_table

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"early_stopping": True}, {"solver": "sgd", "tol": 0.01}])
def test_mlps_have_their_own_scores(settings, binary):
    network = MLPClassifier(8, random_state=0, learning_rate_init=0.01, **settings)
    grid = {"max_iter": [3, 12, 40], "alpha": [1e-4, 1.0]}
    assert whole_table(network, grid, *binary, scoring="neg_log_loss") == {"partial_fit"}
    ours, theirs = (
        kind(network, grid, scoring="neg_log_loss", cv=3).fit(*binary)
        for kind in (FCFTGridSearchCV, GridSearchCV)
    )
    for key in ("split0_test_score", "split2_test_score"):
        was_run = ~np.isnan(ours.cv_results_[key])
        np.testing.assert_allclose(ours.cv_results_[key][was_run], theirs.cv_results_[key][was_run])


def test_mlps_train_one_network_for_all_their_sizes(binary, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        "sk_fcft._families.network.trainer.Stack",
        lambda networks, rows: sizes.append(len(networks)) or Stack(networks, rows),
    )
    grid = {"max_iter": [3, 12, 40]}
    FCFTGridSearchCV(MLPClassifier(8), grid, cv=2, epsilon=0, refit=False).fit(*binary)
    assert sizes == [1, 1]


def skorch_grid():
    pytest.importorskip("skorch")
    from tests.families.own_loop.test_skorch import callbacks, data, network

    return network, callbacks, data(200), {"max_epochs": [2, 5, 11], "lr": [0.01, 0.1]}


def test_skorch_shares_its_epochs(monkeypatch):
    network, callbacks, data, grid = skorch_grid()
    net = network(callbacks=[callbacks.LRScheduler("StepLR", step_size=3)])
    settings = {"scoring": "neg_log_loss", "cv": 2, "refit": False, "return_train_score": True}
    assert whole_table(net, grid, *data, 1e-6, **settings) == {"callback"}
    calls = record_calls(monkeypatch, type(net))
    FCFTGridSearchCV(net, grid, epsilon=0, **settings).fit(*data)
    assert [call.max_epochs for call in calls] == [11] * 4


def test_skorch_keeps_the_smaller_winner_s_own_model():
    network, _, (X, y), _ = skorch_grid()
    selector = FCFTModelSelector(network(lr=0.3), {"max_epochs": [1, 12]}, scoring="neg_log_loss")
    selector.fit(X, y, X_val=X, y_val=1 - y)
    assert len(selector.best_estimator_.history) == selector.best_estimator_.max_epochs == 1


def test_skorch_does_not_share_under_a_callback_that_reads_the_limit():
    network, callbacks, data, grid = skorch_grid()

    class Decay(callbacks.Callback):
        def on_epoch_begin(self, net, **arguments):
            net.optimizer_.param_groups[0]["lr"] = net.lr * (1 - len(net.history) / net.max_epochs)

    assert whole_table(
        network(callbacks=[Decay()]), grid, *data, 1e-6, scoring="neg_log_loss", cv=2
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_keras_shares_its_epochs(monkeypatch):
    keras = pytest.importorskip("keras")
    from tests.families.own_loop.test_keras import QUIET, X, build, y

    wrapper = keras.wrappers.SKLearnRegressor(build, model_kwargs={"seed": 0})
    grid = {"fit_kwargs": [{"epochs": epochs, **QUIET} for epochs in (1, 3, 2)]}
    assert whole_table(wrapper, grid, X, y, 1e-5, cv=2, refit=False) == {"callback"}
    calls = record_calls(monkeypatch, type(wrapper))
    FCFTGridSearchCV(wrapper, grid, cv=2, epsilon=0, refit=False).fit(X, y)
    assert len(calls) == 2


@pytest.mark.parametrize(("max_iter", "n_first_epochs"), [(9, 1), (10, 2)])
def test_a_short_fit_has_no_look(max_iter, n_first_epochs):
    candidates = [Staged(rising(end), name, max_iter) for name, end in (("a", 0.9), ("b", 0.8))]
    FCFTModelSelector(candidates, refit=False).fit(*scripted_data(500))
    assert epochs_of("a").count(1) == n_first_epochs
