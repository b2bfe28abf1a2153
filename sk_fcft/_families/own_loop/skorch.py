"""skorch's networks, with their callbacks, their splits and their subclasses."""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.copies import copy_to_score
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.own_loop.family import OwnLoopFamily, check_first_loop
from sk_fcft._families.own_loop.lending import checked
from sk_fcft._families.own_loop.rates import is_warming_up
from sk_fcft._families.own_loop.skorch_batches import batches_at_once
from sk_fcft._procedure.learning import Outlook
from sk_fcft._procedure.schedule import is_count

# These schedulers of PyTorch's never raise the rate, if their `gamma` is at most 1.
_FALLING_RATES = {
    *("CosineAnnealingLR", "ExponentialLR", "MultiStepLR", "PolynomialLR", "ReduceLROnPlateau"),
    "StepLR",
}
# These callbacks of skorch's are not told of `max_epochs`, and do nothing when a fit ends.
_BLIND_TO_LIMIT = {"EarlyStopping", "GradientNormClipping", "LRScheduler"}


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

    def settings_but_epochs(self, estimator: Any, params: Params) -> Any:
        settings = {name: value for name, value in vars(estimator).items() if name != "max_epochs"}
        callbacks = [
            part[1] if isinstance(part, tuple) else part for part in estimator.callbacks or ()
        ]
        is_harmless = all(type(part).__name__ in _BLIND_TO_LIMIT for part in callbacks)
        sets_callbacks = any(name.startswith("callbacks__") for name in settings)
        restores = any(getattr(part, "load_best", False) for part in callbacks)
        is_plain = _is_all_from("skorch.", estimator, *callbacks) and not sets_callbacks
        return settings if is_plain and is_harmless and not restores else None

    def was_screened_on(self, candidate: Candidate) -> bool:
        # A subclass that has a loop of its own may train in any way.
        kind = type(candidate.last)
        return all(method.__module__.startswith("skorch.") for method in (kind.fit, kind.fit_loop))

    def run(self, model: Any, fold: Fold, monitor: Monitor) -> Mapping[int, Any]:
        from torch.nn import Module

        scored = model
        smaller = {}
        n_loaded = 0
        rates: dict[int, list[float]] = defaultdict(list)

        def lend() -> AbstractContextManager[Any]:
            nonlocal scored
            scored = copy_to_score(model, shared=_only_for_training(model))
            return nullcontext(scored)

        lender = checked(lend, fold)

        class Stopping(sys.modules["skorch"].callbacks.Callback):  # type: ignore[misc]
            def on_train_begin(self, net: Any, **arguments: Any) -> None:
                nonlocal n_loaded
                check_first_loop(monitor)
                n_loaded = len(net.history)
                callbacks = self._others(net)
                if any(getattr(callback, "f_pickle", None) for callback in callbacks):
                    raise DeclinedError("A checkpoint with f_pickle would store our callback.")
                # The user's code could replace the rows, or the way in which they are read.
                if _is_all_from("skorch.", net, *callbacks):
                    restoring.enter_context(batches_at_once(net))

            def on_epoch_end(self, net: Any, **arguments: Any) -> None:
                groups = [group for part in _optimizers(net) for group in part.param_groups]
                for place, group in enumerate(groups):
                    rates[place].append(float(group.get("lr") or 0))
                monitor.outlook = _outlook(
                    monitor.outlook, net, self._others(net), rates=rates.values()
                )
                step = monitor.step + 1
                if monitor.ends_smaller_size(step):
                    with lender() as twin:
                        smaller[step] = twin
                if monitor.report(step, lender, _train_loss(net)):
                    raise _Stop

            def _others(self, net: Any) -> list[Any]:
                """List the callbacks as they run, with whatever the grid has set in them."""
                return [callback for _, callback in net.callbacks_ if callback is not self]

        own = model.callbacks
        model.callbacks = [*(own or ()), Stopping()]
        with ExitStack() as restoring, suppress(_Stop):
            model.fit(*fold.features.data(), **fold.params)
        model.callbacks = own
        model.callbacks_ = [entry for entry in model.callbacks_ if type(entry[1]) is not Stopping]
        if monitor.has_stopped:  # A callback may have gone back to earlier weights since.
            for name, module in vars(scored).items():
                if issubclass(type(module), Module):
                    getattr(model, name).load_state_dict(module.state_dict())
            return smaller
        # If another callback ended the fit, this one did not see the last epoch.
        monitor.step = max(len(model.history) - n_loaded, 1)
        monitor.train_loss = _train_loss(model)
        return smaller


class _Stop(KeyboardInterrupt):
    """Ends a fit as skorch's own callbacks do. A subclass's `fit` may let it through."""


def _optimizers(network: Any) -> list[Any]:
    from torch.optim import Optimizer

    return [value for value in vars(network).values() if isinstance(value, Optimizer)]


def _only_for_training(network: Any) -> list[Any]:
    parts = network.history, network.callbacks, network.callbacks_, network.train_split
    return [*_optimizers(network), *parts]


def _is_all_from(package: str, *parts: Any) -> bool:
    return all(type(part).__module__.startswith(package) for part in parts)


def _outlook(
    before: Outlook, network: Any, callbacks: list[Any], rates: Iterable[list[float]]
) -> Outlook:
    """Read what the rest of a fit may do. `rates` has those of each group of parameters so far."""
    from skorch.callbacks import Freezer, LRScheduler, ParamMapper

    is_skorchs = _is_all_from("skorch.", network, *callbacks)
    schedulers = [part.lr_scheduler_ for part in callbacks if isinstance(part, LRScheduler)]
    has_schedule = not all(map(_only_falls, schedulers))
    mappers = [part for part in callbacks if isinstance(part, ParamMapper)]
    has_mapper = any(type(mapper) is not Freezer for mapper in mappers)
    is_frozen = any(not weights.requires_grad for _, weights in network.get_all_learnable_params())
    may_unfreeze = is_frozen and (has_mapper or not is_skorchs)
    may_rise = any(is_warming_up(earlier, has_schedule=has_schedule) for earlier in rates)
    optimizers = _optimizers(network)
    is_known = is_skorchs and bool(optimizers) and _is_all_from("torch.optim.", *optimizers)
    return before._replace(
        may_speed_up=has_schedule or has_mapper or not is_known,
        is_warming_up=may_unfreeze or may_rise,
        may_go_back=not is_skorchs or any(getattr(part, "load_best", False) for part in callbacks),
    )


def _only_falls(scheduler: Any) -> bool:
    is_known = _is_all_from("torch.", scheduler) and type(scheduler).__name__ in _FALLING_RATES
    return is_known and getattr(scheduler, "gamma", 1) <= 1


def _train_loss(network: Any) -> float:
    last = network.history[-1] if network.history else {}
    return float(last.get("train_loss", math.nan))
