"""Rows of the user's data, whatever holds them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, check_array

from sk_fcft._procedure.arrays import Indices


def count_rows(data: Any) -> int | None:
    """Count the rows of an array, a frame or a list; None for anything else."""
    shape = getattr(data, "shape", None)
    if isinstance(shape, tuple):
        return int(shape[0]) if shape else None
    return len(data) if isinstance(data, list | tuple) else None


def take_params(params: dict[str, Any], n_rows: int, index: Indices) -> dict[str, Any]:
    """Take some rows of each parameter that has a value per row."""
    return {
        name: _safe_indexing(value, index) if count_rows(value) == n_rows else value
        for name, value in params.items()
    }


@dataclass(eq=False)
class Table:
    """A feature table as it was given, which is converted to numbers at most once."""

    given: Any

    @cached_property
    def numeric(self) -> Any:
        """The table as a finite array or CSR matrix. Arrays, memory-mapped too, are not copied."""
        return check_array(self.given, accept_sparse="csr", input_name="X")

    @property
    def weight_dtype(self) -> Any:
        """The type that scikit-learn gives the weights of a linear model of this table."""
        return np.float32 if self.numeric.dtype == np.float32 else np.float64


@dataclass(eq=False)
class Rows:
    """Some rows of a table, which are copied out only when they are asked for.

    `columns` is for a square table of similarities, whose columns are the training rows.
    """

    table: Table
    index: Indices
    columns: Indices | None = None
    whole: bool = field(default=False, kw_only=True)

    @classmethod
    def all_of(cls, X: Any) -> "Rows":
        """Take every row of `X`."""
        return cls(Table(X), np.arange(count_rows(X) or 0), whole=True)

    @cached_property
    def values(self) -> Any:
        """The rows, in the kind of container that they came in."""
        if self.whole:
            return self.table.given
        taken = _safe_indexing(self.table.given, self.index)
        if self.columns is None:
            return taken
        return _safe_indexing(
            taken if sparse.issparse(taken) else np.asarray(taken), self.columns, axis=1
        )
