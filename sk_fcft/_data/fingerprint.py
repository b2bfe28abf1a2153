"""Tell when two parameter values, or two unfitted estimators, are the same."""

import sys
from collections.abc import Hashable
from types import FunctionType
from typing import Any

import joblib


def is_estimator(value: Any) -> bool:
    """Tell an estimator from a class of them, and from anything else."""
    return hasattr(value, "get_params") and not isinstance(value, type)


def is_all_scikit_learns(value: Any) -> bool:
    """Return whether every estimator in a value, however deeply nested, is scikit-learn's own."""
    if not is_estimator(value):
        return True
    parts = [value, *filter(is_estimator, value.get_params().values())]
    return all(type(part).__module__.startswith("sklearn.") for part in parts)


def fingerprint(value: Any) -> Hashable:
    """Return a key that is equal only for values that behave alike."""
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if is_estimator(value):
        # Clones keep some state that is no parameter, such as the choice of `set_output`.
        params = value.get_params(deep=False)
        state = {k: v for k, v in getattr(value, "__dict__", {}).items() if k not in params}
        return id(type(value)), fingerprint(params), fingerprint(state)
    if type(value) is dict:
        return "dict", *map(fingerprint, value.items())
    if type(value) in (list, tuple):
        return type(value).__name__, *map(fingerprint, value)
    if isinstance(value, FunctionType | type):  # Their names do not tell them apart.
        return id(value)
    try:
        return str(joblib.hash(value))
    except Exception:  # Whatever cannot be pickled, a lock say, is the same only as itself.
        return id(value)


def is_found_by_name(code: Any) -> bool:
    """Return whether a class or a function is what its module holds under its name."""
    found: Any = sys.modules.get(code.__module__)
    for part in code.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is code or (isinstance(code, type) and code.__module__ == "builtins")


def has_callbacks(estimator: Any) -> bool:
    """Return whether `set_callbacks` has attached anything to an unfitted estimator."""
    return hasattr(estimator, "set_callbacks") and any(
        "callback" in name and name not in estimator.get_params(deep=False)
        for name in getattr(estimator, "__dict__", ())
    )
