"""`cv_predictions_`: the splits' predictions, put together as `cross_val_predict` does."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.dataset import Dataset
from sk_fcft._execution.predictions import Predicted
from sk_fcft._procedure.arrays import Indices

# For the methods that have a column for each class: is a class that the model lacks 0, or lowest?
_LACKING_IS_ZERO = {"predict_proba": True, "predict_log_proba": False, "decision_function": False}


def check_method(candidates: Sequence[Candidate], method: str | None) -> None:
    """Raise an error unless every candidate has the method."""
    for candidate in candidates if method else ():
        if not hasattr(candidate.estimator, str(method)):
            raise ValueError(
                f"return_predictions={method!r} needs that method in every candidate, since any "
                f"may be among the best, but {candidate.name!r} lacks it."
            )


def rows_and_order(dataset: Dataset) -> tuple[Indices, Indices]:
    """Return the row of each prediction, and its place among the splits' predictions end to end.

    They come in the order of the rows. A row that several splits validate on comes once for each.
    """
    rows = np.concatenate([dataset.validation(split).places for split in dataset.splits])
    order = np.argsort(rows, kind="stable")
    return rows[order], order


def labels_of(candidate: Candidate, y: Any) -> Any:
    """Return the targets that name a class. A semi-supervised model's unlabelled rows have -1."""
    parts = candidate.estimator, *candidate.estimator.get_params().values()
    if any(type(part).__module__.startswith("sklearn.semi_supervised") for part in parts):
        return np.asarray(y)[np.asarray(y) != -1]
    return y


def joined(splits: Sequence[Predicted], method: str, order: Indices, y: Any) -> Any:
    """Put one candidate's predictions into that order. `y` has the classes that get a column."""
    first = splits[0]
    if sparse.issparse(first.values):
        return sparse.vstack([split.values for split in splits], format="csr")[order]
    if method in _LACKING_IS_ZERO and first.classes is not None:
        targets = np.empty((0, 2)) if sparse.issparse(y) else np.asarray(y)
        if targets.shape[1:] in ((), (1,)) and not isinstance(first.classes[0], np.ndarray):
            return _by_class(splits, method, targets)[order]
        if isinstance(first.values, list) and np.ndim(first.values[0]) == 2:
            by_target = zip(*(map(Predicted, *split) for split in splits), strict=True)
            return [
                _by_class(parts, method, column)[order]
                for parts, column in zip(by_target, targets.T, strict=True)
            ]
    try:
        return np.concatenate([split.values for split in splits])[order]
    except ValueError:  # The rows differ in length, as the tags of sentences do.
        rows = chain.from_iterable(split.values for split in splits)
        return np.fromiter(rows, dtype=object)[order]


def _by_class(splits: Sequence[Predicted], method: str, y: Any) -> Any:
    """Join predictions with a column for each class of y, even if no model was trained on it."""
    classes = np.unique(np.concatenate([split.classes for split in splits]))
    labels = set(y.ravel().tolist())
    if labels > set(classes.tolist()):
        classes = np.unique(y)
    return np.concatenate([_with_classes(split, classes, method) for split in splits])


def _with_classes(predicted: Predicted, classes: Any, method: str) -> Any:
    """Add a column for each class that a split's training rows lacked."""
    values = np.asarray(predicted.values)
    if len(predicted.classes) == len(classes):
        return values
    if values.shape[1:] != (len(predicted.classes),):
        raise ValueError(
            f"A model was trained on {len(predicted.classes)} of the {len(classes)} classes, so "
            f"its values of {method} cannot be put in their columns. Use stratified splits."
        )
    lacking = 0 if _LACKING_IS_ZERO[method] else np.finfo(values.dtype).min
    whole = np.full((len(values), len(classes)), lacking, values.dtype)
    whole[:, np.searchsorted(classes, predicted.classes)] = values
    return whole
