"""What is known here of skorch's networks. It is not imported: its classes go by their names."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

_NETWORKS = {
    "skorch.classifier.NeuralNetClassifier",
    "skorch.classifier.NeuralNetBinaryClassifier",
    "skorch.regressor.NeuralNetRegressor",
}
_LOG_LOSSES = "NLLLoss", "CrossEntropyLoss", "BCELoss", "BCEWithLogitsLoss"


def can_resume(estimator: Any) -> bool:
    """Tell whether this is one of its networks, and calls of `partial_fit` add up to its `fit`."""
    if _path(type(estimator)) not in _NETWORKS:
        return False
    # Every call splits the rows anew, which must give the same split.
    split = estimator.train_split
    return split is None or (
        _path(type(split)) == "skorch.dataset.ValidSplit"
        and (isinstance(split.cv, Integral) or isinstance(split.random_state, Integral))
    )


def has_log_loss(network: Any, y: Any) -> bool:
    """Tell whether a network's training loss is the plain log loss of one label for each row."""
    criterion = "" if network.get_params_for("criterion") else str(_path(network.criterion))
    name = criterion.removeprefix("torch.nn.modules.loss.")
    return name in _LOG_LOSSES and y.size == len(y)


@contextmanager
def by_slices(model: Any, *data: Any) -> Iterator[None]:
    """Let a network cut its batches from arrays for a while; any other model is left as it is.

    PyTorch's loader collects the same batches row by row, which is most of a small network's time.
    A loader with settings of its own, such as shuffling, stays.
    """
    loaders = {}
    if (
        _path(type(model)) in _NETWORKS
        and all(type(each) is np.ndarray for each in data)
        and _path(model.dataset) == "skorch.dataset.Dataset"
    ):
        loaders = {
            name: getattr(model, name)
            for name in ("iterator_train", "iterator_valid")
            if _path(getattr(model, name)) == "torch.utils.data.dataloader.DataLoader"
            and not model.get_params_for(name)
        }
    try:
        for name in loaders:
            setattr(model, name, _slices)
        yield
    finally:
        for name, loader in loaders.items():
            setattr(model, name, loader)


def _slices(dataset: Any, batch_size: int) -> list[Any]:
    return [dataset[start : start + batch_size] for start in range(0, len(dataset), batch_size)]


def _path(kind: Any) -> str | None:
    return f"{kind.__module__}.{kind.__qualname__}" if isinstance(kind, type) else None
