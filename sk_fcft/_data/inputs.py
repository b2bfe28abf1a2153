"""Check what the selector itself needs of the data. The rest is for the candidates to judge."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sk_fcft._data.rows import Params, count_rows

VALIDATION_PARAMS = ("X_val", "y_val", "sample_weight_val")


def check_features(X: Any, name: str = "X") -> Any:
    """Make X indexable by row."""
    X = _indexable(X)
    # scikit-learn's compiled solvers refuse 64-bit indices even where 32 would do.
    if sparse.issparse(X) and X.indices.dtype != np.int32 and max(X.nnz, *X.shape) < 2**31:
        parts = X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)
        X = type(X)(parts, shape=X.shape)
    if count_rows(X) is None:
        raise TypeError(
            f"{name} must be an array, a frame, a sparse matrix or a list; got {type(X).__name__}."
        )
    if count_rows(X) == 0:
        raise ValueError(f"{name} has 0 samples.")
    return X


def check_target(y: Any, X: Any, name: str = "y") -> Any:
    """Make y indexable by row, with a row for each of X."""
    if y is None:
        return None
    y = _indexable(y)
    check_length(y, X, name)
    # scikit-learn takes numbers that are stored as objects for labels of no known type.
    if isinstance(y, np.ndarray | pd.Series) and y.dtype == object and y.ndim == 1:
        numbers = pd.Series(y).infer_objects()
        if numbers.dtype.kind in "biuf":
            return numbers if isinstance(y, pd.Series) else numbers.to_numpy()
    return y


def check_params(params: Params, X: Any) -> Params:
    """Make the parameters that the selector reads, weights and groups, one value per row."""
    checked = {}
    for name, value in params.items():
        if name not in ("groups", "sample_weight", "sample_weight_val"):
            checked[name] = value
        elif value is not None:
            checked[name] = value if name == "sample_weight_val" else per_row(value, X, name)
    return checked


def per_row(values: Any, X: Any, name: str) -> Any:
    """Return values that are one per row of X; a single number stands for all the rows."""
    if isinstance(values, dict):
        return values
    values = np.full(count_rows(X) or 0, values) if np.isscalar(values) else _indexable(values)
    check_length(values, X, name)
    return values


def check_length(values: Any, X: Any, name: str) -> None:
    """Refuse values that are not one per row of X."""
    if count_rows(values) != count_rows(X):
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has length {count_rows(values)}, "
            f"and its X has {count_rows(X)} rows."
        )


def check_same_columns(X: Any, X_val: Any) -> None:
    """Refuse validation rows that no model of X could read."""
    if hasattr(X, "shape") and hasattr(X_val, "shape") and X.shape[1:] != X_val.shape[1:]:
        raise ValueError(f"X_val must have the features of X; got {X_val.shape} and {X.shape}.")
    named = hasattr(X, "columns") and hasattr(X_val, "columns")
    if named and list(X.columns) != list(X_val.columns):
        raise ValueError("X_val must have the columns of X, with the same names in the same order.")


def _indexable(data: Any) -> Any:
    if sparse.issparse(data):
        return data.tocsr()
    sliceable = hasattr(data, "__getitem__") or hasattr(data, "iloc")
    if isinstance(data, np.matrix) or (hasattr(data, "__array__") and not sliceable):
        return np.asarray(data)
    return data


def check_validation_arguments(y: Any, params: Params) -> None:
    """Check that X_val, y_val and sample_weight_val are passed together where they must be."""
    X_val, y_val, weights = map(params.get, VALIDATION_PARAMS)
    if X_val is None and not (y_val is None and weights is None):
        raise ValueError("y_val and sample_weight_val go with X_val, which is missing.")
    if X_val is not None and y is not None and y_val is None:
        raise ValueError("X_val requires y_val to be passed, as y was.")


def check_shared_classes(labels: Iterable[Any], validation_labels: Iterable[Any]) -> None:
    """Refuse a y_val on which every classifier would be wrong in every row."""
    if (classes := set(labels)).isdisjoint(validation_labels):
        raise ValueError(f"y_val has none of the classes of y, which are {np.unique([*classes])}.")
