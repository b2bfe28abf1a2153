"""Rows of the user's data, handed out fresh and in the container that they came in."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import _safe_indexing

from sk_fcft._procedure.arrays import Indices

Params = dict[str, Any]


def count_rows(data: Any) -> int | None:
    """Count the rows of an array, a frame or a sequence; None for anything else."""
    shape = getattr(data, "shape", None)
    if isinstance(shape, tuple):
        return int(shape[0]) if shape else None
    if isinstance(data, str | bytes | Mapping | type) or hasattr(data, "fit"):
        return None
    return len(data) if hasattr(data, "__len__") and hasattr(data, "__getitem__") else None


def fresh(data: Any) -> Any:
    """Copy data for code that may write to it. A container that is not known here is shared."""
    if sparse.issparse(data) or isinstance(data, pd.DataFrame | pd.Series):
        return data.copy()
    if type(data) in (list, tuple):
        nested = len(data) > 0 and isinstance(data[0], list | tuple | dict | np.ndarray)
        return type(data)(map(copy.copy, data) if nested else data)
    if type(data) is dict:
        return {key: fresh(value) for key, value in data.items()}
    if isinstance(data, np.ndarray):
        return copy.copy(data)
    return data.clone() if hasattr(data, "clone") and hasattr(data, "shape") else data


def _take(data: Any, index: Indices | None) -> Any:
    if index is None or data is None:
        return fresh(data)
    if type(data) is np.ndarray:  # scikit-learn takes longer to tell what it is than to copy it.
        return data[index]
    taken = _safe_indexing(data.tocsr() if sparse.issparse(data) else data, index)
    return fresh(taken) if isinstance(taken, list) else taken


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of X and y. Nothing is copied until it is asked for, and then at every call.

    Attributes
    ----------
    X, y
        The whole containers, which nothing may write to.
    size : int
        The number of these rows.
    index : ndarray of int or None
        Their places in X; None for all of X.
    columns : ndarray of int or None
        For a square X of similarities, the places of the training rows.
    """

    X: Any
    y: Any
    size: int
    index: Indices | None = None
    columns: Indices | None = None

    @property
    def places(self) -> Indices:
        """The places of the rows in X."""
        return np.arange(self.size) if self.index is None else self.index

    @property
    def has_flat_target(self) -> bool:
        """Whether y has one dimension."""
        first = self.y[0] if type(self.y) in (list, tuple) and len(self.y) else None
        return np.isscalar(first) or len(getattr(self.y, "shape", ())) == 1

    def features(self) -> Any:
        """Return a copy of these rows of X."""
        if self.columns is None:
            return _take(self.X, self.index)
        if len(getattr(self.X, "shape", ())) != 2 or self.X.shape[0] != self.X.shape[1]:
            raise ValueError("X should be a square kernel matrix, as an array or a sparse matrix.")
        X = self.X if sparse.issparse(self.X) else np.asarray(self.X)
        return X[np.ix_(self.places, self.columns)]

    def target(self) -> Any:
        """Return a copy of these rows of y."""
        return _take(self.y, self.index)

    def take(self, params: Params) -> Params:
        """Return these rows of each parameter that has a value per row of X, and the rest whole."""
        return take_params(params, count_rows(self.X) or 0, self.index)

    def subset(self, positions: Indices) -> "Rows":
        """Return some of these rows."""
        return replace(self, size=len(positions), index=self.places[positions])

    def gathered(self) -> "Rows":
        """Return the same rows in containers of their own, from which copies are cheap."""
        return self if self.index is None else Rows(self.features(), self.target(), self.size)


def take_params(params: Params, n_rows: int, index: Indices | None = None) -> Params:
    """Copy parameters: of those that have `n_rows` values, the ones at `index`."""
    return {
        name: _take(value, index) if count_rows(value) == n_rows else _whole(value)
        for name, value in params.items()
    }


def _whole(value: Any) -> Any:
    # A list or a dict may be there for the candidate to report into.
    return fresh(value) if hasattr(value, "shape") else value
