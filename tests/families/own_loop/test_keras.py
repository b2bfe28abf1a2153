"""Keras's wrappers are stopped inside their `fit`, and a selector's seed makes them repeatable."""

import random

import numpy as np
import pytest
from sklearn.datasets import load_digits

from sk_fcft import FCFTModelSelector, GuaranteeWarning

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
    assert "tested on other models" in str(first.guarantee_)


def slow_then_fast(X, y, spelling=None):
    keras.utils.set_random_seed(0)
    layers = keras.layers.Dense(32, "relu"), keras.layers.Dense(10, "softmax")
    model = keras.Sequential([keras.Input(X.shape[1:]), *layers])
    schedule = keras.optimizers.schedules.PiecewiseConstantDecay([55], [1e-7, 0.03])
    optimizer = keras.optimizers.Adam(schedule if spelling else 0.001)
    if spelling == "wrapped":
        optimizer = keras.optimizers.LossScaleOptimizer(optimizer)
    model.compile(optimizer, loss="categorical_crossentropy")
    return model


def set_rate(epoch, rate=None):
    return 1e-7 if epoch < 11 else 0.03


class Waking(keras.callbacks.Callback):
    def on_epoch_begin(self, epoch, logs):
        self.model.optimizer.learning_rate.assign(set_rate(epoch))


@pytest.mark.parametrize(
    ("spelling", "callbacks"),
    [
        ("schedule", []),
        ("wrapped", []),
        (None, [keras.callbacks.LearningRateScheduler(set_rate)]),
        (None, [Waking()]),
    ],
    ids=["schedule", "in a LossScaleOptimizer", "scheduler", "callback"],
)
def test_a_network_that_is_warming_up_is_not_stopped(spelling, callbacks):
    late = {"model_kwargs": [{"spelling": spelling}], "fit_kwargs": [{"callbacks": callbacks}]}
    wrapper = keras.wrappers.SKLearnClassifier(slow_then_fast)
    selector = FCFTModelSelector(wrapper, [{}, late], refit=False, random_state=0)
    assert selector.fit(X, y, epochs=20, **QUIET).best_index_ == 1


def with_frozen_body(X, y, rate=0.001, is_frozen=False):
    keras.utils.set_random_seed(0)
    body = keras.Sequential([keras.layers.Dense(12, "relu", trainable=not is_frozen)])
    model = keras.Sequential([keras.Input(X.shape[1:]), body, keras.layers.Dense(10, "softmax")])
    optimizer = keras.optimizers.SGD(rate)
    model.compile(optimizer, loss="categorical_crossentropy")
    return model


def test_a_frozen_layer_inside_another_may_be_unfrozen():
    idle = keras.callbacks.LambdaCallback()
    grid = {"model_kwargs": [{"rate": 0.5}, {"rate": 1.0, "is_frozen": True}]}
    wrapper = keras.wrappers.SKLearnClassifier(with_frozen_body)
    selector = FCFTModelSelector(wrapper, grid, refit=False, random_state=0)

    def n_epochs(callbacks):
        history = selector.fit(X, y, epochs=30, callbacks=callbacks, **QUIET).pruning_history_
        return history.query("candidate == 1")["n_iter"].max()

    assert n_epochs([]) < n_epochs([idle]) == 30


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


class Noise(keras.layers.Layer):
    """Draws in prediction too: from its own generator, the global one, or one that is hidden."""

    def __init__(self, source):
        super().__init__()
        generator = None if source == "global" else keras.random.SeedGenerator(7)
        self.generator = generator if source == "own" else None
        self.get_generator = lambda: generator

    def call(self, values):
        return values + keras.random.normal(keras.ops.shape(values), seed=self.get_generator())

    def compute_output_shape(self, shape):
        return shape


class Unsaved(keras.optimizers.schedules.LearningRateSchedule):
    def __call__(self, step):
        return 0.01


def regressor(X, y, source=None, rate=0.01, seed=0):
    if seed is not None:
        keras.utils.set_random_seed(seed)
    noise = [Noise(source)] if source else []
    layers = keras.layers.Dense(3), *noise, keras.layers.Dense(1)
    model = keras.Sequential([keras.Input(X.shape[1:]), *layers])
    model.compile(keras.optimizers.SGD(rate), loss="mse")
    return model


class Calling(keras.wrappers.SKLearnRegressor):
    def predict(self, X):
        return keras.ops.convert_to_numpy(self.model_(X))[:, 0]


@pytest.mark.parametrize(
    ("kind", "arguments", "solver"),
    [
        (keras.wrappers.SKLearnRegressor, {"source": "own"}, "callback"),
        (keras.wrappers.SKLearnRegressor, {"source": "hidden"}, "fit"),
        (keras.wrappers.SKLearnRegressor, {"rate": Unsaved()}, "callback"),
        (Calling, {}, "callback"),
    ],
    ids=["own generator", "hidden generator", "schedule without a config", "calls its model"],
)
def test_watching_changes_no_epoch(kind, arguments, solver):
    wrapper = kind(regressor, model_kwargs=arguments)
    selector = FCFTModelSelector([wrapper]).fit(X, y, X_val=X, y_val=y, epochs=4, **QUIET)
    losses = wrapper.fit(X, y, epochs=4, **QUIET).history_.history["loss"]
    assert selector.best_estimator_.history_.history["loss"] == losses
    assert set(selector.pruning_history_["solver"]) == {solver}


def test_the_global_generator_is_seeded_and_watching_draws_nothing_from_it():
    def losses(**settings):
        keras.random.normal((1,))
        arguments = {"source": "global", "seed": None}
        wrapper = keras.wrappers.SKLearnRegressor(regressor, model_kwargs=arguments)
        selector = FCFTModelSelector([wrapper], random_state=0, **settings)
        selector.fit(X, y, X_val=X, y_val=y, epochs=4, **QUIET)
        return selector.best_estimator_.history_.history["loss"]

    watched = losses()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keras, "__version__", "3.7.0")  # It then gets its own fit.
        assert watched == losses()


def test_after_max_time_a_callback_does_not_take_the_winner_back_to_other_weights():
    forgetting = keras.callbacks.LambdaCallback()
    forgetting.on_train_end = lambda logs: built[-1].layers[-1].bias.assign([99.0])
    built = []

    def build_and_keep(X, y):
        built.append(regressor(X, y))
        return built[-1]

    selector = FCFTModelSelector([keras.wrappers.SKLearnRegressor(build_and_keep)], max_time=1e-9)
    with pytest.warns(GuaranteeWarning):
        selector.fit(X, y, X_val=X, y_val=y, epochs=4, callbacks=[forgetting], **QUIET)
    assert selector.score(X, y) == pytest.approx(selector.best_score_, abs=1e-5)
