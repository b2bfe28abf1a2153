"""Estimators that follow a script, and record what is asked of them."""

import functools
import time
import tracemalloc
from typing import ClassVar

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import GridSearchCV

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector

OLDEST = sklearn.__version__.startswith("1.6.")
ALPHAS = {"alpha": [1e-5, 1e-3, 1e-1, 10.0]}


def logistic(**params):
    return SGDClassifier(loss="log_loss", **params)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_same_search(one, other, X, atol=0.0):
    """Compare everything but the times."""
    histories = (each.pruning_history_.drop(columns="seconds") for each in (one, other))
    pd.testing.assert_frame_equal(*histories, rtol=1e-9, atol=1e-12)
    for name in (name for name in one.cv_results_ if "_test_" in name or "_train_" in name):
        np.testing.assert_allclose(one.cv_results_[name], other.cv_results_[name], 1e-9, 1e-12)
    assert str(one.guarantee_) == str(other.guarantee_)
    np.testing.assert_allclose(one.predict_proba(X), other.predict_proba(X), 1e-6, atol + 1e-12)


def whole_table(estimator, grid, X, y, atol=1e-12, fit_params=None, **settings):
    """Hold every score of a search that prunes nothing against GridSearchCV's. Give the solvers."""
    settings = {"cv": 3, "error_score": "raise", **settings}
    theirs = GridSearchCV(estimator, grid, **settings).fit(X, y, **fit_params or {})
    ours = FCFTGridSearchCV(estimator, grid, epsilon=0, **settings).fit(X, y, **fit_params or {})
    for key in (key for key in theirs.cv_results_ if key.startswith("split")):
        np.testing.assert_allclose(
            ours.cv_results_[key], theirs.cv_results_[key], 0, atol, err_msg=key
        )
    return set(ours.pruning_history_["solver"])


def record_calls(monkeypatch, kind, method="fit"):
    """List the estimator of each call of a method."""
    original, calls = getattr(kind, method), []

    @functools.wraps(original)
    def recording(self, *args, **kwargs):
        calls.append(self)
        return original(self, *args, **kwargs)

    monkeypatch.setattr(kind, method, recording)
    return calls


def scripted_data(n_rows=5000):
    """Rows of (label, difficulty), which `Scripted` reads."""
    y = np.arange(n_rows) % 2
    return np.column_stack([y, np.random.default_rng(0).permutation(n_rows) / n_rows]), y


class Scripted(ClassifierMixin, BaseEstimator):
    """Has accuracy `curve(epoch)`. `calls` gets (name, epoch) for each epoch of any instance."""

    calls: ClassVar[list] = []

    def __init__(self, curve=None, name="", max_iter=64, pause=0.0):
        self.curve, self.name, self.max_iter, self.pause = curve, name, max_iter, pause

    def fit(self, X, y):
        self.classes_, self.epoch_ = np.unique(y), self.max_iter
        return self

    def partial_fit(self, X, y, classes=None):
        time.sleep(self.pause)
        self.classes_, self.epoch_ = classes, getattr(self, "epoch_", 0) + 1
        self.curve(self.epoch_)
        Scripted.calls.append((self.name, self.epoch_))
        return self

    def predict(self, X):
        return np.where(X[:, 1] < self.curve(self.epoch_), X[:, 0], 1 - X[:, 0])


class Staged(Scripted):
    """Follows the protocol of `staged_fit`. Its training loss is its error rate, squared."""

    def staged_fit(self, X, y):
        self.epoch_ = 0
        for _ in range(self.max_iter):
            self.partial_fit(X, y, classes=np.unique(y))
            yield (1 - self.curve(self.epoch_)) ** 2

    def predict_proba(self, X):
        return np.eye(2)[self.predict(X).astype(int)]


def epochs_of(name):
    """List the epochs that the `Scripted` candidates of a name have run."""
    return [epoch for own, epoch in Scripted.calls if own == name]


def in_epochs(candidates, **settings):
    """Make a selector that trains `Scripted` candidates by `partial_fit`."""
    return FCFTModelSelector(candidates, solver="partial_fit", **settings)


def rising(end, pace=3.0, start=0.5):
    return lambda epoch: end - (end - start) * np.exp(-epoch / pace)


class Broken(ClassifierMixin, BaseEstimator):
    def __init__(self, how="raise"):
        self.how = how

    def fit(self, X, y):
        if self.how == "raise":
            raise RuntimeError("out of order")
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.full(len(X), np.nan)


class Spy(TransformerMixin, ClassifierMixin, BaseEstimator):
    """Passes X through, or predicts the first class. `fits` gets (X, sample_weight) of each fit."""

    fits: ClassVar[list] = []

    def __init__(self, tag=0):
        self.tag = tag

    def fit(self, X, y=None, sample_weight=None):
        Spy.fits.append((np.array(X), sample_weight))
        self.classes_ = np.unique(y)
        return self

    def transform(self, X):
        return X

    def predict(self, X):
        return np.full(len(X), self.classes_[0])


def too_hard_for_a_stump():
    """Give 900 rows. X[0, -1] is 0 in every fit but that of the first split, which lacks row 0."""
    X = np.random.default_rng(0).normal(size=(900, 3))
    X[:, -1] = np.arange(900) > 0
    return X, (X[:, 0] * X[:, 1] > 0).astype(int)
