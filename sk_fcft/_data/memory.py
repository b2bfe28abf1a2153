"""Measure what is kept between fits, and keep it within a budget."""

import math
import os
import pickle
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse

# Small data leave room for this much, which no machine would notice.
_LEAST_BUDGET = 2**24
_MOST_ENTRIES = 256
# joblib's workers outlive a search, and may not hear that it has ended.
_IDLE_SECONDS = 60


class _Counter:
    total = 0

    def write(self, data: Any) -> None:
        self.total += memoryview(data).nbytes


def weigh(value: Any) -> int:
    """Estimate the bytes that data or a model takes."""
    if sparse.issparse(value):
        return int(value.nnz * (value.dtype.itemsize + 4))
    if isinstance(value, pd.DataFrame):
        return int(value.memory_usage().sum())
    if hasattr(value, "nbytes"):
        return int(value.nbytes)
    if hasattr(value, "estimated_size"):
        return int(value.estimated_size())
    return pickled_size(value)[0]


def pickled_size(value: Any) -> tuple[int, bool]:
    """Count the bytes of a pickle without making one, and tell whether it was completed."""
    counter = _Counter()
    try:
        pickle.Pickler(counter, protocol=5, buffer_callback=counter.write).dump(value)
    except Exception:
        return counter.total, False
    return counter.total, True


def memory_limit() -> float:
    """Return the bytes that this machine, or its container, has; infinity if that is unknown."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def budget_for(X: Any) -> int:
    """Return the bytes that may be kept: as many as GridSearchCV's own copy of X takes."""
    return max(weigh(X), _LEAST_BUDGET)


class Cache:
    """The entries used most recently, as many as fit in a budget, and at least the last one.

    Entries have `nbytes`, which may grow. A cache is pickled empty: all its copies in another
    process are one cache, so a worker keeps what it has built from one call to the next.
    What is in `common` is outside the budget, and lasts as long as the cache.
    """

    def __init__(self, budget: int, token: str | None = None) -> None:
        self.budget = budget
        self.token = token or uuid.uuid4().hex
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self.common: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        """Return an entry, or None."""
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def put(self, key: Hashable, entry: Any) -> None:
        """Add an entry, at the cost of the oldest."""
        with self._lock:
            self._entries[key] = entry
        self.trim(spare=1)

    def trim(self, spare: int = 0) -> None:
        """Drop the oldest entries until the rest fit, or only `spare` are left."""
        with self._lock:
            sizes = [entry.nbytes for entry in self._entries.values()]
            while len(sizes) > spare and (sum(sizes) > self.budget or len(sizes) > _MOST_ENTRIES):
                self._entries.popitem(last=False)
                del sizes[0]

    def clear(self) -> None:
        """Drop every entry."""
        with self._lock:
            self._entries.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return _cache_of_this_process, (self.budget, self.token)


# The one cache that this process keeps as a worker, with the time at which it was last asked for.
_latest: dict[str, tuple[Cache, float]] = {}
_latest_lock = threading.Lock()


def _cache_of_this_process(budget: int, token: str) -> Cache:
    with _latest_lock:
        if token not in _latest:
            _forget_when_idle(token)
        cache = _latest[token][0] if token in _latest else Cache(budget, token)
        _latest.clear()
        _latest[token] = cache, time.monotonic()
    return cache


def _forget_when_idle(token: str) -> None:
    def check() -> None:
        _, used_at = _latest.get(token, (None, -math.inf))
        is_idle = time.monotonic() > used_at + _IDLE_SECONDS / 2
        (forget_cache if is_idle else _forget_when_idle)(token)

    timer = threading.Timer(_IDLE_SECONDS / 2, check)
    timer.daemon = True
    timer.start()


def forget_cache(token: str) -> None:
    """Drop this process's copy of a cache."""
    with _latest_lock:
        _latest.pop(token, None)
