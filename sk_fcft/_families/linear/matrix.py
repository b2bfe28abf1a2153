"""Chosen rows of X, read in blocks, so that X is neither copied whole nor densified."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sk_fcft._data.memory import weigh
from sk_fcft._procedure.arrays import Floats, Indices

# A dense block, and the margins of its rows, stay in the second-level cache between their uses.
_BLOCK_CELLS = 2**16
_BLOCK_ROWS = 4096
# Up to this many cells, gathering the rows once is cheaper than gathering them at every pass.
SMALL_CELLS = 2**19
_SAMPLE_ROWS = 2048
_ROTATED_CELLS = 2**24


class Matrix:
    """Rows of a dense array or a CSR matrix.

    Parameters
    ----------
    X : ndarray or CSR matrix
        Finite and numeric.
    rows : ndarray of int
        The rows to read.
    like : Matrix, optional
        The training rows whose columns these validation rows are to have.
    single : bool
        Allow large float32 data to be multiplied in single precision.
    rotate : bool
        Allow the columns to be rotated, which only an L1 penalty would notice.

    Notes
    -----
    The optimal weights lie in the span of the training rows. So sparse columns that are empty in
    training are left out, and dense rows that are fewer than their columns are expressed in an
    orthonormal basis of their own. `reduce` and `expand` convert weights.
    """

    def __init__(
        self,
        X: Any,
        rows: Indices,
        like: "Matrix | None" = None,
        *,
        single: bool = True,
        rotate: bool = False,
    ) -> None:
        self.is_sparse = bool(sparse.issparse(X))
        self.n_rows = len(rows)
        self._n_all_features = int(X.shape[1])
        self._used: Indices | slice = slice(None)
        self._basis: Floats | None = None
        if like is not None:
            self._used = like._used
            self._basis = like._basis
        elif self.is_sparse:
            self._used = _used_columns(X, rows)
        elif rotate and len(rows) < X.shape[1] and len(rows) * X.shape[1] <= _ROTATED_CELLS:
            self._basis = np.linalg.qr(X[rows].astype(np.float64).T)[0]
        if self._basis is not None:
            X = X[rows] @ self._basis
            rows = np.arange(len(rows))
        self._X = X
        self._rows = rows
        self.n_features = int(X.shape[1]) if isinstance(self._used, slice) else len(self._used)

        row_cells = max(X.nnz / X.shape[0], 1) if self.is_sparse else self.n_features
        self.is_small = self.n_rows * row_cells <= SMALL_CELLS
        self.dtype: type[np.floating[Any]] = np.float64
        if single and X.dtype == np.float32 and not self.is_small and self._is_near_origin():
            self.dtype = np.float32

        # Each block costs a pass over the weights, so a wide one needs rows enough to repay it.
        if self.is_sparse:
            size = max(_BLOCK_ROWS, int(4 * self.n_features / row_cells))
        else:
            size = int(np.clip(_BLOCK_CELLS // row_cells, 128, _BLOCK_ROWS))
        self._spans = [slice(start, start + size) for start in range(0, self.n_rows, size)]
        keep = self.is_sparse or self.is_small
        self._kept = [self.take(span) for span in self._spans] if keep else None

    @property
    def nbytes(self) -> int:
        """The memory that it holds beyond X."""
        rotated = [] if self._basis is None else [self._basis, self._X]
        return sum(map(weigh, [*(self._kept or []), *rotated]))

    def reduce(self, weights: Floats) -> Floats:
        """Convert rows of weights on the columns of X to weights on the columns here."""
        return weights[:, self._used] if self._basis is None else weights @ self._basis

    def expand(self, weights: Floats) -> Floats:
        """Convert rows of weights on the columns here to weights on the columns of X."""
        if self._basis is not None:
            return weights @ self._basis.T
        expanded = np.zeros((len(weights), self._n_all_features))
        expanded[:, self._used] = weights
        return expanded

    def take(self, positions: Indices | slice) -> Any:
        """Read some of the rows."""
        rows = self._rows[positions]
        if isinstance(positions, slice) and not self.is_sparse and np.all(np.diff(rows) == 1):
            return self._X[rows[0] : rows[-1] + 1].astype(self.dtype, copy=False)
        if not self.is_sparse:
            # `take` is the faster, but would first copy an X that is not contiguous.
            dense = self._X.take(rows, axis=0) if self._X.flags.c_contiguous else self._X[rows]
            return dense.astype(self.dtype, copy=False)
        block = sparse.csr_array(self._X[rows], dtype=self.dtype)
        block.sum_duplicates()
        return block if isinstance(self._used, slice) else block[:, self._used]

    def blocks(self) -> Iterator[tuple[slice, Any]]:
        """Yield each block with the positions of its rows."""
        for number, span in enumerate(self._spans):
            yield span, self.take(span) if self._kept is None else self._kept[number]

    def products(self, weights: Floats) -> Iterator[tuple[slice, Any, Floats]]:
        """Yield each block with its product by `weights`, which has a row per model, as it does."""
        if self.is_sparse:
            by_feature = np.ascontiguousarray(weights.T, dtype=self.dtype)
            for span, block in self.blocks():
                yield span, block, np.ascontiguousarray((block @ by_feature).T)
        else:
            weights = np.ascontiguousarray(weights, dtype=self.dtype)
            for span, block in self.blocks():
                yield span, block, weights @ block.T

    @cached_property
    def mean(self) -> Floats:
        """A point in the middle of the rows: their mean, or for dense rows that of a sample."""
        if self.is_sparse:
            return np.asarray(sum(block.sum(axis=0) for _, block in self.blocks()) / self.n_rows)
        return np.asarray(self._sample.mean(axis=0))

    @property
    def largest_scale(self) -> float:
        """The largest root mean square of a column; for dense rows, in a sample of them."""
        if self.is_sparse:
            return float(np.sqrt(self.spread(np.zeros(self.n_features)).max()))
        with np.errstate(over="ignore"):
            return float(np.sqrt(np.square(self._sample).mean(axis=0).max()))

    def spread(self, centre: Floats) -> Floats:
        """Compute each column's mean squared distance from `centre`."""
        if not self.is_sparse:
            total = sum(np.square(block - centre).sum(axis=0) for _, block in self.blocks())
            return np.asarray(total / self.n_rows)
        squares = sum(block.power(2).sum(axis=0) for _, block in self.blocks()) / self.n_rows
        return np.asarray(np.maximum(squares - centre * (2 * self.mean - centre), 0))

    def squared_distances(self, centre: Floats, scales: Floats | float = 1.0) -> Floats:
        """Compute each row's squared distance from `centre`, its terms weighted by `scales`."""
        scales = np.broadcast_to(scales, centre.shape)
        distances = np.empty(self.n_rows)
        for span, block in self.blocks():
            if self.is_sparse:
                cross = block @ (centre * scales)
                distances[span] = block.power(2) @ scales - 2 * cross + centre**2 @ scales
            else:
                offsets = block - centre
                distances[span] = np.square(offsets, out=offsets) @ scales
        return np.maximum(distances, 0)

    @cached_property
    def leverage(self) -> Floats:
        """How unusual each row is, about 1 for most. Outliers and rare levels score high."""
        tiny = 1e-300 + 1e-24 * self.mean**2
        if self.is_sparse:
            distances = self.squared_distances(
                self.mean, 1 / (self.spread(self.mean) + tiny + 1e-30)
            )
        else:
            # One pass serves: where the sample has missed a rare level, the rows so far have not.
            sampled = self._sample.var(axis=0) + tiny
            total = np.zeros(self.n_features)
            distances = np.empty(self.n_rows)
            for span, block in self.blocks():
                squares = block - self.mean.astype(self.dtype)
                np.square(squares, out=squares)
                total += np.ones(len(squares), self.dtype) @ squares
                distances[span] = squares @ (1 / np.maximum(sampled, total / self.n_rows))
        return np.asarray(0.5 + 0.5 * distances / max(distances.mean(), 1e-300))

    def gram(self, positions: Indices, weights: Floats, centre: Floats) -> Floats:
        """Sum weight · v·vᵀ over some rows, v being (row - centre, 1), in double precision."""
        width = self.n_features
        gram = np.zeros((width + 1, width + 1))
        size = _BLOCK_ROWS * 16 if self.is_sparse else max(512, _BLOCK_CELLS // width)
        for start in range(0, len(positions), size):
            block = self.take(positions[start : start + size])
            roots = np.sqrt(weights[start : start + size], dtype=np.float64)
            if self.is_sparse:
                block = block.astype(np.float64, copy=False)
                block.data *= np.repeat(roots, np.diff(block.indptr))
                product = (block.T @ block).tocoo()
                gram[product.row, product.col] += product.data
            else:
                block = block - centre
                block *= roots[:, np.newaxis]
                gram[:-1, :-1] += block.T @ block
            gram[-1, :-1] += roots @ block
        gram[-1, -1] = weights.sum(dtype=np.float64)
        if self.is_sparse:
            shift = np.outer(centre, gram[-1, :-1] - 0.5 * gram[-1, -1] * centre)
            gram[:-1, :-1] -= shift + shift.T
            gram[-1, :-1] -= gram[-1, -1] * centre
        gram[:-1, -1] = gram[-1, :-1]
        return gram

    @cached_property
    def _sample(self) -> Floats:
        stride = max(1, self.n_rows // min(_SAMPLE_ROWS, 1 + SMALL_CELLS // self.n_features))
        return np.asarray(self._X[self._rows[::stride]], dtype=np.float64)

    def _is_near_origin(self) -> bool:
        """Return whether no column has an offset that would swamp its variation in float32."""
        if self.is_sparse:
            return True
        return bool(np.all(np.abs(self.mean) <= 10 * np.maximum(self._sample.std(axis=0), 1)))


def _used_columns(X: Any, rows: Indices) -> Indices | slice:
    chosen = np.zeros(X.shape[0], dtype=bool)
    chosen[rows] = True
    used = np.zeros(X.shape[1], dtype=bool)
    used[X.indices[np.repeat(chosen, np.diff(X.indptr))]] = True
    return np.flatnonzero(used) if used.any() and not used.all() else slice(None)
