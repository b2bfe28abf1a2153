"""The calls that joblib's workers make on a system. Each gives back whatever it has changed."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.interface import OutOfBudgetError
from sk_fcft._simulation.optimizers import Optimizer
from sk_fcft._simulation.oracle import Oracle


def run_all(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[Any]:
    """Make the calls: here and one by one, if there is only one worker or one call."""
    if n_jobs == 1 or len(calls) == 1:
        return (function(*call) for call in calls)
    results: list[Any] = Parallel(n_jobs)(delayed(function)(*call) for call in calls)
    return results


def advance(
    optimizer: Optimizer, tolerance: float, significance: float
) -> tuple[Optimizer, float, OutOfBudgetError | None]:
    """Optimize. Give the new state, the seconds, and the limit that stopped it if one did."""
    started, stop = time.perf_counter(), None
    try:
        optimizer.advance(tolerance, significance)
    except OutOfBudgetError as error:
        stop = error
    return optimizer, time.perf_counter() - started, stop


def sample(
    oracle: Oracle, x: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats | None, int, float]:
    """Give evaluations, or None if time ran out; the oracle's new count; and the seconds."""
    started, values = time.perf_counter(), None
    with suppress(OutOfBudgetError):
        values = oracle.evaluations(x, count, rng)
    return values, oracle.budget.n_evaluations, time.perf_counter() - started
