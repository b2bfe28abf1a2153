"""The kernel matrices of one fold, from one matrix of products."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import ddot

from sk_fcft._families.fold import Fold
from sk_fcft._families.table import Table
from sk_fcft._procedure.arrays import Floats

# A matrix of this many rows takes 128 MB. There are up to four: the products of all the rows, the
# distances of a fold, one kernel, and the powers that a polynomial kernel is made from.
MOST_ROWS = 4096
# ‖x‖² + ‖z‖² - 2 x·z loses digits in proportion to ‖x‖². Beyond this gamma · ‖x‖², libsvm's own
# rounding can decide its solution.
_MOST_EXPONENT = 1e6
# So can ours decide how rows are ranked, if ‖x‖² is this many times the variance of the rows.
_MOST_OFFSET = 1e5
# Beyond this a polynomial kernel has no digits left for small values, and may overflow.
_MOST_VALUE = 1e12
# With up to this many columns, to multiply again is quicker than to gather the products.
_MOST_NARROW = 64


class Kernel(NamedTuple):
    """A kernel function, with 0 for each parameter that it ignores."""

    name: str
    gamma: Any = 0
    degree: int = 0
    coef0: float = 0


class Products:
    """The products of a fold's training rows with each other, and with the rows to predict."""

    def __init__(self, fold: Fold) -> None:
        self.table = table = Table(fold, np.float64)
        self._blocks = dict[tuple[bool, bool], Floats]()
        self._places = fold.train.places, fold.held_out_features.places
        # libsvm keeps the diagonal in double precision, so its steps repeat only if that is equal
        # to the last bit. It rounds the other entries to single precision.
        self._squares = np.array([ddot(row, row) for row in np.ascontiguousarray(table.X)])
        self._is_offset = self._squares.max() > _MOST_OFFSET * table.X.var(axis=0).sum()
        self._whole = None
        whole = table.whole
        if whole is not None and len(whole) <= MOST_ROWS and whole.shape[1] > _MOST_NARROW:
            self._whole = fold.share("products", lambda: whole @ whole.T)
        self.nbytes = table.nbytes + 8 * len(table.X) * (len(table.X) + len(table.held_out))

    def resolved(self, kernel: Kernel) -> Kernel:
        """Return the kernel with gamma as a number."""
        X = self.table.X
        if not isinstance(kernel.gamma, str):
            return kernel
        scale = X.shape[1] * (np.ascontiguousarray(X).var() if kernel.gamma == "scale" else 1)
        return kernel._replace(gamma=1.0 / scale if scale else 1.0)

    def is_accurate(self, kernel: Kernel) -> bool:
        """Return whether the values of a resolved kernel are libsvm's own, in single precision."""
        largest = float(self._squares.max()) * (kernel.gamma or 1)
        if self._is_offset:
            return False
        if kernel.name == "poly":
            return bool(largest + abs(kernel.coef0) < _MOST_VALUE ** (1 / max(kernel.degree, 1)))
        return kernel.name != "sigmoid" and largest < _MOST_EXPONENT

    def matrix(self, kernel: Kernel, X: Floats | None = None) -> Floats:
        """Return the kernel between X and the training rows; by default, among those."""
        is_rbf = kernel.name == "rbf"
        key = (is_rbf, X is None)
        is_kept = X is None or X is self.table.held_out
        values = self._blocks.get(key) if is_kept else None
        if values is None:
            values = self._block(X, is_rbf)
            if is_kept:  # Either the distances are kept, or the products.
                self._blocks = {k: v for k, v in self._blocks.items() if k[0] == is_rbf} | {
                    key: values
                }
        if kernel.name == "linear":
            return values
        values = values * (-kernel.gamma if is_rbf else kernel.gamma)
        if not is_rbf:
            return _power(np.add(values, kernel.coef0, out=values), kernel.degree)
        with np.errstate(under="ignore"):
            return np.asarray(np.exp(values, out=values))

    def _block(self, X: Floats | None, as_distances: bool) -> Floats:
        train = self.table.X
        squares = self._squares
        if self._whole is not None and (X is None or X is self.table.held_out):
            values = self._whole[self._places[X is not None]].take(self._places[0], axis=1)
        else:
            values = (train.copy() if X is None else X) @ train.T
        if X is None:
            np.fill_diagonal(values, squares)
        if as_distances:
            values *= -2
            values += squares
            values += (squares if X is None else np.einsum("ij,ij->i", X, X))[:, np.newaxis]
        return np.asarray(values)


def _power(base: Floats, degree: int) -> Floats:
    """Raise to a power by repeated squaring, which rounds as libsvm does."""
    result = np.ones_like(base)
    while degree:
        if degree % 2:
            result *= base
        if degree := degree // 2:
            base *= base
    return result
