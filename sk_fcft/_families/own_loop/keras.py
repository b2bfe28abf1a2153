"""Keras 3's own wrappers for scikit-learn, and their subclasses."""

import copy
import sys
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

        class Stopping(sys.modules["keras"].callbacks.Callback):  # type: ignore[misc]
            def on_train_begin(self, logs: Params) -> None:
                observer.begin()
                # The configuration has a dict in place of a rate that follows a schedule.
                rate = self.model.optimizer.get_config().get("learning_rate")
                scheduler = sys.modules["keras"].callbacks.LearningRateScheduler
                is_scheduled = any(isinstance(each, scheduler) for each in callbacks)
                observer.may_wake = is_scheduled or isinstance(rate, dict)

            def on_epoch_end(self, epoch: int, logs: Params) -> None:
                # The wrapper has its `model_` only once `fit` has returned.
                twin = copy.copy(model)
                twin.model_ = _Silent(self.model, arguments.get("batch_size"))
                if observer.after_epoch(twin, float(logs["loss"]) if "loss" in logs else None):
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


def _arguments(wrapper: Any, params: Params) -> Params:
    return {**(wrapper.fit_kwargs or {}), **params}


class _Silent:
    """A Keras model that predicts without a progress bar, in the batches of its training."""

    def __init__(self, model: Any, batch_size: int | None) -> None:
        self._model = model
        self._settings = {"verbose": 0, "batch_size": batch_size}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def predict(self, X: Any, **settings: Any) -> Any:
        return self._model.predict(X, **{**self._settings, **settings})
