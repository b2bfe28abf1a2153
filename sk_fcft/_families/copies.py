"""Copy a model in training. Predicting can change a model, so only the copy is scored."""

import copy
import gc
from collections.abc import Iterable
from itertools import islice
from numbers import Number
from types import FunctionType, ModuleType
from typing import Any, NoReturn

from sk_fcft._families.declined import DeclinedError

_WITHOUT_STATE = Number | str | bytes | type | ModuleType | None


class Missing:
    """Stands in a copy for an attribute that could not be copied. Any use declines the fit."""

    def _decline(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise DeclinedError("It predicts with a part that cannot be copied.")

    __getattr__ = __call__ = __bool__ = __getitem__ = __iter__ = __len__ = _decline
    __enter__ = __exit__ = _decline


def copy_to_score(model: Any, shared: Iterable[Any] = ()) -> Any:
    """Copy a model with all that it holds, but for the `shared` values, which no prediction uses.

    An attribute becomes `Missing` if it cannot be copied, as an open file cannot. So it does if it
    holds a closure, at any depth, since the copy would share that function's variables.
    """
    twin = object.__new__(type(model))
    # A function that is a parameter was made before the fit, and knows nothing of this model.
    functions = {name for name, value in vars(model).items() if type(value) is FunctionType}
    given = functions & set(model.get_params(deep=False)) if functions else set()
    copies = {id(value): value for value in shared} | {id(model): twin}
    for name, value in vars(model).items():
        n_before = len(copies)
        try:
            copied = copy.deepcopy(value, copies)
            parts = gc.get_referents([copied], *islice(copies.values(), n_before, None))
            parts += [item for part in parts if type(part) is tuple for item in part]
            is_apart = name in given or not any(map(_holds_state, parts))
        except Exception:
            is_apart = False
        vars(twin)[name] = copied if is_apart else Missing()
        # The other attributes must not be given a part of a copy that has failed.
        while not is_apart and len(copies) > n_before:
            copies.popitem()
    return twin


def _holds_state(value: Any) -> bool:
    if type(value) is not FunctionType:
        return False
    held = [*(cell.cell_contents for cell in value.__closure__ or ()), *(value.__defaults__ or ())]
    return not all(isinstance(variable, _WITHOUT_STATE) for variable in held)
