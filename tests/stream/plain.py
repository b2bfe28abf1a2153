"""Data in blocks, and estimators that report what they were given."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from sk_fcft import FCFTModelSelector


def table(n_rows=12_000, seed=0):
    """Give rows whose first column is their number, and two classes that the others explain."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 5))
    y = (X[:, 1:] @ [2, -1, 1, 0.5] + rng.logistic(size=n_rows) > 0).astype(int)
    X[:, 0] = np.arange(n_rows) / n_rows
    return X, y


def in_blocks(*arrays, n_blocks=30):
    return [da.from_array(each, (-(-len(each) // n_blocks), *each.shape[1:])) for each in arrays]


def watched(X, n_blocks, on_read):
    """Give X as a collection that calls `on_read` with a block's number whenever it reads it."""
    parts = np.array_split(X, n_blocks)

    def read(number):
        on_read(number)
        return parts[number]

    return da.concatenate(
        da.from_delayed(dask.delayed(read)(number), part.shape, X.dtype)
        for number, part in enumerate(parts)
    )


def reordered_at_every_read(X, y, n_blocks):
    """Give a frame that behaves like the result of a merge: its blocks have no fixed row order."""
    frame, rng = pd.DataFrame(X, columns=list("abcde")).assign(y=y), np.random.default_rng(0)
    parts = np.array_split(np.arange(len(y)), n_blocks)
    read = dask.delayed(lambda number: frame.iloc[rng.permutation(parts[number])])
    return dd.from_delayed([read(number) for number in range(n_blocks)], meta=frame[:0])


def streaming(*candidates, **settings):
    return FCFTModelSelector(*candidates, **{"solver": "partial_fit", "random_state": 0} | settings)


def rows_trained(selector):
    return selector.pruning_history_.groupby("candidate")["n_train_samples"].sum().to_numpy()


class Remembering(ClassifierMixin, BaseEstimator):
    """Keeps the rows of each call."""

    def fit(self, X, y):
        raise AssertionError("A streamed estimator is never given all the rows.")

    def partial_fit(self, X, y, classes=None, sample_weight=None):
        self.classes_ = classes
        self.calls_ = [*getattr(self, "calls_", []), (np.array(X), y.copy(), sample_weight)]
        X[:] = np.nan  # It may write to what it is given.
        return self

    def predict(self, X):
        return (X[:, 1] > 0).astype(int)

    @property
    def seen(self):
        return np.concatenate([X for X, _, _ in self.calls_])


class Following(RegressorMixin, BaseEstimator):
    """Predicts the column `column` plus `curve(rows so far)`, so that y = 0 gives that error."""

    def __init__(self, curve=None, column=0):
        self.curve, self.column = curve, column

    def fit(self, X, y):
        raise AssertionError("A streamed estimator is never given all the rows.")

    def partial_fit(self, X, y):
        self.n_rows_ = getattr(self, "n_rows_", 0) + len(X)
        self.error_ = self.curve(self.n_rows_)
        return self

    def predict(self, X):
        return X[:, -1] + X[:, self.column] + self.error_
