"""Keras's wrappers are stopped inside their `fit`, and a selector's seed makes them repeatable."""

import os
import random

import numpy as np
import pytest
from sklearn.datasets import load_digits

from sk_fcft import FCFTModelSelector

os.environ.setdefault("KERAS_BACKEND", "torch")
pytest.importorskip("torch")
keras = pytest.importorskip("keras")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

X, y = load_digits(return_X_y=True)
X = np.float32(X[:600] / 16)
y = y[:600]
QUIET = {"verbose": 0, "batch_size": 100}


def build(X, y, rate=0.03, seed=None):
    if seed is not None:
        keras.utils.set_random_seed(seed)
    layers = keras.layers
    hidden = layers.Dense(16, "relu"), layers.BatchNormalization(), layers.Dropout(0.1)
    last = (
        layers.Dense(y.shape[1], "softmax") if y.ndim == 2 and y.shape[1] > 1 else layers.Dense(1)
    )
    model = keras.Sequential([keras.Input(X.shape[1:]), *hidden, last])
    loss = "categorical_crossentropy" if last.units > 1 else "mse"
    model.compile(keras.optimizers.Adam(rate), loss=loss)
    return model


@pytest.mark.parametrize("kind", ["SKLearnClassifier", "SKLearnRegressor"])
def test_a_finished_fit_is_the_unobserved_one(kind):
    def arguments():
        stopping = keras.callbacks.EarlyStopping(
            patience=2, min_delta=99, restore_best_weights=True
        )
        return {"epochs": 9, "validation_split": 0.2, "callbacks": [stopping], **QUIET}

    wrapper = getattr(keras.wrappers, kind)(build, model_kwargs={"seed": 0})
    selector = FCFTModelSelector([wrapper], error_score="raise")
    ours = selector.fit(X, y, X_val=X, y_val=y, **arguments()).best_estimator_
    own = wrapper.fit(X, y, **arguments())
    losses = own.history_.history["loss"]
    assert ours.history_.history["loss"] == losses
    for first, second in zip(ours.model_.get_weights(), own.model_.get_weights(), strict=True):
        np.testing.assert_array_equal(first, second)
    assert ours.fit_kwargs is None
    assert len(losses) == 3
    assert selector.learning_curves_["train_loss"].tolist() == losses


def test_a_dead_network_is_dropped_and_a_seed_repeats_the_search():
    grid = {"model_kwargs": [{"rate": 1e-8}, {"rate": 0.03}, {"rate": 1e-7}]}

    def select(seed):
        random.random()  # Keras seeds its layers from this generator.
        selector = FCFTModelSelector(keras.wrappers.SKLearnClassifier(build), grid)
        return selector.set_params(random_state=seed).fit(X, y, epochs=15, **QUIET)

    first, again, other = (select(seed) for seed in (0, 0, 1))
    history = first.pruning_history_
    assert (first.best_index_, set(history["solver"])) == (1, {"callback"})
    assert history["n_iter"].min() < 12
    assert first.learning_curves_.equals(again.learning_curves_)
    losses = [each.best_estimator_.history_.history["loss"] for each in (first, again, other)]
    assert losses[0] == losses[1] != losses[2]
    assert "screened on other models" in str(first.guarantee_)


def test_a_callback_does_not_remember_another_fit():
    class Tiring(keras.callbacks.Callback):
        n_epochs = 0

        def on_epoch_end(self, epoch, logs):
            self.n_epochs += 1
            self.model.stop_training = self.n_epochs >= 3

    grid = {"model_kwargs": [{"rate": 0.03}, {"rate": 0.003}]}
    selector = FCFTModelSelector(keras.wrappers.SKLearnClassifier(build), grid, epsilon=0)
    selector.set_params(refit=False).fit(X, y, epochs=4, callbacks=[Tiring()], **QUIET)
    assert selector.pruning_history_["n_iter"].tolist() == [3, 3]


def test_arguments_in_the_grid_are_followed_and_left_as_they_were():
    grid = {"fit_kwargs": [{"epochs": 3, **QUIET}]}
    selector = FCFTModelSelector(keras.wrappers.SKLearnClassifier(build), grid, refit=False)
    assert selector.fit(X, y).best_estimator_.fit_kwargs == {"epochs": 3, **QUIET}
    assert selector.learning_curves_["n_iter"].tolist() == [1, 2, 3]


class Fixed(keras.wrappers.SKLearnClassifier):
    def fit(self, X, y):
        return super().fit(X, y, epochs=2, **QUIET)


class Longer(keras.wrappers.SKLearnClassifier):
    def fit(self, X, y, **arguments):
        return super().fit(X, y, epochs=2, **QUIET, **arguments)


@pytest.mark.parametrize(
    ("kind", "cause"), [(Fixed, "takes no further"), (Longer, "more than the 1")]
)
def test_a_subclass_that_sets_its_own_arguments_keeps_its_fit(kind, cause):
    selector = FCFTModelSelector([kind(build)], refit=False).fit(X, y)
    assert cause in " ".join(selector.summary().split())
