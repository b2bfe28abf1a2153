"""Rows of X with their targets and weights, as a worker holds them."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sk_fcft._data.inputs import check_features, check_length, check_target, per_row
from sk_fcft._data.memory import weigh
from sk_fcft._data.rows import Rows, count_rows
from sk_fcft._stream.collections import block_sizes, blocks_of, is_array, is_collection, task
from sk_fcft._stream.dtypes import Dtypes, with_dtypes


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows. `y` and `weights` may be None. Nothing may write to any of them."""

    X: Any
    y: Any
    weights: Any

    @property
    def size(self) -> int:
        """The number of rows."""
        return count_rows(self.X) or 0

    @property
    def rows(self) -> Rows:
        """The same rows, in the form that scorers take."""
        return Rows(self.X, self.y, self.size)

    @property
    def has_weight(self) -> bool:
        """Whether there is anything to learn from, or to score."""
        return self.size > 0 and (self.weights is None or bool(np.any(self.weights)))

    def take(self, places: Any) -> "Block":
        """Give some of the rows: a copy for an array of places, and perhaps a view for a slice."""
        return Block(*(_take(array, places) for array in (self.X, self.y, self.weights)))

    def __sizeof__(self) -> int:
        """Tell Dask the size, so that it sends models to blocks and not blocks to models."""
        return sum(weigh(array) for array in (self.X, self.y, self.weights))


def _take(data: Any, places: Any) -> Any:
    if isinstance(data, list):
        return [data[place] for place in np.arange(len(data))[places]]
    return None if data is None else getattr(data, "iloc", data)[places]


def joined(*blocks: Block) -> Block:
    """Put blocks together."""
    blocks = tuple(block for block in blocks if block.size) or blocks[:1]
    parts = zip(*((block.X, block.y, block.weights) for block in blocks), strict=True)
    return blocks[0] if len(blocks) == 1 else Block(*map(_concatenated, parts))


def _concatenated(parts: Any) -> Any:
    if isinstance(parts[0], pd.DataFrame | pd.Series):
        return pd.concat(parts)
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts, "csr")
    return None if parts[0] is None else np.concatenate(parts)


def delayed_blocks(X: Any, y: Any, weights: Any, dtypes: Dtypes, suffix: str = "") -> list[Any]:
    """Return a Delayed for each `Block` of X. Data in memory are one block."""
    if not is_collection(X):
        return [task(_checked, None, dtypes, suffix, X, y, weights)()]
    blocks = blocks_of(X)
    others = [
        _matching(values, X, n_blocks=len(blocks), name=name + suffix)
        for name, values in (("y", y), ("sample_weight", weights))
    ]
    check = task(_checked, X.dtype if is_array(X) else None, dtypes, suffix)
    return [check(*parts) for parts in zip(blocks, *others, strict=True)]


def _matching(values: Any, X: Any, n_blocks: int, name: str) -> list[Any]:
    """Divide values as the rows of X are divided."""
    if values is None or np.isscalar(values):
        return [values] * n_blocks
    sizes = block_sizes(X)
    if sizes and (not is_collection(values) or block_sizes(values)):
        check_length(values, X, name)
        if not is_collection(values):
            values = import_module("dask.array").from_array(np.asarray(values), chunks=-1)
        values = values.rechunk({0: sizes})
    if not is_collection(values) or len(blocks := blocks_of(values)) != n_blocks:
        raise ValueError(
            f"{name} must be a Dask collection with the same {n_blocks} blocks as X. Take both "
            "from one DataFrame, without .values, or make them arrays and call "
            "compute_chunk_sizes() on each."
        )
    return blocks


def _checked(dtype: Any, dtypes: Dtypes, suffix: str, X: Any, y: Any, weights: Any) -> Block:
    if y is not None:
        check_length(y, X, f"y{suffix}")
    if weights is not None:
        weights = per_row(weights, X, f"sample_weight{suffix}")
    if count_rows(X) == 0:
        return Block(X, y, weights)
    # `partial_fit` refuses a change of precision between calls.
    if dtype is not None and dtype.kind == "f" and X.dtype != dtype:
        X = X.astype(dtype)
    X = check_features(with_dtypes(dtypes, X), f"X{suffix}")
    return Block(X, check_target(y, X), None if weights is None else np.asarray(weights))
