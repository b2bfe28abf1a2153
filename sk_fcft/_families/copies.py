"""Copy a model in training. Predicting can change a model, so only the copy is scored."""

import copy
from collections.abc import Iterable
from types import FunctionType
from typing import Any


def copy_to_score(model: Any, shared: Iterable[Any] = ()) -> Any:
    """Copy a model with all that it holds, but for the `shared` values, which no prediction uses.

    An attribute that cannot be copied, such as an open file, is left out. So is a function that the
    fit has made, whose variables a copy would share. A prediction that needs one raises an error.
    """
    twin = object.__new__(type(model))
    copies = {id(value): value for value in shared} | {id(model): twin}
    for name, value in vars(model).items():
        if _is_closure(value) and name not in model.get_params(deep=False):
            continue
        n_copies = len(copies)
        try:
            vars(twin)[name] = copy.deepcopy(value, copies)
        except Exception:
            # The other attributes must not be given a part of this copy that is incomplete.
            while len(copies) > n_copies:
                copies.popitem()
    return twin


def _is_closure(value: Any) -> bool:
    return isinstance(value, FunctionType) and value.__closure__ is not None
