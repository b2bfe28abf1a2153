"""Give every block of a Dask DataFrame the dtypes that the gathered frame would have.

Blocks that were written apart have categories of their own. Joining those loses the dtype, and one
code can stand for another level in each block.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._stream.collections import blocks_of, compute, is_array, is_collection, task

# By the place of the column, since names can repeat.
Dtypes = dict[int, Any]


def common_dtypes(X: Any, X_val: Any = None) -> Dtypes:
    """Return the dtypes of a Dask DataFrame or Series, with the categories of all its blocks.

    Levels that only `X_val` has come last. For anything else there is nothing to give.
    """
    if not is_collection(X) or is_array(X):
        return {}
    dtypes = dict(enumerate(_as_frame(X).dtypes))
    places = [place for place, dtype in dtypes.items() if isinstance(dtype, pd.CategoricalDtype)]
    if places:
        found = _categories(X, places)
        if hasattr(X_val, "dtypes"):
            found += _categories(X_val, places)
        for column, place in enumerate(places):
            dtypes[place] = _union([own[column] for own in found], dtypes[place].ordered)
    return dtypes


def with_dtypes(dtypes: Dtypes, block: Any) -> Any:
    """Convert the columns of a block, as far as that loses nothing."""
    if not dtypes or not isinstance(block, pd.DataFrame | pd.Series):
        return block
    if isinstance(block, pd.Series):
        return _converted(block, dtypes[0])
    block = block.copy(deep=False)
    for place, dtype in enumerate(block.dtypes):
        # Categories in another order compare equal, though their codes differ.
        if dtype != dtypes.get(place, dtype) or isinstance(dtype, pd.CategoricalDtype):
            block.isetitem(place, _converted(block.iloc[:, place], dtypes.get(place, dtype)))
    return block


def _converted(column: pd.Series, dtype: Any) -> pd.Series:
    if isinstance(dtype, pd.CategoricalDtype):
        return column.astype("category").cat.set_categories(dtype.categories, ordered=dtype.ordered)
    if isinstance(dtype, np.dtype) and isinstance(column.dtype, np.dtype):
        is_precision = dtype.kind == column.dtype.kind == "f"
        return column.astype(dtype) if is_precision or np.can_cast(column.dtype, dtype) else column
    with suppress(TypeError, ValueError):
        return column.astype(dtype)
    return column


def _as_frame(X: Any) -> Any:
    return X.to_frame() if X.ndim == 1 else X


def _categories(X: Any, places: list[int]) -> list[list[pd.Index]]:
    """Return the categories of some columns in each block. Only those columns are read."""
    frame = _as_frame(X).iloc[:, places]
    if not is_collection(frame):
        return [_categories_in(frame)]
    columns = [frame.iloc[:, place] for place in range(len(places))]
    if all(isinstance(own.dtype, pd.CategoricalDtype) and own.cat.known for own in columns):
        return [[dtype.categories for dtype in frame.dtypes]]
    return list(compute(*map(task(_categories_in), blocks_of(frame, optimized=True))))


def _categories_in(frame: pd.DataFrame) -> list[pd.Index]:
    columns = (column.astype("category") for _, column in frame.items())
    return [column.cat.categories[: None if len(frame) else 0] for column in columns]


def _union(found: Sequence[pd.Index], ordered: bool) -> pd.CategoricalDtype:
    """List the levels as they first appear, as gathering does. Ordered ones keep their order."""
    first, *others = [own for own in found if len(own)] or found
    levels = first.append(others).unique()
    if ordered:
        if len(longest := max(found, key=len)) < len(levels):
            raise ValueError(
                f"No block has all the levels {levels.tolist()} of an ordered categorical column, "
                "so their order is not known. Give the column one CategoricalDtype."
            )
        levels = longest
    return pd.CategoricalDtype(levels, ordered)
