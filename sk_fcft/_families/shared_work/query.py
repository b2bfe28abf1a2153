"""One query for many neighbours, and from it the predictions for any fewer."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._procedure.arrays import Floats, Indices, Mask

# These further neighbours show where most ties at the k-th distance end.
_SPARE = 8
# Distances, or votes, that are this close may be equal but for rounding.
_ROUNDING = 1e-9
# With more of the rows left to the estimator's own query, it is quicker to race its own `fit`.
_MOST_OPEN = 0.25
OF_TREES = "euclidean", "manhattan", "chebyshev"


class Query:
    """The neighbours of some rows, nearest first.

    Which of several equally distant rows are among the k nearest depends on k, and on the order of
    the search. Where that could change a response, the estimator is asked for its own.

    Parameters
    ----------
    fitted : estimator
        Fitted on `n_train` rows with the targets `y`, for the largest k.
    rows : Rows
        The rows to predict.
    is_own : bool
        Whether this is the very query of the estimators that will be asked, whose k is `fitted`'s.
    """

    def __init__(
        self, fitted: Any, y: Any, n_train: int, rows: Rows, *, is_own: bool = False
    ) -> None:
        self._rows = rows
        self._has_classes = is_classifier(fitted)
        y = np.asarray(y)
        self._is_own = is_own
        count = fitted.n_neighbors if is_own else min(fitted.n_neighbors + _SPARE, n_train)
        self._distances, places = fitted.kneighbors(rows.features(), count)
        if not (
            np.isfinite(self._distances).all() and (self._has_classes or y.dtype.kind in "iuf")
        ):
            raise DeclinedError("The distances or the targets are not all numbers.")
        self._targets = (np.searchsorted(fitted.classes_, y) if self._has_classes else y)[places]
        self._n_classes = len(getattr(fitted, "classes_", ()))
        # Column j says whether the neighbours j and j + 1 are equally far.
        self._is_tied = self._distances[:, :-1] >= self._distances[:, 1:] * (1 - _ROUNDING)
        self._last: tuple[Any, str, tuple[Any, Mask]] | None = None
        # A tree answers for each row by itself. Brute force works on blocks of rows, and another
        # block can round, and so break ties, in another way.
        self._by_row = uses_a_tree(fitted, rows)

    def pays_for(self, estimator: Any, method: str) -> bool:
        """Return whether the estimator's own query is needed for few of the rows."""
        is_open = self._responses(estimator, method)[1]
        return bool(is_open.mean() <= _MOST_OPEN * self._by_row)

    def respond(self, estimator: Any, method: str) -> Any:
        """Return what a method of a fitted estimator, with its own k and weights, would return."""
        response, is_open = self._responses(estimator, method)
        if is_open.any() and not self._by_row:
            return getattr(estimator, method)(self._rows.features())
        if is_open.any():
            some = self._rows.subset(np.flatnonzero(is_open))
            response[is_open] = getattr(estimator, method)(some.features())
        return response

    def _responses(self, estimator: Any, method: str) -> tuple[Any, Mask]:
        if self._last is None or self._last[:2] != (estimator, method):
            self._last = estimator, method, self._find_responses(estimator, method)
        return self._last[2]

    def _find_responses(self, estimator: Any, method: str) -> tuple[Any, Mask]:
        """Return the responses, and mark those that a tie could change."""
        k = estimator.n_neighbors
        by_distance = estimator.weights == "distance"
        is_open = np.zeros(self._rows.size, dtype=bool) if self._is_own else self._open_rows(k)
        weights = self._weights(k, by_distance)
        if not self._has_classes:
            targets = self._targets[:, :k]
            if by_distance:
                return (targets * weights).sum(axis=1) / weights.sum(axis=1), is_open
            return targets.mean(axis=1), is_open
        targets = self._targets[:, :k]
        if method != "predict":
            votes = _votes(targets, weights, self._n_classes)
            votes /= votes.sum(axis=1, keepdims=True)
            return votes, is_open
        votes, classes = self._votes_cast(targets, weights)
        if is_open.any():
            is_open[is_open] = self._may_swing(np.flatnonzero(is_open), weights)
        if by_distance:  # Its own `predict` adds in another order. Weights of 0 and 1 are exact.
            is_open |= (_lead(votes) <= _ROUNDING * votes.sum(axis=1)) & (self._distances[:, 0] > 0)
        return estimator.classes_[classes[np.arange(len(votes)), votes.argmax(axis=1)]], is_open

    def _weights(self, k: int, by_distance: bool) -> Floats:
        distances = self._distances[:, :k]
        if not by_distance:
            return np.ones(distances.shape)
        with np.errstate(divide="ignore", over="ignore"):
            weights = 1.0 / distances
        # Neighbours at no distance share all of the weight.
        is_infinite = np.isinf(weights)
        return np.asarray(np.where(is_infinite[:, :1], is_infinite, weights))

    def _votes_cast(self, targets: Any, weights: Floats) -> tuple[Floats, Any]:
        """Return each row's votes, and the class of each, in the order of the classes.

        With more classes than neighbours, a row has columns only for those of its neighbours.
        """
        n_rows, k = targets.shape
        if self._n_classes <= k:
            classes = np.broadcast_to(np.arange(self._n_classes), (n_rows, self._n_classes))
            return _votes(targets, weights, self._n_classes), classes
        order = np.argsort(targets, axis=1, kind="stable")
        classes = np.take_along_axis(targets, order, axis=1)
        is_first = np.diff(classes, axis=1, prepend=-1) != 0
        columns = np.maximum.accumulate(is_first * np.arange(k), axis=1)
        return _votes(columns, np.take_along_axis(weights, order, axis=1), k), classes

    def _in_tie(self, rows: Any, k: int) -> Mask:
        """Mark the neighbours that are as far as the k-th."""
        distances = self._distances[rows]
        kth = distances[:, k - 1 : k]
        return np.asarray(np.abs(distances - kth) <= 2 * _ROUNDING * kth)

    def _open_rows(self, k: int) -> Mask:
        """Mark the rows with a tie across the k-th place, among targets that may differ."""
        is_open = self._is_tied[:, k - 1].copy()
        rows = np.flatnonzero(is_open)
        in_tie = self._in_tie(rows, k)
        targets = self._targets[rows]
        is_open[rows] = in_tie[:, -1] | (in_tie & (targets != targets[:, k - 1 : k])).any(axis=1)
        return np.asarray(is_open)

    def _may_swing(self, rows: Any, weights: Floats) -> Mask:
        """Tell whether the tied neighbours' votes could outweigh the lead among the nearer ones."""
        weights = weights[rows]
        in_tie = self._in_tie(rows, weights.shape[1])[:, : weights.shape[1]]
        at_stake = (weights * in_tie).sum(axis=1)
        votes, _ = self._votes_cast(self._targets[rows, : weights.shape[1]], weights * ~in_tie)
        return np.asarray(_lead(votes) <= at_stake * (1 + _ROUNDING))


def _votes(columns: Indices, weights: Floats, n_columns: int) -> Floats:
    """Add each row's weights up by column, nearest first, as `predict_proba` does."""
    n_rows = len(weights)
    cells = columns + n_columns * np.arange(n_rows)[:, np.newaxis]
    votes = np.bincount(cells.ravel(), weights.ravel(), n_rows * n_columns)
    return votes.reshape(n_rows, n_columns).astype(float, copy=False)


def _lead(votes: Floats) -> Floats:
    ordered = np.sort(votes, axis=1)
    return ordered[:, -1] - (ordered[:, -2] if votes.shape[1] > 1 else 0)


def uses_a_tree(fitted: Any, rows: Rows) -> bool:
    """Tell whether the search is certain to be by a tree. "auto" takes one for up to 15 columns."""
    is_narrow = fitted.n_features_in_ <= 15 and fitted.effective_metric_ in OF_TREES
    is_dense = not hasattr(rows.X, "nnz")
    return is_dense and fitted.algorithm != "brute" and (fitted.algorithm != "auto" or is_narrow)
