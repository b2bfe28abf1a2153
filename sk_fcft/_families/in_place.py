"""Keep shared rows from estimators that are set to overwrite their input."""

import copy
from typing import Any


def safe_input(estimator: Any, X: Any) -> Any:
    """Give X, or a copy if the estimator or a part of it has ``copy=False`` or ``copy_X=False``.

    The rows may be the caller's own, and are the next candidate's too.
    """
    for name, value in estimator.get_params().items():
        if value is False and name.rpartition("__")[2] in ("copy", "copy_X"):
            return copy.deepcopy(X)
    return X
