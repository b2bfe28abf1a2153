"""Tell when two parameter values, or two unfitted estimators, are the same."""

from collections.abc import Hashable
from typing import Any

import joblib


def is_estimator(value: Any) -> bool:
    """Tell an estimator from a class of them, and from anything else."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def fingerprint(value: Any) -> Hashable:
    """Give a key that is equal only for values that behave alike."""
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if is_estimator(value):
        # Clones keep some state that is no parameter, such as the choice of `set_output`.
        params = value.get_params(deep=False)
        return id(type(value)), fingerprint(params), fingerprint(_kept_by_clones(value, params))
    if isinstance(value, dict):
        return frozenset((fingerprint(key), fingerprint(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return type(value).__name__, *map(fingerprint, value)
    try:
        return str(joblib.hash(value))
    except Exception:  # Whatever cannot be pickled, a lambda say, is the same only as itself.
        return id(value)


def _kept_by_clones(estimator: Any, params: dict[str, Any]) -> dict[str, Any]:
    state = getattr(estimator, "__dict__", {})
    return {name: value for name, value in state.items() if name not in params}
