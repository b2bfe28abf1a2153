"""skorch's networks, with their callbacks, their splits and their subclasses."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.own_loop.family import OwnLoopFamily
from sk_fcft._families.own_loop.observer import Observer
from sk_fcft._procedure.arrays import Indices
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
        if any(getattr(each, "f_pickle", None) for each in _callbacks_of(estimator)):
            return "A checkpoint with f_pickle would store the callback that stops the fit."
        if not is_count(self.limit(estimator, params)):
            return "The number of epochs is not a positive integer."
        return None

    def was_screened_on(self, candidate: Candidate) -> bool:
        # A subclass that has a loop of its own may train in any way.
        kind = type(candidate.last)
        return all(each.__module__.startswith("skorch.") for each in (kind.fit, kind.fit_loop))

    def run(self, model: Any, data: tuple[Any, Any], params: Params, observer: Observer) -> None:
        class Stopping(sys.modules["skorch"].callbacks.Callback):  # type: ignore[misc]
            def on_train_begin(self, net: Any, **arguments: Any) -> None:
                observer.begin()

            def on_epoch_end(self, net: Any, **arguments: Any) -> None:
                if observer.after_epoch(net, _train_loss(net)):
                    raise KeyboardInterrupt  # That is how skorch's own callbacks end a fit.

        observer.may_wake = any(map(_may_wake, _callbacks_of(model)))
        own = model.callbacks
        model.callbacks = [*(own or ()), Stopping()]
        with _batches_at_once(model):
            model.fit(*data, **params)
        model.callbacks = own
        model.callbacks_ = [each for each in model.callbacks_ if type(each[1]) is not Stopping]
        # If another callback ended the fit, this one did not see the last epoch.
        observer.epoch = len(model.history)
        last_loss = _train_loss(model)
        observer.train_loss = math.nan if last_loss is None else last_loss


def _callbacks_of(network: Any) -> list[Any]:
    return [each[1] if type(each) is tuple else each for each in network.callbacks or ()]


def _may_wake(callback: Any) -> bool:
    """Tell whether a callback may later raise the learning rate, or unfreeze a layer."""
    from skorch.callbacks import LRScheduler, ParamMapper

    if isinstance(callback, LRScheduler):
        return getattr(callback.policy, "__name__", callback.policy) not in _FALLING_RATES
    return isinstance(callback, ParamMapper)


def _train_loss(network: Any) -> float | None:
    last = network.history[-1] if network.history else {}
    return float(last["train_loss"]) if "train_loss" in last else None


@contextmanager
def _batches_at_once(network: Any) -> Iterator[None]:
    """Let a network's loaders take each batch from its arrays in one step, for a while.

    PyTorch's loader collects a batch row by row, which is most of a small network's time. It is
    still that loader, so it draws the same random numbers and gives the same batches.
    """
    from torch.utils.data import DataLoader

    names = [n for n in ("iterator_train", "iterator_valid") if getattr(network, n) is DataLoader]
    for name in names:
        setattr(network, name, _loader)
    yield
    for name in names:
        setattr(network, name, DataLoader)


def _loader(dataset: Any, **settings: Any) -> Any:
    from skorch.dataset import Dataset
    from torch.utils.data import DataLoader, Subset, default_convert

    whole = dataset.dataset if type(dataset) is Subset else dataset
    is_plain = set(settings) <= {"batch_size", "drop_last", "shuffle"} and settings["batch_size"]
    if type(whole) is not Dataset or not is_plain:
        return DataLoader(dataset, **settings)
    # Without targets, skorch makes up a number for each row.
    y = np.zeros((len(whole), 1), np.float32) if whole.y is None else whole.y
    if not all(type(each) is np.ndarray and each.dtype.kind in "biuf" for each in (whole.X, y)):
        return DataLoader(dataset, **settings)
    places = np.arange(len(whole)) if whole is dataset else np.asarray(dataset.indices)
    return DataLoader(_Batches(whole.X, y, places), collate_fn=default_convert, **settings)


@dataclass
class _Batches:
    """Some rows of two arrays, as a data set that a loader asks for a whole batch at once."""

    X: Any
    y: Any
    places: Indices

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, row: int) -> tuple[Any, Any]:
        return self.X[self.places[row]], self.y[self.places[row]]

    def __getitems__(self, rows: list[int]) -> list[Any]:
        return [np.ascontiguousarray(each[self.places[rows]]) for each in (self.X, self.y)]
