"""Train the linear candidates of one split together."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Order, Report
from sk_fcft._families.linear.batch import Batch, Interval
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.direct import solve_directly
from sk_fcft._families.linear.memory import WORKING_BYTES, check_memory, working_bytes
from sk_fcft._families.linear.objective import in_chunks
from sk_fcft._families.linear.precision import finished_gap, reaches, solved_gap
from sk_fcft._families.linear.problems import Problem, convex_problem
from sk_fcft._families.linear.shells import Solution, with_solution
from sk_fcft._families.linear.solver import new_columns, solve
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress

# A proof costs a few passes and needs a very small gradient, so it is tried at long intervals.
_PROOF_SHRINK = 1e-6


# A solution of up to this many weights is handed to the next split, as a place to start.
_MOST_HINTED = 2**16


class BatchedTrainer:
    """Linear candidates that differ in their penalties only.

    `forced` solves them even where that does not pay, and `exact` proves their intervals.
    """

    def __init__(self, *, forced: bool, exact: bool) -> None:
        self._forced, self._exact = forced, exact
        self._problems: dict[int, Problem] = {}
        self._shells: dict[int, Any] = {}
        self._columns: dict[int, list[Column]] = {}
        self._reported: dict[int, tuple[list[Floats], int, float]] = {}
        self._solved: dict[int, Solution] = {}

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Solve on, by the method that suits the problem."""
        if not self._problems:
            problems = {index: convex_problem(each.last) for index, each in fold.members.items()}
            self._problems = {index: own for index, own in problems.items() if own is not None}
        data, reports = self._batch(fold), {}
        for index in set(order.indices) - set(self._shells):
            try:
                self._shells[index] = data.training.shell(fold.members[index].last)
            except DeclinedError as error:  # That is no reason to decline the rest.
                reports[index] = Report(Progress(failure=str(error)))
        order = replace(order, indices=[index for index in order.indices if index not in reports])
        direct = (
            None
            if self._columns or not order.indices
            else self._advance_directly(fold, data, order)
        )
        return {**reports, **(direct or self._advance_columns(fold, data, order))}

    def model(self, fold: Fold, index: int) -> Any:
        """Write the solution into an ordinary fitted estimator."""
        last = with_solution(self._shells[index], self._solution(fold, index), fold.train.size)
        return fold.whole(fold.members[index], last)

    def _solution(self, fold: Fold, index: int) -> Solution:
        if index in self._solved:
            return self._solved[index]
        points, n_iterations, gap = self._reported[index]
        return self._batch(fold).training.solution(np.array(points), n_iterations, gap)

    def _batch(self, fold: Fold) -> Batch:
        problem = next(iter(self._problems.values()))
        return fold.features.derive(
            ("batch", fold.key, problem.objective),
            lambda: Batch(fold, problem, forced=self._forced, exact=self._exact),
        )

    def _advance_directly(self, fold: Fold, data: Batch, order: Order) -> dict[int, Report] | None:
        started, problems = time.perf_counter(), {i: self._problems[i] for i in order.indices}
        solved = solve_directly(fold, data.training, problems, order.hints, order.epsilon)
        if solved is None:
            if data.training.method != "columns" and not self._forced:
                raise DeclinedError("Its own fit is faster.")
            return None
        self._solved.update(solved)
        seconds, started = (time.perf_counter() - started) / len(solved), time.perf_counter()
        evaluations = [
            evaluation
            for chunk in in_chunks(list(solved), data.objective.n_outputs * data.validation.n_rows)
            for evaluation in data.evaluate(
                [self._shells[i] for i in chunk], [solved[i] for i in chunk]
            )
        ]
        scoring, reports = (time.perf_counter() - started) / len(solved), {}
        # A Gram matrix takes one pass, and what is solved from it is exact but for rounding.
        is_exact = data.training.method == "least squares"
        for (index, solution), evaluation in zip(solved.items(), evaluations, strict=True):
            work = (
                (1 if is_exact else solution.n_iterations) * fold.train.size,
                data.validation.n_rows,
            )
            progress = Progress(evaluation.loss, 0.0, 0.0, True, *work, seconds + scoring)
            basis: Basis = "proved" if is_exact else "estimated"
            reports[index] = Report(
                progress,
                evaluation.evidence,
                scoring,
                basis,
                solution if solution.weights.size <= _MOST_HINTED else None,
            )
        return reports

    def _advance_columns(self, fold: Fold, data: Batch, order: Order) -> dict[int, Report]:
        """Solve on, in as few groups as fit in memory."""
        if not self._columns:
            check_memory(data.objective, len(fold.members), fold.n_folds)
        for index in set(order.indices) - set(self._columns):
            # A loss with a kink is first solved widely smoothed, which is far from any solution.
            hint = order.hints.get(index) if data.objective.loss.own_width == np.inf else None
            penalties = data.training.penalties(self._problems[index])
            self._columns[index] = new_columns(
                data.objective, *penalties, data.training.points(hint)
            )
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
        if data.objective.n_outputs * data.training.numeric.shape[1] > _MOST_HINTED:
            return reports
        return {i: replace(own, hint=self._solution(fold, i)) for i, own in reports.items()}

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
            self._reported[index] = (
                [c.point for c in own],
                max(c.n_iterations for c in own),
                max(c.gap for c in own),
            )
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
