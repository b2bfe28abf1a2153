"""Train the linear candidates of one split together."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sk_fcft._families.interface import Order, Report
from sk_fcft._families.linear.batch import Batch, Interval
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.estimators import Problem, with_weights
from sk_fcft._families.linear.memory import WORKING_BYTES, working_bytes
from sk_fcft._families.linear.objective import in_chunks
from sk_fcft._families.linear.precision import finished_gap, reaches, solved_gap
from sk_fcft._families.linear.solver import new_column, solve
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress

# A proof costs a few passes and needs a very small gradient, so it is tried at long intervals.
_PROOF_SHRINK = 1e-6


class BatchedTrainer:
    """Linear candidates that differ in their penalties only.

    Parameters
    ----------
    members : mapping
        For each candidate's index, its `fitted_shell` and its problem.
    epsilon : float
        The tolerance of the run, which sets how closely a model is finished.
    exact : bool
        Prove the error intervals.
    """

    solver = "batched"

    def __init__(
        self, members: Mapping[int, tuple[Any, Problem]], epsilon: float, *, exact: bool
    ) -> None:
        self._members, self._epsilon, self._exact = members, epsilon, exact
        self.basis: Basis = "proved" if exact else "estimated"
        self._columns: dict[int, list[Column]] = {}
        self._reported: dict[int, tuple[list[Floats], int]] = {}

    def advance(self, data: Batch, order: Order) -> dict[int, Report]:
        """Solve on, in as few groups as fit in memory."""
        bytes_each = working_bytes(data.objective) * data.objective.n_outputs
        crowded = len(self._members) * bytes_each > WORKING_BYTES
        reports = {}
        for group in self._groups(order.indices, max(1, WORKING_BYTES // bytes_each)):
            reports.update(self._advance_group(data, order, group, crowded))
            if crowded:
                for column in self._columns_of(group):
                    column.release()
            if order.out_of_time():
                break
        return reports

    def model(self, data: Batch, index: int) -> Any:
        """Write the solution into an ordinary fitted estimator."""
        points, n_iterations = self._reported[index]
        shell, _ = self._members[index]
        return with_weights(shell, data.objective, np.array(points), n_iterations, data.dtype)

    def effort(self, order: Order) -> float:
        """Assume the worst: a batch is many candidates."""
        return np.inf

    def _groups(self, indices: Sequence[int], size: int) -> Iterator[list[int]]:
        # Neighbours share Hessians. Sorting also makes the order of the candidates immaterial.
        ordered = sorted(indices, key=lambda i: (self._members[i][1].l2, self._members[i][1].l1))
        for start in range(0, len(ordered), size):
            yield ordered[start : start + size]

    def _columns_of(self, group: Sequence[int]) -> list[Column]:
        return [column for index in group for column in self._columns[index]]

    def _advance_group(
        self, data: Batch, order: Order, group: list[int], crowded: bool
    ) -> dict[int, Report]:
        objective, started = data.objective, time.perf_counter()
        for index in set(group) - set(self._columns):
            _, problem = self._members[index]
            self._columns[index] = [
                new_column(objective, output, problem.l2, problem.l1)
                for output in range(objective.n_outputs)
            ]
        columns = self._columns_of(group)
        before = {column: column.n_iterations for column in columns}
        solve(objective, columns, self._goal(data, order, columns, crowded), order.out_of_time)
        solved = time.perf_counter()
        intervals = self._intervals(data, group)
        score_seconds = (time.perf_counter() - solved) / len(group)

        passes = [max(c.n_iterations - before[c] for c in self._columns[index]) for index in group]
        reports = {}
        for index, n_passes, (evaluation, lowest, highest) in zip(
            group, passes, intervals, strict=True
        ):
            own = self._columns[index]
            self._reported[index] = [c.point for c in own], max(c.n_iterations for c in own)
            below, above = max(evaluation.loss - lowest, 0.0), max(highest - evaluation.loss, 0.0)
            gap = 0.0 if self._exact else solved_gap(objective, self._epsilon)
            if not self._exact and all(reaches(column, gap) for column in own):
                # Any width still left is rows that tie at the optimum itself.
                below, above = (side * (side <= self._epsilon / 10) for side in (below, above))
            progress = Progress(
                evaluation.loss,
                below,
                above,
                all(column.is_stalled or reaches(column, gap) for column in own),
                n_passes * objective.matrix.n_rows,
                data.validation.n_rows,
                (solved - started) * n_passes / max(sum(passes), 1) + score_seconds,
            )
            reports[index] = Report(progress, evaluation.contributions, score_seconds)
        return reports

    def _goal(
        self, data: Batch, order: Order, columns: Sequence[Column], crowded: bool
    ) -> Callable[[Column], bool]:
        """Say when a column's spell is over."""
        finished = finished_gap(data.objective, self._epsilon)
        if self._exact:
            gaps = {c: min(c.relative_gap * _PROOF_SHRINK, finished) for c in columns}
            return lambda column: column.relative_gap <= gaps[column]
        solved = solved_gap(data.objective, self._epsilon)
        # A score of unknown form is only probed, which means little until the end is near. State
        # that is about to be released should earn its cost first.
        far = order.finish or not data.validator.bounds_margins()
        legs = {column: column.n_legs + (0 if order.finish else 1 + crowded) for column in columns}
        return lambda column: (
            column.relative_gap <= solved
            or (
                column.n_legs >= legs[column]
                and column.drift is not None
                and (not far or column.relative_gap <= finished)
            )
        )

    def _intervals(self, data: Batch, group: Sequence[int]) -> list[Interval]:
        if self._exact:
            return [data.proved_interval(self._members[i][0], self._columns[i]) for i in group]
        cells_each = 3 * data.objective.n_outputs * data.validation.n_rows
        return [
            interval
            for chunk in in_chunks(group, cells_each)
            for interval in data.estimated_intervals(
                [self._members[i][0] for i in chunk], [self._columns[i] for i in chunk]
            )
        ]
