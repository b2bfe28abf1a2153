"""Digest data, estimators and scorers by their content, the same in every process.

An installed library's code counts by its name and version. The user's own counts by its compiled
source, with the globals, defaults and closures that it refers to. That is the code that would run,
even if its file has been edited since, or if it has no file.
"""

import copyreg
import dis
import gc
import hashlib
import sys
import types
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sk_fcft._data.fingerprint import is_found_by_name
from sk_fcft._execution.storage.libraries import UnidentifiedError, is_installed, version_of

_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CODE = "code", "consts", "names", "varnames", "argcount", "kwonlyargcount", "exceptiontable"
# These reach code or values whose names are not in the source.
_DYNAMIC = {"eval", "exec", "globals", "__import__"}
_BLOCK_BYTES = 2**24
_TABLES = (np.ndarray, np.memmap, pd.DataFrame, pd.Series)


class Identity(NamedTuple):
    """A digest, and the names of the user's own functions and classes that went into it."""

    key: str
    user_code: frozenset[str]


class Digester:
    """Gives digests, and reads an object only once however often it is met."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, Identity]] = {}
        self._user_code: set[str] = set()
        self._n_cycles = 0

    def __call__(self, *values: Any) -> str:
        """Digest some values, as `identify` does."""
        return self.identify(*values).key

    def identify(self, *values: Any) -> Identity:
        """Digest some values.

        Raises
        ------
        UnidentifiedError
            If one of them holds something whose content cannot be read.
        """
        self._user_code = set()
        try:
            return Identity(self._digest(values, {}), frozenset(self._user_code))
        except RecursionError as error:
            raise UnidentifiedError("it is nested too deeply") from error

    def _digest(self, value: Any, seen: dict[int, tuple[int, Any]]) -> str:
        kind = type(value)
        if kind in _ATOMS:
            return _hash(kind.__name__, repr(value))
        if kind in (set, frozenset):
            return _hash("set", *sorted(self._digest(item, dict(seen)) for item in value))
        if kind is tuple:
            return _hash("tuple", *(self._digest(item, seen) for item in value))
        if id(value) in self._known:
            key, user_code = self._known[id(value)][1]
            self._user_code |= user_code
            return key
        if kind not in _TABLES and (name := _library_name(value)) is not None:
            return _hash("library", name)
        if id(value) in seen:
            self._n_cycles += 1
            return _hash("again", str(seen[id(value)][0]))
        return self._digest_object(value, seen)

    def _digest_object(self, value: Any, seen: dict[int, tuple[int, Any]]) -> str:
        """Remember the digest, unless it refers to a place in `seen`, which is for one call."""
        seen[id(value)] = len(seen), value
        outer_code = self._user_code
        self._user_code = _own_code(value)
        n_cycles = self._n_cycles
        key = _hash("object", self._digest(_parts(value), seen))
        if self._n_cycles == n_cycles:
            self._known[id(value)] = value, Identity(key, frozenset(self._user_code))
            del seen[id(value)]
        self._user_code |= outer_code
        return key


def _own_code(value: Any) -> set[str]:
    """Name a function or a class, if it is the user's."""
    is_code = isinstance(value, type | types.FunctionType)
    return {value.__qualname__} if is_code and not is_installed(value.__module__ or "") else set()


def _hash(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="surrogatepass")).hexdigest()


def _table_parts(table: Any) -> Iterator[Any]:
    if isinstance(table, pd.DataFrame):
        yield "frame", table.attrs, *map(_column_parts, (table.columns, table.index))
        yield from (_column_parts(column) for _, column in table.items())
    elif isinstance(table, pd.Series):
        yield "series", table.attrs, _column_parts(table), _column_parts(table.index)
    elif table.dtype.hasobject:
        values = table.ravel().tolist()
        is_text = all(type(item) in _ATOMS for item in values)
        yield "objects", table.shape, repr(values) if is_text else values
    else:
        digest = hashlib.sha256()
        rows = np.atleast_1d(table)
        size = max(1, _BLOCK_BYTES * len(rows) // max(rows.nbytes, 1))
        for start in range(0, len(rows), size):
            digest.update(rows[start : start + size].tobytes())
        yield "array", str(table.dtype), table.shape, digest.hexdigest()


def _column_parts(column: Any) -> tuple[Any, ...]:
    # Without `object`, integers that have a missing value among them would be rounded to floats.
    is_plain = isinstance(column.dtype, np.dtype)
    return column.name, column.dtype, column.to_numpy(dtype=None if is_plain else object)


def _library_name(value: Any) -> str | None:
    """Name a module, or something that a library's module holds under its own name."""
    if isinstance(value, types.ModuleType):
        return version_of(value.__name__) + value.__name__ if is_installed(value.__name__) else None
    module = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_installed(module)):
        return None
    return f"{version_of(module)}{module}.{name}" if is_found_by_name(value) else None


def _parts(value: Any) -> tuple[Any, ...]:
    """Take apart anything that is not known by its name."""
    if type(value) in _TABLES:
        return tuple(_table_parts(value))
    if type(value) is dict and (flat := _flat_parts(value)) is not None:
        return "flat dict", *flat
    if type(value) is list:
        return "list", *([repr(value)] if all(type(v) in _ATOMS for v in value) else value)
    if type(value) in (dict, types.MappingProxyType):
        return "dict", *value.items()
    if isinstance(value, types.CodeType):
        return "code", *(getattr(value, f"co_{name}") for name in _CODE)
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type | types.ModuleType):
        return _namespace_parts(value)
    if isinstance(value, property):
        return "property", value.fget, value.fset
    if isinstance(value, cached_property):
        return "cached property", value.func
    if isinstance(value, types.MethodType):
        return "method", value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return type(value), value.__func__
    if isinstance(value, np.ufunc) and (wrapped := [*filter(callable, gc.get_referents(value))]):
        # `np.frompyfunc` has no attribute for its function.
        return "ufunc", value.nin, value.nout, value.identity, *wrapped
    if hasattr(value, "detach") and hasattr(value, "numpy"):  # A tensor's pickle has its address.
        return type(value), value.detach().cpu().numpy()
    return _reduced(value)


def _flat_parts(mapping: dict[Any, Any]) -> tuple[str, ...] | None:
    """Digest a dict of numbers, or of lists or arrays of them, in one pass. None for any other.

    Each candidate has its own copy of a parameter, and a vocabulary has many thousand entries.
    """
    if not set(map(type, mapping)) <= set(_ATOMS):
        return None
    digest = hashlib.sha256()
    layout: list[Any] = []
    for value in mapping.values():
        kind = type(value)
        if kind is np.ndarray and value.dtype.kind in "biufc":
            digest.update(value.tobytes())
            layout.append({value.dtype.str: value.shape})
        elif kind in _ATOMS or (kind in (list, tuple) and set(map(type, value)) <= set(_ATOMS)):
            layout.append(value)
        else:
            return None
    return repr(list(mapping)), repr(layout), digest.hexdigest()


def _function_parts(function: types.FunctionType) -> tuple[Any, ...]:
    try:
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    except ValueError as error:
        raise UnidentifiedError(f"{function.__qualname__} uses an unset variable") from error
    module = function.__globals__.get("__name__", "")
    used: list[Any] = []
    if is_installed(module):
        used.append(version_of(module))
    else:
        for operation, name in dict.fromkeys(_references(function.__code__)):
            if operation == "IMPORT_NAME" and not is_installed(name):
                raise UnidentifiedError(f"{function.__qualname__} imports {name or 'a module'}")
            if name in _DYNAMIC:
                raise UnidentifiedError(f"{function.__qualname__} calls {name}")
            is_import = operation == "IMPORT_NAME"
            used.append(version_of(name) if is_import else function.__globals__.get(name))
    defaults = function.__defaults__, function.__kwdefaults__
    return "function", function.__code__, defaults, closure, vars(function), *used


def _references(code: types.CodeType) -> Iterator[tuple[str, str]]:
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "IMPORT_NAME"):
            yield step.opname, step.argval
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _references(constant)


def _namespace_parts(owner: type | types.ModuleType) -> tuple[Any, ...]:
    """Return a class's or a module's members, without those that Python adds for its own use."""
    module = sys.modules.get(owner.__module__) if isinstance(owner, type) else owner
    if str(getattr(module, "__file__", "")).endswith((".so", ".pyd")):
        raise UnidentifiedError(f"{owner.__name__} is compiled code that has no version")
    members = [
        (name, member)
        for name, member in vars(owner).items()
        if name != "_abc_impl"
        and (not name.startswith("__") or isinstance(member, types.FunctionType | classmethod))
    ]
    return "namespace", owner.__name__, getattr(owner, "__bases__", ()), *members


def _reduced(value: Any) -> tuple[Any, ...]:
    """Return what pickle would store."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise UnidentifiedError(
            f"it holds a {type(value).__name__}, which cannot be read"
        ) from error
    if not isinstance(reduced, str):
        items = (None if item is None else list(item) for item in reduced[3:5])
        return type(value), *reduced[:3], *items
    if hasattr(value, "__wrapped__"):
        return type(value), value.__wrapped__
    module = getattr(value, "__module__", None) or type(value).__module__
    if not is_installed(module):
        raise UnidentifiedError(f"{reduced} is compiled code that has no version")
    return type(value), version_of(module), module, getattr(value, "__name__", reduced)
