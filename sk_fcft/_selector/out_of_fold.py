"""`cv_predictions_`: the splits' predictions, put together as `cross_val_predict` does."""

from collections.abc import Sequence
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
    for each in candidates if method else ():
        if not hasattr(each.estimator, str(method)):
            raise ValueError(
                f"return_predictions={method!r} needs that method in every candidate, since any "
                f"may be among the best, but {each.name!r} lacks it."
            )


def rows_and_order(dataset: Dataset) -> tuple[Indices, Indices]:
    """Give the row of each prediction, and its place among the splits' predictions end to end.

    They come in the order of the rows. A row that several splits validate on comes once for each.
    """
    rows = np.concatenate([dataset.validation(split).places for split in dataset.splits])
    order = np.argsort(rows, kind="stable")
    return rows[order], order


def joined(splits: Sequence[Predicted], method: str, order: Indices) -> Any:
    """Put one candidate's predictions into that order."""
    if isinstance(splits[0].values, list):  # It has an array for each target.
        by_target = (map(Predicted, each.values, each.classes) for each in splits)
        return [joined(own, method, order) for own in zip(*by_target, strict=True)]
    if sparse.issparse(splits[0].values):
        return sparse.vstack([each.values for each in splits], format="csr")[order]
    if method in _LACKING_IS_ZERO and splits[0].classes is not None:
        classes = np.unique(np.concatenate([each.classes for each in splits]))
        return np.concatenate([_with_classes(each, classes, method) for each in splits])[order]
    return np.concatenate([each.values for each in splits])[order]


def _with_classes(predicted: Predicted, classes: Any, method: str) -> Any:
    """Add a column for each class that a split's training rows lacked."""
    values = np.asarray(predicted.values)
    if len(predicted.classes) == len(classes):
        return values
    if values.shape[1:] != (len(predicted.classes),):
        raise ValueError(
            f"The splits train on different classes, so their values of {method} cannot be put "
            "together. Use stratified splits."
        )
    lacking = 0 if _LACKING_IS_ZERO[method] else np.finfo(values.dtype).min
    whole = np.full((len(values), len(classes)), lacking, values.dtype)
    whole[:, np.searchsorted(classes, predicted.classes)] = values
    return whole
