"""Running sums of paired samples."""

import numpy as np

from sk_fcft._procedure.arrays import Floats, Mask

_MOST_KEPT_ROWS = 4096
_MOST_KEPT_CELLS = 2**20


def _paired(products: Floats) -> Floats:
    """Turn sums of products of columns into sums of squares of their differences."""
    own = np.diag(products)
    return np.maximum(own[:, np.newaxis] + own - 2 * products, 0)


class Tally:
    """What the samples so far show of each system, and of each pair.

    Parameters
    ----------
    first : ndarray of shape (n_first, n_systems)
        The first samples.

    Attributes
    ----------
    n, mean, lowest, highest
        The number of samples, and each system's summaries of them.
    kept : ndarray
        The earliest samples, as many as are worth looking at.
    first_variance : ndarray of shape (n_systems, n_systems)
        The variance of each pair's differences in the first samples.
    squares : ndarray of shape (n_systems, n_systems)
        Their squared distances from their mean before each block; in the first, from its own.
    """

    def __init__(self, first: Floats) -> None:
        self.n = len(first)
        self.kept = first
        self.mean = self.first_mean = first.mean(axis=0)
        self.lowest = first.min(axis=0)
        self.highest = first.max(axis=0)
        centred = first - self.mean
        self._products = centred.T @ centred
        self.first_variance = self.squares / max(self.n - 1, 1)

    @property
    def squares(self) -> Floats:
        return _paired(self._products)

    @property
    def variance(self) -> Floats:
        """Each system's own."""
        return np.asarray(np.diag(self._products) / max(self.n - 1, 1))

    @property
    def size(self) -> Floats:
        """The largest magnitude of each system's samples."""
        return np.asarray(np.maximum(np.abs(self.lowest), np.abs(self.highest)))

    def add(self, block: Floats) -> None:
        """Take in more samples."""
        centred = block - self.mean
        self._products = self._products + centred.T @ centred
        self.n += len(block)
        self.mean = self.mean + centred.sum(axis=0) / self.n
        self.lowest = np.minimum(self.lowest, block.min(axis=0))
        self.highest = np.maximum(self.highest, block.max(axis=0))
        room = min(_MOST_KEPT_ROWS, _MOST_KEPT_CELLS // block.shape[1]) - len(self.kept)
        if room > 0:
            self.kept = np.vstack([self.kept, block[:room]])

    def keep(self, systems: Mask) -> None:
        """Forget the other systems."""
        pairs = np.ix_(systems, systems)
        self._products = self._products[pairs]
        self.first_variance = self.first_variance[pairs]
        self.mean = self.mean[systems]
        self.first_mean = self.first_mean[systems]
        self.lowest = self.lowest[systems]
        self.highest = self.highest[systems]
        self.kept = self.kept[:, systems]
