"""Time a call, and watch its memory, in a process of its own."""

import ctypes
import math
import multiprocessing
import statistics
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits


def measure(
    call: Callable[[], Any], report: Callable[[Any], Any], limit: float | None = None
) -> tuple[float, float, Any]:
    """Give the seconds and the extra peak megabytes of `call()`, and `report` of its result.

    The call runs on one BLAS thread in a forked process, so no run warms or crowds the next.
    After `limit` seconds it is ended, and takes infinitely long.
    """
    _stop_workers()
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_run, args=(call, report, sender))
    child.start()
    sender.close()
    result = receiver.recv() if receiver.poll(limit) else None
    if result is None:
        child.kill()
    child.join()
    return result or (math.inf, math.nan, None)


def median_of_runs(
    call: Callable[[], Any],
    report: Callable[[Any], Any],
    patience: float = 3.0,
    limit: float | None = None,
) -> tuple[float, Any]:
    """Give the median seconds of up to five runs, made until `patience` is used, and a report."""
    runs: list[tuple[float, float, Any]] = []
    while len(runs) < 5 and sum(run[0] for run in runs) < patience:
        runs.append(measure(call, report, limit))
    return statistics.median(run[0] for run in runs), runs[0][2]


def _run(call: Callable[[], Any], report: Callable[[Any], Any], sender: Any) -> None:
    process, done = psutil.Process(), threading.Event()

    def allocated() -> int:
        memory = process.memory_info()
        return memory.rss - getattr(memory, "shared", 0)  # The pages of a mapped file do not count.

    with suppress(AttributeError):  # Freed memory that glibc has kept would be reused unseen.
        ctypes.CDLL(None).malloc_trim(0)
    sizes = [allocated()]

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(allocated())

    threading.Thread(target=watch, daemon=True).start()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        started = time.perf_counter()
        result = call()
        seconds = time.perf_counter() - started
        done.set()
        sender.send((seconds, (max(*sizes, allocated()) - sizes[0]) / 1e6, report(result)))
    _stop_workers()


def _stop_workers() -> None:
    """End joblib's idle workers, which a fork cannot share and an exit would wait for."""
    get_reusable_executor(reuse=True).shutdown()
