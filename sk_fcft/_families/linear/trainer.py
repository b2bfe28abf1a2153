"""Train the linear candidates of one split together."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Order, Report
from sk_fcft._families.linear.batch import Batch, Interval
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.estimators import Problem, convex_problem, fitted_shell, with_weights
from sk_fcft._families.linear.memory import WORKING_BYTES, check_memory, working_bytes
from sk_fcft._families.linear.objective import in_chunks
from sk_fcft._families.linear.precision import finished_gap, reaches, solved_gap
from sk_fcft._families.linear.solver import new_column, solve
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress

# A proof costs a few passes and needs a very small gradient, so it is tried at long intervals.
_PROOF_SHRINK = 1e-6


class BatchedTrainer:
    """Linear candidates that differ in their penalties only. `exact` proves their intervals."""

    def __init__(self, *, exact: bool) -> None:
        self._exact = exact
        self._problems: dict[int, Problem] = {}
        self._shells: dict[int, Any] = {}
        self._columns: dict[int, list[Column]] = {}
        self._reported: dict[int, tuple[list[Floats], int]] = {}

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Solve on, in as few groups as fit in memory."""
        if not self._problems:
            problems = {index: convex_problem(each.last) for index, each in fold.members.items()}
            self._problems = {index: own for index, own in problems.items() if own is not None}
            check_memory(self._batch(fold).objective, len(problems), fold.n_folds)
        data = self._batch(fold)
        for index in set(order.indices) - set(self._shells):
            last = fold.members[index].last
            self._shells[index] = fitted_shell(last, fold.features.rows.X, data.classes)
        bytes_each = working_bytes(data.objective) * data.objective.n_outputs
        crowded = len(fold.members) * bytes_each > WORKING_BYTES
        reports = {}
        for group in self._groups(order.indices, max(1, WORKING_BYTES // bytes_each)):
            reports.update(self._advance_group(data, order, group, crowded))
            done = [index for index in group if crowded or reports[index].progress.final]
            for column in self._columns_of(done):
                column.release()
            if order.out_of_time():
                break
        return reports

    def model(self, fold: Fold, index: int) -> Any:
        """Write the solution into an ordinary fitted estimator."""
        data, (points, n_iterations) = self._batch(fold), self._reported[index]
        shell = self._shells[index]
        last = with_weights(shell, data.objective, np.array(points), n_iterations, data.dtype)
        return fold.whole(fold.members[index], last)

    def _batch(self, fold: Fold) -> Batch:
        index, problem = next(iter(self._problems.items()))
        return fold.features.derive(
            ("batch", fold.key, problem.objective),
            lambda: Batch(fold, fold.members[index].last, problem, exact=self._exact),
        )

    def _groups(self, indices: Sequence[int], size: int) -> Iterator[list[int]]:
        # Neighbours share Hessians. Sorting also makes the order of the candidates immaterial.
        ordered = sorted(indices, key=lambda i: (self._problems[i].l2, self._problems[i].l1))
        for start in range(0, len(ordered), size):
            yield ordered[start : start + size]

    def _columns_of(self, group: Sequence[int]) -> list[Column]:
        return [column for index in group for column in self._columns[index]]

    def _advance_group(
        self, data: Batch, order: Order, group: list[int], crowded: bool
    ) -> dict[int, Report]:
        objective, started = data.objective, time.perf_counter()
        for index in set(group) - set(self._columns):
            problem = self._problems[index]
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
            gap = 0.0 if self._exact else solved_gap(objective, order.epsilon)
            if not self._exact and all(reaches(column, gap) for column in own):
                # Any width still left is rows that tie at the optimum itself.
                below, above = (side * (side <= order.epsilon / 10) for side in (below, above))
            progress = Progress(
                evaluation.loss,
                below,
                above,
                all(column.is_stalled or reaches(column, gap) for column in own),
                n_passes * objective.matrix.n_rows,
                data.validation.n_rows,
                (solved - started) * n_passes / max(sum(passes), 1) + score_seconds,
            )
            basis: Basis = "proved" if self._exact else "estimated"
            reports[index] = Report(progress, evaluation.evidence, score_seconds, basis)
        return reports

    def _goal(
        self, data: Batch, order: Order, columns: Sequence[Column], crowded: bool
    ) -> Callable[[Column], bool]:
        """Say when a column's spell is over."""
        finished = finished_gap(data.objective, order.epsilon)
        if self._exact:
            gaps = {c: min(c.relative_gap * _PROOF_SHRINK, finished) for c in columns}
            return lambda column: column.relative_gap <= gaps[column]
        solved = solved_gap(data.objective, order.epsilon)
        # A score of unknown form is only probed, which means little until the end is near. State
        # that is about to be released should earn its cost first.
        far = order.finish or not data.reads_margins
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
            return [data.proved_interval(self._shells[i], self._columns[i]) for i in group]
        cells_each = 3 * data.objective.n_outputs * data.validation.n_rows
        return [
            interval
            for chunk in in_chunks(group, cells_each)
            for interval in data.estimated_intervals(
                [self._shells[i] for i in chunk], [self._columns[i] for i in chunk]
            )
        ]
