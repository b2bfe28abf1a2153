"""The only caller of the compiled code, which trusts the shapes and the indices checked here."""

from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs

from sk_fcft._families.sgd.settings import SGDSettings
from sk_fcft._procedure.arrays import Floats, Indices, Mask

try:
    _compiled: Any = import_module("sk_fcft._families.sgd._kernel")
except ImportError:
    _compiled = None

# The numbers of lanes that this CPU can train at once. Without the kernel there are none.
WIDTHS = [width for width in (2, 4, 8) if _compiled and width <= _compiled.most_lanes()]
_CACHE_LINE = 64
_EXAMPLE = np.dtype([("row", np.int64), ("target", float), ("weight", float)])
_NOTHING = np.empty(0)


def widths_for(n_lanes: int) -> list[int]:
    """Give the widths of the vectors that hold so many lanes: the widest, and one for the rest."""
    n_full, rest = divmod(n_lanes, WIDTHS[-1])
    return [WIDTHS[-1]] * n_full + [width for width in WIDTHS if 0 < rest <= width][:1]


class KernelProgress(NamedTuple):
    """The numbers that one lane carries from row to row, in the order of compiled/epoch.h.

    Attributes
    ----------
    time : float
        One more than the rows visited.
    rate : float
        The learning rate, unless the schedule computes it from the time.
    scale : float
        The weights are this multiple of the stored ones.
    l1_total : float
        The L1 penalty that any weight could have had so far.
    average_share, average_divisor : float
        The averaged weights are (averages + share · stored weights) / divisor.
    loss_sum, objective_sum : float
        Over the last epoch: the loss, and the loss with the penalty.
    overflow : float
        0, or NaN once a weight is not finite.
    """

    time: float = 1.0
    rate: float = 0.0
    scale: float = 1.0
    intercept: float = 0.0
    l1_total: float = 0.0
    squared_norm: float = 0.0
    absolute_norm: float = 0.0
    average_intercept: float = 0.0
    average_share: float = 0.0
    average_divisor: float = 1.0
    loss_sum: float = 0.0
    objective_sum: float = 0.0
    overflow: float = 0.0


class Lane(NamedTuple):
    """One linear model in training. An array that is None is all 0, or is not needed.

    Attributes
    ----------
    weights, penalties, averages : ndarray of shape (n_columns,)
        The stored weights, the L1 penalty that each has had, and the sums for averaging.
    """

    settings: SGDSettings
    progress: KernelProgress
    weights: Floats | None = None
    penalties: Floats | None = None
    averages: Floats | None = None


class KernelMatrix:
    """A dense or CSR matrix of floats, in the kernel's form. It is copied only if it must be.

    Attributes
    ----------
    used : ndarray or None
        The columns that have weights, if that is not all. The others are empty, as most hashed
        columns are, and their weights stay 0.
    n_rows, n_columns : int
        Its shape, without the columns that are not used.

    Raises
    ------
    ValueError
        If an index is out of its range.
    """

    def __init__(self, X: Any) -> None:
        self.n_rows, self.n_columns = X.shape
        self._n_all_columns = self.n_columns
        self.dtype = X.dtype
        self.is_sparse = sparse.issparse(X)
        self.used: Indices | None = None
        if X.dtype not in (np.float32, np.float64) or (self.is_sparse and X.format != "csr"):
            raise ValueError("X is neither an array of floats nor a CSR matrix of them.")
        values = np.require(X.data if self.is_sparse else X, requirements=["C", "A"])
        if not self.is_sparse:
            self.arrays = values, _NOTHING, _NOTHING
            return
        starts = np.array(X.indptr)
        columns = np.require(X.indices, requirements=["C", "A"])
        if not starts.dtype == columns.dtype == np.int32:
            raise ValueError("X has indices of 64 bits.")
        is_ordered = starts.shape == (self.n_rows + 1,) and (np.diff(starts, prepend=0) >= 0).all()
        if not (is_ordered and starts[-1] <= min(values.size, columns.size)):
            raise ValueError("The index pointers of X are damaged.")
        _check_range(columns, self.n_columns, "column")
        is_used = np.zeros(self.n_columns, dtype=bool)
        is_used[columns] = True
        if 0 < 2 * is_used.sum() < self.n_columns:
            self.used = np.flatnonzero(is_used)
            self.n_columns = len(self.used)
            columns = (np.cumsum(is_used, dtype=np.int32) - 1)[columns]
        self.arrays = values, columns, starts

    @cached_property
    def is_fused(self) -> Mask:
        """For each column, whether BLAS computes a·x + y there with one rounding, and not two.

        Averaged SGD calls BLAS for terms that can nearly cancel, so the difference can be large.
        """
        small = 2.0 ** -(np.finfo(self.dtype).nmant // 2 + 2)
        x = np.full(self._n_all_columns, 1 + small, self.dtype)
        y = np.full(self._n_all_columns, -1 - 2 * small, self.dtype)
        is_fused: Mask = get_blas_funcs("axpy", dtype=self.dtype)(x, y, a=1 + small) != 0
        return is_fused if self.used is None else is_fused[self.used]


class Visits:
    """Training rows, in the order of the latest epoch.

    Parameters
    ----------
    rows, targets, weights : ndarray of shape (n_rows,)
        Their places in the matrix, and their numbers.
    set_aside : ndarray of bool or None
        Those that are shuffled with the others, but are not trained on.
    seed : int or None
        That of the shuffle, which scikit-learn applies again before every epoch; None for none.
    """

    def __init__(
        self,
        matrix: KernelMatrix,
        rows: Indices,
        targets: Floats,
        weights: Floats,
        *,
        set_aside: Mask | None = None,
        seed: int | None = None,
    ) -> None:
        if not (rows.ndim == 1 and rows.shape == targets.shape == weights.shape):
            raise ValueError("There must be one target and one weight for each row.")
        _check_range(rows, matrix.n_rows, "row")
        self.matrix = matrix
        self._examples = np.empty(len(rows), _EXAMPLE)
        self._examples["row"] = rows if set_aside is None else np.where(set_aside, -1, rows)
        self._examples["target"] = targets
        self._examples["weight"] = weights
        self._order = np.arange(len(rows), dtype=np.int64)
        self._shuffle = self._order.copy()
        if seed is not None:
            _compiled.shuffle(self._shuffle, seed)

    @property
    def arrays(self) -> tuple[Any, ...]:
        """The kernel's arguments for the data."""
        return *self.matrix.arrays, self._examples, self._order

    def move_on(self, n_epochs: int) -> None:
        """Go to the order of a later epoch, by repeated squaring of the shuffle."""
        shuffle = self._shuffle
        while n_epochs:
            n_epochs, is_odd = divmod(n_epochs, 2)
            self._order = self._order.take(shuffle) if is_odd else self._order
            shuffle = shuffle.take(shuffle) if n_epochs else shuffle


class Pack:
    """Lanes side by side, in the narrowest vector that holds them."""

    def __init__(self, lanes: Sequence[Lane], n_columns: int) -> None:
        self._own_settings = [lane.settings for lane in lanes]
        self._n_columns = n_columns
        (self._width,) = widths_for(len(lanes))
        n_idle = self._width - len(lanes)
        progress = [lane.progress for lane in lanes] + [KernelProgress()] * n_idle
        has_l1 = any(own.l1_share for own in self._own_settings)
        has_average = any(own.averaging_start for own in self._own_settings)
        self._settings = self._side_by_side(self._own_settings, len(SGDSettings._fields))
        self._progress = self._side_by_side(progress, len(KernelProgress._fields))
        self._weights = self._side_by_side([lane.weights for lane in lanes], n_columns)
        self._penalties = self._side_by_side([lane.penalties for lane in lanes], n_columns * has_l1)
        self._averages = self._side_by_side(
            [lane.averages for lane in lanes], n_columns * has_average
        )

    def run_epoch(self, visits: Visits) -> list[KernelProgress]:
        """Train every lane for one epoch, and give where each then stands."""
        matrix = visits.matrix
        if matrix.n_columns != self._n_columns:
            raise ValueError(f"X has {matrix.n_columns} columns, and not {self._n_columns}.")
        _compiled.run_epoch(
            self._width,
            WIDTHS[-1],
            matrix.dtype == np.float32,
            *visits.arrays,
            self._settings,
            self._progress,
            self._weights,
            self._penalties,
            self._averages,
            matrix.is_fused if self._averages.size else _NOTHING,
        )
        return list(map(KernelProgress._make, self._progress.T.tolist()))

    def weights(self, place: int) -> Floats:
        """Return a view of a lane's stored weights."""
        return self._weights[:, place]

    def set_rate(self, place: int, rate: float) -> None:
        """Change a lane's learning rate."""
        self._progress[KernelProgress._fields.index("rate"), place] = rate

    def take(self, place: int) -> Lane:
        """Return a copy of a lane, and leave its place idle."""
        settings = self._own_settings[place]
        self._settings[:, place] = 0
        return Lane(
            settings,
            KernelProgress._make(self._progress[:, place].tolist()),
            weights=self._weights[:, place].copy(),
            penalties=self._penalties[:, place].copy() if settings.l1_share else None,
            averages=self._averages[:, place].copy() if settings.averaging_start else None,
        )

    def _side_by_side(self, columns: Sequence[Any], length: int) -> Floats:
        """Make an array with a column for each lane, whose rows do not straddle cache lines."""
        if length == 0:
            return _NOTHING
        memory = np.zeros(length * self._width + _CACHE_LINE // 8)
        start = -memory.ctypes.data % _CACHE_LINE // 8
        array = memory[start : start + length * self._width].reshape(length, self._width)
        for place, column in enumerate(columns):
            if column is not None:
                array[:, place] = column
        return array


def _check_range(indices: Indices, size: int, what: str) -> None:
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise ValueError(f"A {what} index is outside the {size} {what}s of X.")
