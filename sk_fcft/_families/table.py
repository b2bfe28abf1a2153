"""A fold's features as a dense array of finite numbers, checked once for all the candidates."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from sk_fcft._data.features import Kept
from sk_fcft._data.memory import weigh
from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold

# Copies of larger data are not kept. Beside a fit on them, checking them again costs little.
_MOST_KEPT_BYTES = 2**20


class Table:
    """What the last step's `fit` and `predict` would make of a fold. Nothing may write to it.

    Attributes
    ----------
    X, y, held_out : ndarray
        The training rows, and the validation rows' features.
    whole : ndarray or None
        All the rows, if both of those are parts of it and it takes no large copy.

    Raises
    ------
    DeclinedError
        For data that are sparse, or that the estimator's own checks are to judge.
    """

    def __init__(self, fold: Fold, dtype: Any) -> None:
        self._reader = BaseEstimator()
        self._dtype = dtype
        self.whole = None
        train = fold.features.rows
        held_out = fold.held_out_features
        try:
            if get_config()["array_api_dispatch"]:
                raise TypeError("Its own fit may keep the data on another device.")
            is_ready = type(train.X) is np.ndarray and train.X.dtype == np.ravel(dtype)[0]
            if held_out.X is train.X and (is_ready or _is_small(fold)):
                self.whole, y = fold.share(("table", dtype), lambda: self._checked(train))
                self.X = self.whole[train.places]
                self.y = y[train.places]
                self.held_out = self.whole[held_out.places]
            else:
                self.X, self.y = self._checked(train.gathered())
                self.held_out = self._read(held_out.gathered().X)
        except (TypeError, ValueError) as error:
            raise DeclinedError(str(error)) from error
        self.nbytes = self.X.nbytes + self.y.nbytes + self.held_out.nbytes

    @classmethod
    def of(cls, fold: Fold, dtype: Any) -> "Table":
        """Return a fold's table."""
        return kept_if_small(fold, ("table", dtype), lambda: cls(fold, dtype))

    def features(self, fold: Fold, on_train: bool) -> Any:
        """Return the rows to predict."""
        if not on_train:
            return self.held_out
        return self._read(fold.to_predict(on_train).X) if fold.features.fitted else self.X

    def _checked(self, rows: Rows) -> tuple[Any, Any]:
        X = validate_data(self._reader, rows.X, dtype=self._dtype)
        y = check_array(rows.y, ensure_2d=False, dtype=None)
        if len(y) != len(X):
            raise ValueError("X and y differ in length.")
        return np.asarray(X), y

    def _read(self, X: Any) -> Any:
        return validate_data(self._reader, X, dtype=self._dtype, reset=False)


def kept_if_small(fold: Fold, key: Hashable, make: Callable[[], Kept]) -> Kept:
    """Return what `make` gives, which is kept with the fold's features if those are small."""
    return fold.features.derive(key, make) if _is_small(fold) else make()


def _is_small(fold: Fold) -> bool:
    X = fold.features.rows.X
    return fold.features.derive("is small", lambda: weigh(X) <= _MOST_KEPT_BYTES)


@contextmanager
def checked_once(fold: Fold, index: int) -> Iterator[None]:
    """Skip the check for finite data, and that of parameters which have passed it before."""
    passed: set[int] = fold.share("valid parameters", set)
    skips = index in passed or None  # None keeps the user's own setting.
    with config_context(assume_finite=True, skip_parameter_validation=skips):
        yield
    passed.add(index)
