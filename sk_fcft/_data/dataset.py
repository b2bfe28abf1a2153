"""The data of one call of `fit`, checked and split."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.inputs import (
    check_features,
    check_same_columns,
    check_shared_classes,
    check_target,
)
from sk_fcft._data.rows import Rows, count_rows
from sk_fcft._data.splits import IndexPair, class_labels
from sk_fcft._procedure.arrays import Indices


@dataclass(frozen=True, eq=False)
class Split:
    """The places of the training rows and of the validation rows; None for X and X_val whole.

    Attributes
    ----------
    row_groups : ndarray of int
        The group of each validation row. Without `groups`, each row is a group of its own.
    """

    train: Indices | None
    validation: Indices | None
    row_groups: Indices


@dataclass(frozen=True, eq=False)
class Dataset:
    """All the rows, the rows of `X_val` if those validate, and the splits by their numbers."""

    rows: Rows
    held_out: Rows | None
    splits: dict[int, Split]

    @property
    def is_time_series(self) -> bool:
        """Whether there are several splits, and each validates only on rows after its training."""
        pairs = ((self.train(n).places, self.validation(n).places) for n in self.splits)
        is_later = (train.size and held.size and train.max() < held.min() for train, held in pairs)
        return len(self.splits) > 1 and all(is_later)

    @property
    def has_groups(self) -> bool:
        """Whether some validation rows belong together."""
        groups = self.splits[0].row_groups
        return count_distinct(groups) < len(groups)

    def train(self, number: int, *, pairwise: bool = False) -> Rows:
        """Return a split's training rows; with `pairwise`, their similarities to each other."""
        return self._part(self.splits[number].train, number, pairwise)

    def validation(self, number: int, *, pairwise: bool = False) -> Rows:
        """Return a split's validation rows; with `pairwise`, their similarities to its training."""
        return self.held_out or self._part(self.splits[number].validation, number, pairwise)

    def count_validation_rows(self, numbers: Any = None) -> int:
        """Count the rows that validate in at least one of some splits; by default, of all."""
        chosen = self.splits if numbers is None else numbers
        places = np.concatenate([self.validation(number).places for number in chosen])
        return count_distinct(places)

    def _part(self, index: Indices | None, number: int, pairwise: bool) -> Rows:
        if index is None:
            return self.rows
        columns = self.splits[number].train if pairwise else None
        return replace(self.rows, size=len(index), index=index, columns=columns)


def count_distinct(numbers: Indices) -> int:
    """Count the different rows, or groups, among some."""
    return int(np.count_nonzero(np.bincount(numbers - numbers.min())))


def all_rows(X: Any, y: Any, suffix: str = "") -> Rows:
    """Check X and y, whose names end in `suffix`."""
    X = check_features(X, f"X{suffix}")
    return Rows(X, check_target(y, X, f"y{suffix}"), count_rows(X) or 0)


def split_by(rows: Rows, pairs: list[IndexPair], groups: Any) -> Dataset:
    """Make a split of each pair of training and validation rows."""
    row_groups = None
    if np.ndim(groups) == 1:
        row_groups = pd.factorize(np.asarray(groups), use_na_sentinel=False)[0]
    splits = [
        Split(train, held, held if row_groups is None else row_groups[held])
        for train, held in pairs
    ]
    return Dataset(rows, None, dict(enumerate(splits)))


def held_out_by(rows: Rows, X_val: Any, y_val: Any, *, classes: bool) -> Dataset:
    """Make the one split that trains on all the rows and validates on `X_val`."""
    held_out = all_rows(X_val, y_val, "_val")
    check_same_columns(rows.X, held_out.X)
    own, theirs = (class_labels(part.y) if classes else None for part in (rows, held_out))
    if own is not None and theirs is not None:
        check_shared_classes(own.tolist(), theirs.tolist())
    return Dataset(rows, held_out, {0: Split(None, None, held_out.places)})
