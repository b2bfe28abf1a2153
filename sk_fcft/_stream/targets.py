"""What one reading of y alone shows: the number of rows, the classes, and whether it is sorted."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.rows import count_rows
from sk_fcft._stream.collections import block_sizes, blocks_of, compute, is_collection, task

# y counts as sorted if neighbouring rows differ by under this share of what random ones do.
_SORTED = 0.5
_MOST_CLASSES = 100_000


@dataclass(frozen=True)
class TargetSummary:
    """A summary of y.

    Attributes
    ----------
    counts : dict
        The rows of each class. It is empty without classes.
    sizes : tuple of int
        The rows of each block. Older releases of Dask join some blocks of a DataFrame first.
    """

    n_rows: int
    counts: dict[Any, int]
    is_sorted: bool
    sizes: tuple[int, ...]

    @property
    def is_even(self) -> bool:
        """Whether the sizes of the blocks that have rows deviate by less than their mean."""
        sizes = np.array([size for size in self.sizes if size])
        return bool(sizes.std() < sizes.mean())

    @property
    def classes(self) -> Any:
        """The classes, in order."""
        return np.array(sorted(self.counts))


def survey(X: Any, y: Any, *, has_classes: bool) -> TargetSummary:
    """Summarise y where its blocks are. Without y, count the rows of X."""
    summarise = _of_nothing if y is None else _of_classes if has_classes else _of_numbers
    if is_collection(data := X if y is None else y):
        parts = compute(*map(task(summarise), blocks_of(data, optimized=True)))
    else:
        parts = (summarise(data),)
    sizes, steps = np.array([part[:2] for part in parts]).T
    if (n_rows := int(sizes.sum())) == 0:
        raise ValueError("X has 0 samples.")
    counts: Counter[Any] = Counter()
    if summarise is _of_classes:
        for part in parts:
            counts.update(part[2])
        at_random = 1 - sum((count / n_rows) ** 2 for count in counts.values())
    else:
        means, variances = np.array([part[2] for part in parts]).T
        at_random = 2 * sizes @ (variances + (means - sizes @ means / n_rows) ** 2) / n_rows
    is_sorted = bool(steps.sum() / n_rows < _SORTED * at_random)
    return TargetSummary(
        n_rows,
        counts=dict(counts),
        is_sorted=is_sorted,
        sizes=block_sizes(X) or tuple(map(int, sizes)),
    )


def _of_nothing(X: Any) -> tuple[int, float, tuple[float, float]]:
    return count_rows(X) or 0, 0.0, (0.0, 0.0)


def _of_classes(y: Any) -> tuple[int, float, dict[Any, int]]:
    """Return the rows, the changes of class from one row to the next, and the classes' counts."""
    y = np.asarray(y)
    if y.shape[1:] not in ((), (1,)):
        raise ValueError(f"A streamed classifier needs one class per row; y has {y.shape[1:]}.")
    codes, classes = pd.factorize(y.ravel())
    if (codes < 0).any():
        raise ValueError("y has missing values. Drop those rows first.")
    if len(classes) > _MOST_CLASSES or (y.dtype.kind == "f" and (classes % 1).any()):
        raise ValueError("Unknown label type: y is continuous, but the candidates are classifiers.")
    counts = dict(zip(classes.tolist(), np.bincount(codes).tolist(), strict=True))
    return len(y), float(np.count_nonzero(np.diff(codes))), counts


def _of_numbers(y: Any) -> tuple[int, float, tuple[float, float]]:
    """Give the rows, the squared steps from one row to the next, and the mean and the variance."""
    if (y := np.asarray(y)).size == 0 or y.dtype.kind not in "biuf":
        return len(y), 0.0, (0.0, 0.0)
    y = y.reshape(len(y), -1)[:, 0].astype(float)
    return len(y), float(np.square(np.diff(y)).sum()), (y.mean(), y.var())
