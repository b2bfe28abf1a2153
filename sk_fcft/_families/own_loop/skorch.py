"""skorch's networks, with their callbacks, their splits and their subclasses."""

import math
import sys
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.copies import copy_to_score
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.own_loop.family import OwnLoopFamily
from sk_fcft._families.own_loop.observer import Observer
from sk_fcft._families.own_loop.skorch_batches import batches_at_once
from sk_fcft._procedure.schedule import is_count

_FALLING_RATES = {
    *("CosineAnnealingLR", "ExponentialLR", "MultiStepLR", "PolynomialLR", "ReduceLROnPlateau"),
    "StepLR",
}


class SkorchFamily(OwnLoopFamily):
    """Adds a callback to a network for the time of its `fit`."""

    name = "callback"

    def recognises(self, estimator: Any) -> bool:
        skorch = sys.modules.get("skorch")
        return skorch is not None and isinstance(estimator, skorch.NeuralNet)

    def limit(self, estimator: Any, params: Params) -> Any:
        return estimator.max_epochs if params.get("epochs") is None else params["epochs"]

    def why_not(self, estimator: Any, params: Params) -> str | None:
        if not isinstance(estimator.callbacks, list | tuple | None):
            return f"With callbacks={estimator.callbacks!r}, no callback can stop the fit."
        if not is_count(self.limit(estimator, params)):
            return "The number of epochs is not a positive integer."
        return None

    def was_screened_on(self, candidate: Candidate) -> bool:
        # A subclass that has a loop of its own may train in any way.
        kind = type(candidate.last)
        return all(each.__module__.startswith("skorch.") for each in (kind.fit, kind.fit_loop))

    def run(self, model: Any, data: tuple[Any, Any], params: Params, observer: Observer) -> None:
        from torch.nn import Module

        scored = model
        n_loaded = 0

        def lend() -> AbstractContextManager[Any]:
            nonlocal scored
            scored = copy_to_score(model, shared=_only_for_training(model))
            return nullcontext(scored)

        class Stopping(sys.modules["skorch"].callbacks.Callback):  # type: ignore[misc]
            def on_train_begin(self, net: Any, **arguments: Any) -> None:
                nonlocal n_loaded
                observer.begin()
                n_loaded = len(net.history)
                # These are the callbacks as they run, with whatever the grid has set in them.
                callbacks = [callback for _, callback in net.callbacks_ if callback is not self]
                if any(getattr(callback, "f_pickle", None) for callback in callbacks):
                    raise DeclinedError("A checkpoint with f_pickle would store our callback.")
                observer.may_wake = any(map(_may_wake, callbacks))
                # The user's code could replace the rows, or the way in which they are read.
                if all(type(part).__module__.startswith("skorch.") for part in (net, *callbacks)):
                    restoring.enter_context(batches_at_once(net))

            def on_epoch_end(self, net: Any, **arguments: Any) -> None:
                if observer.after_epoch(lend, _train_loss(net)):
                    raise _Stop

        own = model.callbacks
        model.callbacks = [*(own or ()), Stopping()]
        with ExitStack() as restoring, suppress(_Stop):
            model.fit(*data, **params)
        model.callbacks = own
        model.callbacks_ = [each for each in model.callbacks_ if type(each[1]) is not Stopping]
        if observer.has_stopped:  # A callback may have gone back to earlier weights since.
            for name, module in vars(scored).items():
                if issubclass(type(module), Module):
                    getattr(model, name).load_state_dict(module.state_dict())
            return
        # If another callback ended the fit, this one did not see the last epoch.
        observer.epoch = max(len(model.history) - n_loaded, 1)
        last_loss = _train_loss(model)
        observer.train_loss = math.nan if last_loss is None else last_loss


class _Stop(KeyboardInterrupt):
    """Ends a fit as skorch's own callbacks do. A subclass's `fit` may let it through."""


def _only_for_training(network: Any) -> list[Any]:
    from torch.optim import Optimizer

    optimizers = [value for value in vars(network).values() if isinstance(value, Optimizer)]
    parts = network.history, network.callbacks, network.callbacks_, network.train_split
    return [*optimizers, *parts]


def _may_wake(callback: Any) -> bool:
    """Tell whether a callback may later raise the learning rate, or unfreeze a layer."""
    from skorch.callbacks import LRScheduler, ParamMapper

    if isinstance(callback, LRScheduler):
        return getattr(callback.policy, "__name__", callback.policy) not in _FALLING_RATES
    return isinstance(callback, ParamMapper)


def _train_loss(network: Any) -> float | None:
    last = network.history[-1] if network.history else {}
    return float(last["train_loss"]) if "train_loss" in last else None
