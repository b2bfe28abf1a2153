"""Keras 3's own wrappers for scikit-learn, and their subclasses."""

import copy
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import FunctionType, SimpleNamespace
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.early_stopping.keras import fit_arguments, is_wrapper
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.own_loop.family import OwnLoopFamily, check_first_loop
from sk_fcft._families.own_loop.lending import checked
from sk_fcft._families.own_loop.rates import is_warming_up
from sk_fcft._procedure.learning import Outlook
from sk_fcft._procedure.schedule import is_count


class KerasFamily(OwnLoopFamily):
    """Adds a callback to the arguments of a wrapper's `fit`."""

    name = "callback"

    def recognises(self, estimator: Any) -> bool:
        return is_wrapper(estimator)

    def limit(self, estimator: Any, params: Params) -> int:
        arguments = fit_arguments(estimator, params)
        return int(arguments.get("epochs", 1) - arguments.get("initial_epoch", 0))

    def why_not(self, estimator: Any, params: Params) -> str | None:
        arguments = fit_arguments(estimator, params)
        if not isinstance(arguments.get("callbacks"), list | tuple | None):
            return "The callbacks are not a list, so none can be added to stop the fit."
        if not is_count(arguments.get("epochs", 1)):
            return "The number of epochs is not a positive integer."
        return None

    def settings_but_epochs(self, estimator: Any, params: Params) -> Any:
        arguments = fit_arguments(estimator, params)
        # A callback is told the number of epochs. The function that builds the network is not.
        is_subclass = not type(estimator).__module__.startswith("keras.")
        is_plain = not (is_subclass or arguments.get("callbacks"))
        if not (is_plain and isinstance(estimator.model, FunctionType)):
            return None
        fit_kwargs = {**(estimator.fit_kwargs or {}), "epochs": None}
        return estimator.model, estimator.model_kwargs, sorted(fit_kwargs.items())

    def was_screened_on(self, candidate: Candidate) -> bool:
        return False

    def run(self, model: Any, fold: Fold, monitor: Monitor) -> Mapping[int, Any]:
        arguments = fit_arguments(model, fold.params)
        lender = _Lender(model, arguments.get("batch_size"))
        lend = checked(lender.lend, fold)
        rates: list[float] = []
        smaller: dict[int, Any] = {}

        class Stopping(sys.modules["keras"].callbacks.Callback):  # type: ignore[misc]
            def on_train_begin(self, logs: Params) -> None:
                check_first_loop(monitor)
                lender.network = self.model

            def on_epoch_end(self, epoch: int, logs: Params) -> None:
                rate = _optimizer(self.model).learning_rate
                rates.append(float(sys.modules["keras"].ops.convert_to_numpy(rate)))
                monitor.outlook = _outlook(monitor.outlook, self.model, callbacks[:-1], rates=rates)
                step = monitor.step + 1
                if monitor.ends_smaller_size(step):
                    smaller[step] = lender.snapshot()
                if monitor.report(step, lend, float(logs.get("loss", math.nan))):
                    self.model.stop_training = True

        given = arguments.get("callbacks") or ()
        # A callback could remember another fit. With validation rows, they are copies already.
        callbacks = [*(given if fold.candidate.takes_validation else map(copy.copy, given))]
        callbacks.append(Stopping())
        own = model.fit_kwargs
        model.fit_kwargs = None  # The wrapper would write the other arguments into it.
        try:
            model.fit(*fold.features.data(), **{**arguments, "callbacks": callbacks})
        except TypeError as error:
            if "'callbacks'" in str(error):
                raise DeclinedError("Its fit takes no further callbacks.") from error
            raise
        model.fit_kwargs = own
        if monitor.has_stopped:  # A callback may have gone back to earlier weights since.
            lender.restore()
        return smaller


def _optimizer(network: Any) -> Any:
    """Return the optimiser that takes the steps, which mixed precision wraps in another."""
    return getattr(network.optimizer, "inner_optimizer", network.optimizer)


def _outlook(before: Outlook, network: Any, callbacks: list[Any], rates: list[float]) -> Outlook:
    """Read from the live optimiser and callbacks what the rest of a fit may do."""
    keras = sys.modules["keras"]
    optimizer = _optimizer(network)
    # A rate that follows a schedule is computed, and is no variable.
    has_schedule = not isinstance(optimizer.learning_rate, keras.Variable)
    has_schedule |= any(isinstance(c, keras.callbacks.LearningRateScheduler) for c in callbacks)
    has_schedule |= bool(getattr(optimizer, "warmup_steps", 0))
    runs_user_code = any(
        isinstance(part, keras.callbacks.LambdaCallback)
        or not type(part).__module__.startswith("keras.")
        for part in (network, optimizer, *callbacks)
    )
    may_unfreeze = runs_user_code and _has_frozen_layer(network)
    restores = any(getattr(part, "restore_best_weights", False) for part in callbacks)
    return before._replace(
        may_speed_up=has_schedule or runs_user_code,
        is_warming_up=may_unfreeze or is_warming_up(rates, has_schedule=has_schedule),
        may_go_back=runs_user_code or restores,
    )


def _has_frozen_layer(layer: Any) -> bool:
    return not layer.trainable or any(map(_has_frozen_layer, getattr(layer, "layers", ())))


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
        self._values = self._copy_variables()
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
        self._assign(self._values)

    def snapshot(self) -> Any:
        """Return a wrapper that will predict as the network does now, however it trains on."""
        if not type(self.network).fit.__module__.startswith("keras."):
            raise DeclinedError("Its network has a fit of its own, which may read the epochs.")
        values = self._copy_variables()

        def predict(X: Any) -> Any:
            later = self._copy_variables()
            self._assign(values)
            try:
                return self.network.predict(X, verbose=0)
            finally:
                self._assign(later)

        twin = copy.copy(self._wrapper)
        twin.model_ = SimpleNamespace(predict=predict)
        return twin

    def _copy_variables(self) -> list[Any]:
        ops = sys.modules["keras"].ops
        return [ops.copy(ops.stop_gradient(variable)) for variable in self.network.variables]

    def _assign(self, values: list[Any]) -> None:
        for variable, value in zip(self.network.variables, values, strict=True):
            variable.assign(value)
