"""Keras 3's own wrappers for scikit-learn, and their subclasses."""

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.own_loop.family import OwnLoopFamily
from sk_fcft._families.own_loop.observer import Observer
from sk_fcft._procedure.schedule import is_count


class KerasFamily(OwnLoopFamily):
    """Adds a callback to the arguments of a wrapper's `fit`."""

    name = "callback"

    def recognises(self, estimator: Any) -> bool:
        wrappers = getattr(sys.modules.get("keras"), "wrappers", None)
        kinds = (getattr(wrappers, name, ()) for name in ("SKLearnClassifier", "SKLearnRegressor"))
        return isinstance(estimator, tuple(kinds))

    def limit(self, estimator: Any, params: Params) -> int:
        arguments = _arguments(estimator, params)
        return int(arguments.get("epochs", 1) - arguments.get("initial_epoch", 0))

    def why_not(self, estimator: Any, params: Params) -> str | None:
        arguments = _arguments(estimator, params)
        if not isinstance(arguments.get("callbacks"), list | tuple | None):
            return "The callbacks are not a list, so none can be added to stop the fit."
        if not is_count(arguments.get("epochs", 1)):
            return "The number of epochs is not a positive integer."
        return None

    def was_screened_on(self, candidate: Candidate) -> bool:
        return False

    def run(self, model: Any, data: tuple[Any, Any], params: Params, observer: Observer) -> None:
        arguments = _arguments(model, params)

        keras = sys.modules["keras"]
        lender = _Lender(model, arguments.get("batch_size"))

        class Stopping(keras.callbacks.Callback):  # type: ignore[misc,name-defined]
            def on_train_begin(self, logs: Params) -> None:
                observer.begin()
                lender.network = self.model
                # A rate that follows a schedule is computed, and is no variable.
                is_fixed = isinstance(self.model.optimizer.learning_rate, keras.Variable)
                scheduler = keras.callbacks.LearningRateScheduler
                has_scheduler = any(isinstance(callback, scheduler) for callback in callbacks)
                observer.may_wake = has_scheduler or not is_fixed

            def on_epoch_end(self, epoch: int, logs: Params) -> None:
                train_loss = float(logs["loss"]) if "loss" in logs else None
                if observer.after_epoch(lender.lend, train_loss):
                    self.model.stop_training = True

        # A callback could otherwise remember another fit, such as its best loss.
        callbacks = [*map(copy.copy, arguments.get("callbacks") or ()), Stopping()]
        own = model.fit_kwargs
        model.fit_kwargs = None  # The wrapper would write the other arguments into it.
        try:
            model.fit(*data, **{**arguments, "callbacks": callbacks})
        except TypeError as error:
            if "'callbacks'" in str(error):
                raise DeclinedError("Its fit takes no further callbacks.") from error
            raise
        model.fit_kwargs = own
        if observer.has_stopped:  # A callback may have gone back to earlier weights since.
            lender.restore()


def _arguments(wrapper: Any, params: Params) -> Params:
    return {**(wrapper.fit_kwargs or {}), **params}


class _Lender:
    """Lends a wrapper's network out for scoring, and then undoes what that did to its variables.

    Keras copies a network by saving and loading it, which is slow, and fails for many layers.
    Its variables include the states of its layers' seed generators.
    """

    def __init__(self, wrapper: Any, batch_size: int | None) -> None:
        self.network: Any = None
        self._wrapper = wrapper
        self._batch_size = batch_size
        self._values: list[Any] = []

    @contextmanager
    def lend(self) -> Iterator[Any]:
        """Yield a wrapper that predicts without a progress bar, in the batches of its training."""
        network = self.network
        ops = sys.modules["keras"].ops
        self._values = [ops.copy(ops.stop_gradient(variable)) for variable in network.variables]
        twin = copy.copy(self._wrapper)
        twin.model_ = network  # The wrapper itself has it only once `fit` has returned.
        vars(network)["predict"] = partial(network.predict, verbose=0, batch_size=self._batch_size)
        try:
            yield twin
        finally:
            del vars(network)["predict"]
            self.restore()

    def restore(self) -> None:
        """Give the variables the values that they had when the network was last lent."""
        for variable, value in zip(self.network.variables, self._values, strict=True):
            variable.assign(value)
