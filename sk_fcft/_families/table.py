"""A fold's features as a dense array of finite numbers, checked once for all the candidates."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold


class Table:
    """What the last step's `fit` and `predict` would make of a fold. Nothing may write to it.

    Attributes
    ----------
    X, y, held_out : ndarray
        The training rows, and the validation rows' features.
    whole : ndarray or None
        All the rows, if both of those are parts of it.

    Raises
    ------
    DeclinedError
        For data that are sparse, or that the estimator's own checks are to judge.
    """

    def __init__(self, fold: Fold, dtype: Any) -> None:
        self._reader, self._dtype, self.whole = BaseEstimator(), dtype, None
        train, held_out = fold.features.rows, fold.held_out_features
        try:
            if get_config()["array_api_dispatch"]:
                raise TypeError("Its own fit may keep the data on another device.")
            if held_out.X is train.X:
                self.whole, y = fold.share(("table", dtype), lambda: self._checked(train))
                self.X, self.y = self.whole[train.places], y[train.places]
                self.held_out = self.whole[held_out.places]
            else:
                self.X, self.y = self._checked(train)
                self.held_out = self._read(held_out.X)
        except (TypeError, ValueError) as error:
            raise DeclinedError(str(error)) from error
        self.nbytes = self.X.nbytes + self.y.nbytes + self.held_out.nbytes

    @classmethod
    def of(cls, fold: Fold, dtype: Any) -> "Table":
        """Give a fold's table, which is kept with its features."""
        return fold.features.derive(("table", dtype), lambda: cls(fold, dtype))

    def features(self, fold: Fold, on_train: bool) -> Any:
        """Give the rows to predict. A step's `transform` need not repeat its `fit_transform`."""
        if not on_train:
            return self.held_out
        return self._read(fold.transformed_train.X) if fold.features.fitted else self.X

    def _checked(self, rows: Rows) -> tuple[Any, Any]:
        X = validate_data(self._reader, rows.X, dtype=self._dtype)
        y = check_array(rows.y, ensure_2d=False, dtype=None)
        if len(y) != len(X):
            raise ValueError("X and y differ in length.")
        return np.asarray(X), y

    def _read(self, X: Any) -> Any:
        return validate_data(self._reader, X, dtype=self._dtype, reset=False)


@contextmanager
def checked_once(fold: Fold, index: int) -> Iterator[None]:
    """Skip the check for finite data, and that of parameters which have passed it before."""
    passed: set[int] = fold.share("valid parameters", set)
    skips = index in passed or None  # None keeps the user's own setting.
    with config_context(assume_finite=True, skip_parameter_validation=skips):
        yield
    passed.add(index)
