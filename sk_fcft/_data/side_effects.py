"""Return whether a fit does nothing but change its own estimator."""

from collections.abc import Mapping
from numbers import Real
from types import FunctionType
from typing import Any

import numpy as np

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import is_estimator

_LIBRARIES = {"builtins", "lightgbm", "numpy", "pandas", "scipy", "sklearn", "xgboost"}
# Set to anything, these have those libraries write files, print, or call further code.
_WITH_EFFECTS = {"callbacks", "memory", "monitor", "verbose"}


def may_have_side_effects(candidate: Candidate) -> bool:
    """Check whether a fit could run code that is not known here, which may write a checkpoint."""
    return not (_is_inert(candidate.estimator) and _is_inert(candidate.fit_params))


def _is_inert(value: Any) -> bool:
    code = value if isinstance(value, type | FunctionType) else type(value)
    if (code.__module__ or "").partition(".")[0] not in _LIBRARIES:
        return False
    if is_estimator(value):
        return _is_inert(value.get_params(deep=False))
    if isinstance(value, Mapping):
        has_effect = any(_has_effect(str(name), setting) for name, setting in value.items())
        return not has_effect and _is_inert(list(value.values()))
    if callable(value) and code is not value:  # A method or a scorer may wrap any function.
        return isinstance(value, np.ufunc) and "vectorized" not in value.__name__
    return not isinstance(value, list | tuple | set) or all(map(_is_inert, value))


def _has_effect(name: str, value: Any) -> bool:
    is_off = value is None or (isinstance(value, Real) and value <= 0)
    return name.rpartition("__")[2] in _WITH_EFFECTS and not is_off
