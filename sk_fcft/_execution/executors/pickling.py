"""Bring a fitted model back from a worker, with the caller's own classes and functions in it.

A worker has copies of the lambdas and of the classes of `__main__` that a candidate uses. Sent back
as they are, those copies would replace the methods of the caller's classes. So the pickle holds
references to them instead.
"""

import io
import pickle
import sys
from dataclasses import dataclass
from functools import reduce
from types import FunctionType
from typing import Any, Self

from sk_fcft._data.fingerprint import is_found_by_name
from sk_fcft._data.memory import pickled_size


@dataclass(frozen=True)
class PickledModel:
    """A pickled model, which is opened only if it is wanted."""

    pickled: bytes

    @property
    def nbytes(self) -> int:
        """Its size."""
        return len(self.pickled)

    @classmethod
    def of(cls, model: Any, unfitted: Any, most_bytes: float) -> Self | None:
        """Pack a model that was fitted from `unfitted`; None if it is too large, or cannot be."""
        if most_bytes < float("inf") and pickled_size(model)[0] > most_bytes:
            return None
        try:
            return cls(_Packer(_local_code(unfitted)).pack(model))
        except Exception:  # It may hold a lock, or a function that it made itself.
            return None

    def open(self, unfitted: Any) -> Any:
        """Return the model, or None if it cannot be rebuilt in this process."""
        try:
            return _Unpacker(self.pickled, _local_code(unfitted)).load()
        except Exception:
            return None


def opened(model: Any, unfitted: Any) -> Any:
    """Return a model that may have come from a worker; None if it cannot be rebuilt here."""
    return model.open(unfitted) if isinstance(model, PickledModel) else model


class _Packer(pickle.Pickler):
    """Refers to local code by its place in `known`, or by name. With `grows`, it lists it there."""

    def __init__(self, known: list[Any], *, grows: bool = False) -> None:
        self._file = io.BytesIO()
        self._known = known
        self._grows = grows
        super().__init__(self._file, protocol=5)

    def pack(self, value: Any) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def persistent_id(self, value: Any) -> tuple[int, str] | None:
        if not isinstance(value, type | FunctionType):
            return None
        if value.__module__ != "__main__" and is_found_by_name(value):
            return None
        if self._grows and value not in self._known:
            self._known.append(value)
        if value in self._known:
            return self._known.index(value), value.__name__
        return (-1, value.__qualname__) if value.__module__ == "__main__" else None


class _Unpacker(pickle.Unpickler):
    def __init__(self, pickled: bytes, known: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._known = known

    def persistent_load(self, reference: tuple[int, str]) -> Any:
        place, name = reference
        if place < 0:
            return reduce(getattr, name.split("."), sys.modules["__main__"])
        if self._known[place].__name__ != name:
            raise pickle.UnpicklingError(f"The caller has no {name}.")
        return self._known[place]


def _local_code(unfitted: Any) -> list[Any]:
    """List the classes and functions in an estimator that cannot be imported, in a fixed order."""
    known: list[Any] = []
    _Packer(known, grows=True).pack(unfitted)
    return known
