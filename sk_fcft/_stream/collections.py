"""Recognise, measure and take apart Dask's arrays and DataFrames. Dask is imported only for one."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context, get_config

from sk_fcft._data.memory import memory_limit, weigh
from sk_fcft._data.rows import count_rows
from sk_fcft._execution.executors.cluster import all_workers

# A search in memory takes two to three times the size of X.
_SHARE_OF_MEMORY = 1 / 4
_BLOCKS_MEASURED = 3


def is_collection(data: Any) -> bool:
    """Return whether this is a Dask array, DataFrame or Series."""
    return hasattr(data, "to_delayed") and hasattr(data, "ndim")


def is_array(collection: Any) -> bool:
    """Tell a Dask array from a DataFrame or a Series."""
    return hasattr(collection, "chunks") and not hasattr(collection, "divisions")


def block_sizes(collection: Any) -> tuple[int, ...] | None:
    """Return the number of rows in each block, if that is known without reading any."""
    is_known = is_array(collection) and not math.isnan(collection.shape[0])
    return collection.chunks[0] if is_known else None


def blocks_of(collection: Any, *, optimized: bool = False) -> list[Any]:
    """Return a Delayed for each block of whole rows.

    Optimizing reads only the columns that are used. Under older releases of Dask it may also join
    the partitions of a narrow frame, which then no longer match those of another from its files.
    """
    if not is_array(collection):
        with import_module("dask").config.set({"optimization.tune.active": False}):
            return list(collection.to_delayed(optimize_graph=optimized))
    if math.prod(collection.numblocks[1:]) > 1:
        collection = collection.rechunk(dict.fromkeys(range(1, collection.ndim), -1))
    return list(collection.to_delayed(optimize_graph=optimized).ravel())


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a function that makes a Dask task: ``function(*arguments, *its own arguments)``.

    Dask does not search `arguments` for collections. The task has scikit-learn's configuration.
    """
    return import_module("dask").delayed(_Call(function, arguments), traverse=False)


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call = partial(function, *arguments)
        self._config = get_config()
        self.__name__ = function.__name__.strip("_")  # Dask times and shows tasks by their names.

    def __call__(self, *data: Any) -> Any:
        with config_context(**self._config):
            return self._call(*data)


def persist(delayed: Any) -> Any:
    """Start to compute a value, or a list of them, that stays where it is.

    If it is lost, Dask computes it again.
    """
    with _sending_models():
        return import_module("dask").persist(delayed)[0]


def compute(*delayed: Any) -> tuple[Any, ...]:
    """Compute on the current client's cluster, or without one on Dask's own threads."""
    with _sending_models():
        return tuple(import_module("dask").compute(*delayed))


@contextmanager
def _sending_models() -> Iterator[None]:
    """The models are part of the graph, so that Dask can repeat a task whose worker was lost."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def gathered(*values: Any) -> list[Any]:
    """Compute those of `values` that are collections, reading what they have in common once."""
    places = [place for place, item in enumerate(values) if is_collection(item)]
    results = compute(*(values[place] for place in places)) if places else ()
    computed = dict(zip(places, results, strict=True))
    return [computed.get(place, item) for place, item in enumerate(values)]


def measure(collection: Any) -> int:
    """Return a collection's bytes in memory: from its shape, or else from some of its blocks."""
    if (
        block_sizes(collection)
        and collection.dtype != object
        and "numpy.ndarray" in str(collection)
    ):
        return int(collection.nbytes)
    blocks = blocks_of(collection)
    count = _BLOCKS_MEASURED
    while True:
        places = np.unique(np.linspace(0, len(blocks) - 1, count).astype(int))
        sizes = np.array(compute(*(task(weigh_block)(blocks[i]) for i in places)))
        # A filter can leave most blocks empty, and then a few say nothing of the rest.
        if count >= len(blocks) or np.count_nonzero(sizes > sizes.max() / 4) >= _BLOCKS_MEASURED:
            return int(sizes.mean() * len(blocks))
        count *= 8


def weigh_block(block: Any) -> int:
    """Estimate a block's bytes, its strings included."""
    if count_rows(block) == 0:
        return 0
    if isinstance(block, np.ndarray) and block.dtype == object:
        block = pd.Series(block.ravel())
    if isinstance(block, pd.DataFrame | pd.Series):
        return int(np.sum(block.memory_usage(deep=True)))
    return weigh(block)


def most_gathered() -> float:
    """Give the bytes that fit easily in the memory of this machine, and in that of every worker."""
    limits = [memory_limit()]
    with suppress(ImportError, ValueError):  # There may be no `distributed`, or no cluster.
        limits.append(import_module("distributed.system").MEMORY_LIMIT)
        workers = all_workers(import_module("distributed").get_client())
        limits += [worker["memory_limit"] for worker in workers.values()]
    return float(_SHARE_OF_MEMORY * min(filter(None, limits)))
