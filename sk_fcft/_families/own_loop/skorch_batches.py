"""Have a skorch network read each batch from its arrays in one step."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Indices


@contextmanager
def batches_at_once(network: Any) -> Iterator[None]:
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
    if not all(type(array) is np.ndarray and array.dtype.kind in "biuf" for array in (whole.X, y)):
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
        return [np.ascontiguousarray(array[self.places[rows]]) for array in (self.X, self.y)]
