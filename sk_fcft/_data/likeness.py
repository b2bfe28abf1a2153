"""Tell, before any training, whether the splits pass for draws from one population of rows."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import fdtrc
from scipy.stats import rankdata

from sk_fcft._data.dataset import Dataset
from sk_fcft._data.rows import Rows
from sk_fcft._procedure.arrays import Floats, Indices

# Training sets that differ more than this, as a time series' do, give different models.
_MOST_SIZE_RATIO = 1.25
# A false alarm only costs time. It is this likely for rows in a random order.
_FALSE_ALARM = 0.005
# Enough of the data to show a drift that would matter, at a cost that no search would notice.
_MOST_ROWS = 2000
_MOST_COLUMNS = 64
_MOST_SPLITS = 10


def are_alike(dataset: Dataset) -> bool:
    """Compare the splits' sizes, and the mean ranks of y and of X in their validation rows."""
    sizes = [dataset.train(number).size for number in dataset.splits]
    if max(sizes) > _MOST_SIZE_RATIO * min(sizes):
        return False
    numbers = list(dataset.splits)[:: -(-len(sizes) // _MOST_SPLITS)]
    places = []
    labels = []
    row_groups = []
    for label, number in enumerate(numbers):
        rows = dataset.validation(number)
        chosen = slice(None, None, -(-rows.size // _MOST_ROWS))
        places.append(rows.places[chosen])
        row_groups.append(dataset.splits[number].row_groups[chosen])
        labels.append(np.full(len(row_groups[-1]), label))
    sample = dataset.rows.subset(np.concatenate(places))
    ranks = np.array([_ranks(column) for column in _columns(sample)])
    splits = np.concatenate(labels)
    cells, places_in_cells = np.unique(
        np.concatenate(row_groups) * len(numbers) + splits, return_inverse=True
    )
    if len(ranks) == 0 or len(cells) <= len(numbers):
        return True
    if len(cells) < len(splits):  # A group counts once.
        ranks = _means(ranks, places_in_cells)
        splits = cells % len(numbers)
    # One analysis of variance for each column.
    ranks -= ranks.mean(axis=1, keepdims=True)
    between = np.square(_means(ranks, splits)) @ np.bincount(splits)
    within = np.einsum("ij,ij->i", ranks, ranks) - between
    df = len(numbers) - 1, len(cells) - len(numbers)
    ratio = float((between / (np.abs(within) + 1e-9)).max()) * df[1] / df[0]
    return bool(fdtrc(*df, ratio) * len(ranks) > _FALSE_ALARM)


def _ranks(column: Floats) -> Floats:
    """Rank values, those that are missing last. Two values need no sorting to stand for ranks."""
    column = np.where(np.isnan(column), np.inf, column)
    highest = column == column.max()
    is_binary = np.all(highest | (column == column.min()))
    return np.asarray(highest if is_binary else rankdata(column), dtype=float)


def _means(columns: Floats, labels: Indices) -> Floats:
    sums = np.array([np.bincount(labels, column) for column in columns])
    return np.asarray(sums / np.bincount(labels))


def _columns(rows: Rows) -> Iterator[Floats]:
    for data in (rows.y, rows.X):
        if data is not None:
            with suppress(Exception):  # A container that cannot be read here shows nothing.
                yield from _as_numbers(
                    _narrowed(Rows(X=data, y=None, size=rows.size, index=rows.index)), rows.places
                )


def _narrowed(rows: Rows) -> pd.DataFrame:
    """Return the rows as a table of a few columns, spread over all."""
    shape: Any = getattr(rows.X, "shape", ())
    stride = -(-shape[1] // _MOST_COLUMNS) if len(shape) == 2 else 1
    if sparse.issparse(rows.X):  # Each column is nearly empty, so neighbours are added up.
        own = rows.features().tocsr()
        parts = own.data.astype(float), own.indices // stride, own.indptr
        return pd.DataFrame(sparse.csr_array(parts, (rows.size, -(-shape[1] // stride))).toarray())
    if isinstance(rows.X, np.ndarray) and len(shape) == 2:
        return pd.DataFrame(rows.X[:, ::stride][rows.places])
    data: Any = rows.features()
    table = (
        data
        if isinstance(data, pd.DataFrame)
        else pd.DataFrame(np.asarray(data, dtype=object).reshape(rows.size, -1))
    )
    return table.iloc[:, :: -(-table.shape[1] // _MOST_COLUMNS)].infer_objects()


def _as_numbers(table: pd.DataFrame, places: Indices) -> Iterator[Floats]:
    for _, column in table.items():
        if column.dtype.kind in "biufmM":
            values = (column.rank() if column.dtype.kind in "mM" else column).to_numpy(
                dtype=float, na_value=np.nan
            )
            # A column that numbers the rows differs between blocks of them, whatever they hold.
            if not np.array_equal(values - values[0], places - places[0]):
                yield values
            continue
        text = column.astype(str).fillna("")
        # Categories are ranked by their spelling, and free text by its length too.
        yield pd.factorize(text, sort=True)[0].astype(float)
        yield text.str.len().to_numpy(dtype=float)
