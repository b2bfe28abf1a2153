"""Optimize and sample the systems, within a budget and on any number of workers."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.schedule import Stage
from sk_fcft._simulation.race import Progress, Reports
from sk_fcft._simulation.request import SelectionRequest
from sk_fcft._simulation.sampling.budget import OutOfBudgetError
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers.optimizers import Optimizer

REMEDIES = (
    "Raise epsilon or max_gradients; use optimization='asymptotic' if it was 'exact'; pass "
    "same_objective=True if h is f; give tighter constants; or pass finish=False if only the "
    "index is needed."
)
# Samples that take fewer seconds than this in all are not worth sending to workers.
_ROUND_TRIP = 0.05


class Simulator:
    """Optimizes the systems, and draws paired samples of their upper levels.

    Every system has random streams and a share of the budget of its own, so where it runs changes
    nothing.

    Parameters
    ----------
    rng : Generator
        The source of the samples that are compared.

    Attributes
    ----------
    deadline : float
        The `time.time` at which to stop.
    tick : callable
        Is called whenever more work has been done.
    """

    def __init__(
        self,
        optimizers: Sequence[Optimizer],
        request: SelectionRequest,
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self.optimizers = list(optimizers)
        self._request = request
        self._rng = rng
        self._n_jobs = n_jobs if effective_n_jobs(n_jobs) > 1 else 1
        self.deadline = time.time() + request.max_time
        self.tick: Callable[[], None] = lambda: None
        self._reported = [(0, 0)] * len(optimizers)
        self._seconds_per_sample = math.inf

    @property
    def n_gradients(self) -> int:
        """The gradients drawn so far, by all systems."""
        return sum(optimizer.oracle.budget.n_gradients for optimizer in self.optimizers)

    @property
    def n_evaluations(self) -> int:
        """The evaluations drawn so far, by all systems."""
        return sum(optimizer.oracle.budget.n_evaluations for optimizer in self.optimizers)

    def check_plan(self) -> None:
        """Refuse a run whose first stage, with its cheapest finish, is already over the limit."""
        request = self._request
        self._share_out(range(request.n_systems))
        first = request.schedule[0]
        last = request.schedule[-1]
        starts = ends = self._plans(first, is_finish=False)
        if request.finish:
            ends = self._plans(last, is_finish=True)
        needed = self.n_gradients + sum(starts)
        needed += min(max(end - start, 0) for start, end in zip(starts, ends, strict=True))
        if needed > request.max_gradients:
            raise ValueError(
                f"The plan needs at least {needed:,} gradients ({needed:.2g}), and max_gradients "
                f"is {request.max_gradients:.3g}. {REMEDIES}"
            )

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring each system to the stage's tolerance."""
        return self._optimize(indices, stage, is_finish=False)

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring the winner to the last tolerance, which an early stop leaves it short of."""
        return self._optimize(indices if self._request.finish else [], stage, is_finish=True)

    def draw(self, indices: Indices, size: int) -> Floats:
        """Return the next samples of the upper levels, each the mean of a batch of evaluations."""
        request = self._request
        count = size * self._request.batch_size
        if self.n_evaluations + count * len(indices) > request.max_evaluations:
            raise OutOfBudgetError("max_evaluations")
        chosen = [self.optimizers[i] for i in indices]
        streams = self._streams(len(indices))
        for each in chosen:
            each.oracle.budget.allow(0, count, self.deadline)
        calls = [(e.oracle, e.x, count, rng) for e, rng in zip(chosen, streams, strict=True)]
        is_brief = self._seconds_per_sample * count * len(calls) < _ROUND_TRIP
        n_jobs = 1 if is_brief or streams[0] is self._rng else self._n_jobs
        results = list(_run_all(_sample, calls, n_jobs))
        self._seconds_per_sample = sum(result[2] for result in results) / (count * len(calls))
        for each, (_, n_evaluations, _) in zip(chosen, results, strict=True):
            each.oracle.budget.n_evaluations = n_evaluations
        if any(values is None for values, _, _ in results):
            raise OutOfBudgetError("max_time")
        for index in indices:
            self._reported[index] = self._reported[index][0], self._reported[index][1] + count
        self.tick()
        return np.column_stack([values.reshape(size, -1).mean(axis=1) for values, _, _ in results])

    def unreported(self, index: int) -> tuple[int, int]:
        """Return a system's gradients and evaluations that the history does not have yet."""
        budget = self.optimizers[index].oracle.budget
        (n_gradients, n_evaluations) = self._reported[index]
        self._reported[index] = budget.n_gradients, budget.n_evaluations
        return budget.n_gradients - n_gradients, budget.n_evaluations - n_evaluations

    def _streams(self, count: int) -> list[np.random.Generator]:
        if self._request.common_random_numbers:
            seed: Any = self._rng.spawn(1)[0].bit_generator.seed_seq
            # Copies, so that streams which a simulator spawns from its own are shared too.
            return [
                np.random.default_rng(np.random.SeedSequence(**seed.state)) for _ in range(count)
            ]
        # The paper's tables were made with one stream for all the systems.
        return [self._rng] * count if self._request.paper else self._rng.spawn(count)

    def _significance(self, index: int, stage: Stage, *, is_finish: bool) -> float:
        """Return a system's share of the probability that optimization fails.

        Where h is f, a poor x can only make a system look worse. Only the best system's failure
        then matters, so the probability need not be divided.
        """
        only_best = self.optimizers[index].is_one_sided and not (is_finish or self._request.paper)
        n_sharing = len(self.optimizers)
        if only_best and all(
            optimizer.is_one_sided or not optimizer.solver for optimizer in self.optimizers
        ):
            n_sharing = 1
        return stage.significance / n_sharing

    def _plans(self, stage: Stage, *, is_finish: bool) -> list[int]:
        return [
            optimizer.solver.planned(
                stage.tolerance, self._significance(i, stage, is_finish=is_finish)
            )
            if optimizer.solver
            else 0
            for i, optimizer in enumerate(self.optimizers)
        ]

    def _optimize(
        self, indices: Sequence[int], stage: Stage, *, is_finish: bool
    ) -> Iterator[tuple[int, Progress]]:
        """Share out the budget, and then what is left of it among those that needed more."""
        pending = [index for index in indices if self.optimizers[index].solver]
        for index in sorted({*indices} - {*pending}):
            yield index, Progress(below=0.0, above=0.0, final=True)
        while pending:
            self._share_out(pending)
            calls = [
                (
                    self.optimizers[i],
                    stage.tolerance,
                    self._significance(i, stage, is_finish=is_finish),
                )
                for i in pending
            ]
            stops = {}
            results = _run_all(_advance, calls, self._n_jobs)
            for index, result in zip(pending, results, strict=True):
                self.optimizers[index], seconds, stop = result
                self.tick()
                if stop is not None:
                    stops[index] = stop
                    continue
                above = 0.0 if self.optimizers[index].is_one_sided else stage.tolerance
                n_gradients, n_evaluations = self.unreported(index)
                progress = Progress(
                    below=stage.tolerance,
                    above=above,
                    n_train_samples=n_gradients,
                    n_validation_samples=n_evaluations,
                    seconds=seconds,
                )
                yield index, progress
            if len(stops) == len(pending):
                raise stops[pending[0]]
            pending = list(stops)

    def _share_out(self, indices: Sequence[int]) -> None:
        request = self._request
        # However the optimization ends, the systems are to be compared once.
        has_evaluated = any(n_evaluations for _, n_evaluations in self._reported)
        kept = 0 if has_evaluated else request.n_first * request.batch_size * request.n_systems
        n_gradients = (request.max_gradients - self.n_gradients) / len(indices)
        n_evaluations = (request.max_evaluations - self.n_evaluations - kept) / len(indices)
        for index in indices:
            self.optimizers[index].oracle.budget.allow(n_gradients, n_evaluations, self.deadline)


def _run_all(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[Any]:
    """Make the calls: here and one by one, if there is only one worker or one call."""
    if n_jobs == 1 or len(calls) == 1:
        return (function(*call) for call in calls)
    results: list[Any] = Parallel(n_jobs)(delayed(function)(*call) for call in calls)
    return results


def _advance(
    optimizer: Optimizer, tolerance: float, significance: float
) -> tuple[Optimizer, float, OutOfBudgetError | None]:
    """Optimize. Give the new state, the seconds, and the limit that stopped it if one did."""
    started = time.perf_counter()
    stop = None
    try:
        optimizer.advance(tolerance, significance)
    except OutOfBudgetError as error:
        stop = error
    return optimizer, time.perf_counter() - started, stop


def _sample(
    oracle: Oracle, x: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats | None, int, float]:
    """Return evaluations, or None if time ran out; the oracle's new count; and the seconds."""
    started = time.perf_counter()
    values = None
    with suppress(OutOfBudgetError):
        values = oracle.evaluations(x, count, rng)
    return values, oracle.budget.n_evaluations, time.perf_counter() - started
