"""Check X, y and the weights before any training."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from sk_fcft._data.rows import count_rows
from sk_fcft._procedure.arrays import Floats


def check_features(X: Any, name: str = "X") -> Any:
    """Make X indexable by row. Its values are the candidates' to judge: some take text or NaN."""
    if sparse.issparse(X):
        X = X.tocsr()
        # scikit-learn's compiled solvers refuse 64-bit indices even where 32 would do.
        if X.indices.dtype != np.int32 and max(X.nnz, *X.shape) < 2**31:
            parts = X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)
            X = type(X)(parts, shape=X.shape)
    elif isinstance(X, np.matrix) or (count_rows(X) is None and hasattr(X, "__array__")):
        X = np.asarray(X)
    if count_rows(X) is None:
        raise TypeError(
            f"{name} must be an array, a frame, a sparse matrix or a list; got {type(X).__name__}."
        )
    if count_rows(X) == 0:
        raise ValueError(f"{name} has 0 samples.")
    return X


def check_target(y: Any, X: Any, task: str | None, *, multi_output: bool, name: str = "y") -> Any:
    """Convert y to an array of one row per row of X."""
    if y is None:
        if task is not None:
            raise ValueError(f"A {task} requires {name} to be passed, but the target y is None.")
        return None
    y = y.toarray() if sparse.issparse(y) else np.asarray(y)
    check_length(y, X, name)
    if y.dtype == object:
        if pd.isna(y).any():
            raise ValueError(f"Input {name} contains NaN or another missing value.")
        inferred = pd.Series(y.ravel(), dtype=object).infer_objects()
        if task == "regressor" or inferred.dtype.kind in "biuf":
            y = np.asarray(inferred, dtype=float if task == "regressor" else None).reshape(y.shape)
    if y.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {name}.")
    assert_all_finite(y, input_name=name)
    if task is not None and y.ndim == 2 and y.shape[1] == 1 and not multi_output:
        y = column_or_1d(y, warn=True)
    if task == "classifier":
        check_classification_targets(y)
    elif task == "regressor" and y.dtype.kind not in "biuf":
        raise ValueError(f"A regressor needs numbers in {name}; got {y.dtype}.")
    return y


def check_length(values: Any, X: Any, name: str) -> None:
    """Refuse values that are not one per row of X."""
    if count_rows(values) != count_rows(X):
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has length {count_rows(values)}, "
            f"and its X has {count_rows(X)} rows."
        )


def check_weights(weights: Any, X: Any, name: str) -> Floats:
    """Convert weights to one finite, non-negative float per row of X."""
    if np.isscalar(weights):
        weights = np.full(count_rows(X) or 0, weights)
    checked: Floats = check_array(weights, ensure_2d=False, dtype=np.float64, input_name=name)
    if checked.ndim != 1:
        raise ValueError(f"{name} must be 1-D; got shape {checked.shape}.")
    check_length(checked, X, name)
    if checked.min() < 0:
        raise ValueError(f"{name} has negative values.")
    if not checked.any():
        raise ValueError(f"{name} is all zero: it must contain at least one non-zero weight.")
    return checked
