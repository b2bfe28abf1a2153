"""Simulated systems as systems of the stage loop."""

import time
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.schedule import Stage
from sk_fcft._procedure.systems import OutOfBudgetError, Progress, Reports
from sk_fcft._simulation.oracle import Oracle

REMEDIES = (
    "Raise epsilon or max_gradients; use optimization='asymptotic' if it was 'exact'; pass "
    "same_objective=True if h is f; give tighter constants; or pass finish=False if only the "
    "index is needed."
)


class Optimizer(Protocol):
    """The lower-level solver of one system."""

    basis: Basis

    @property
    def x(self) -> Floats:
        """The present decision."""

    def planned(self, tolerance: float, significance: float) -> int:
        """Count the further gradients that the tolerance takes."""

    def advance(self, tolerance: float, significance: float, allowance: float) -> bool:
        """Reach the tolerance, or return False if that takes over `allowance` gradients."""


class SimulatedSystems:
    """Optimizes the systems one by one, and draws paired samples of their upper levels.

    Parameters
    ----------
    optimizers : sequence
        One per system; None where there is nothing to optimise.
    rng : Generator
        The source of the samples.
    """

    def __init__(
        self,
        oracles: Sequence[Oracle],
        optimizers: Sequence[Optimizer | None],
        rng: np.random.Generator,
        *,
        same_objective: bool,
        common_random_numbers: bool,
        evaluation_batch_size: int,
        max_gradients: float,
        finish: bool,
    ) -> None:
        self._oracles, self._optimizers, self._rng = oracles, optimizers, rng
        self._same_objective, self._common = same_objective, common_random_numbers
        self._batch_size, self._max_gradients = evaluation_batch_size, max_gradients
        self._finish = finish
        self._reported = [(0, 0)] * len(oracles)

    @property
    def n_gradients(self) -> int:
        """The gradients drawn so far, by all systems."""
        return sum(oracle.n_gradients for oracle in self._oracles)

    def decision(self, index: int) -> Floats:
        """Give a system's present x."""
        optimizer = self._optimizers[index]
        return self._oracles[index].x0 if optimizer is None else optimizer.x

    def check_plan(self, first: Stage, last: Stage) -> None:
        """Refuse a run whose first stage, with its cheapest finish, is already over the limit."""
        starts, ends = self._plans(first), self._plans(last if self._finish else first)
        needed = self.n_gradients + sum(starts)
        needed += min(max(end - start, 0) for start, end in zip(starts, ends, strict=True))
        if needed > self._max_gradients:
            raise ValueError(
                f"The plan needs at least {needed:,} gradients ({needed:.2g}), and max_gradients "
                f"is {self._max_gradients:.3g}. {REMEDIES}"
            )

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring each system to the stage's tolerance."""
        return self._optimize(indices, stage)

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring the winner to the last tolerance, which an early stop leaves it short of."""
        return self._optimize(indices if self._finish else [], stage)

    def draw(self, indices: Indices, size: int) -> Floats:
        """Give the next samples of the upper levels, each the mean of a batch of evaluations."""
        rng = self._rng.spawn(1)[0] if self._common else self._rng
        start, samples = rng.bit_generator.state, np.empty((size, len(indices)))
        for place, index in enumerate(indices):
            if self._common:
                rng.bit_generator.state = start
            oracle = self._oracles[index]
            values = oracle.evaluations(self.decision(index), size * self._batch_size, rng)
            samples[:, place] = values.reshape(size, -1).mean(axis=1)
            self._reported[index] = oracle.n_gradients, oracle.n_evaluations
        return samples

    def _plans(self, stage: Stage) -> list[int]:
        significance = stage.significance / len(self._oracles)
        return [
            each.planned(stage.tolerance, significance) if each else 0 for each in self._optimizers
        ]

    def _optimize(self, indices: Sequence[int], stage: Stage) -> Iterator[tuple[int, Progress]]:
        significance, spent = stage.significance / len(self._oracles), self.n_gradients
        for index in indices:
            oracle, optimizer = self._oracles[index], self._optimizers[index]
            if optimizer is None:
                yield index, Progress(below=0.0, above=0.0, final=True)
                continue
            started, before = time.perf_counter(), oracle.n_gradients
            if not optimizer.advance(stage.tolerance, significance, self._max_gradients - spent):
                raise OutOfBudgetError
            spent += oracle.n_gradients - before
            n_gradients, n_evaluations = self._reported[index]
            self._reported[index] = oracle.n_gradients, oracle.n_evaluations
            yield (
                index,
                Progress(
                    # Where h is f, no decision does better than the optimum. Otherwise one can.
                    below=stage.tolerance,
                    above=0.0 if self._same_objective else stage.tolerance,
                    n_train_samples=oracle.n_gradients - n_gradients,
                    n_validation_samples=oracle.n_evaluations - n_evaluations,
                    seconds=time.perf_counter() - started,
                ),
            )
