"""Solve the linear candidates of one split together, and score their solutions."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sk_fcft._bounds.interval import Interval
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.batch import Batch
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.direct import solve_directly
from sk_fcft._families.linear.memory import WORKING_BYTES, check_memory, working_bytes
from sk_fcft._families.linear.objective import in_chunks
from sk_fcft._families.linear.precision import finished_gap, reaches
from sk_fcft._families.linear.problems import Problem, convex_problem
from sk_fcft._families.linear.solver import new_columns, solve
from sk_fcft._families.linear.templates import Solution, with_solution
from sk_fcft._families.reading import Reading, Request

# A proof costs a few passes and needs a very small gradient, so it is tried at long intervals.
_PROOF_SHRINK = 1e-6
# The solver goes on until it has proved each score to within this share of ε.
_PROVED_SHARE = 0.2


class _Solved(NamedTuple):
    """A candidate's solution, and the lowest and the highest loss that its minimum may have.

    Without a `loss_range`, the solution is taken for the minimum.
    """

    solution: Solution
    loss_range: tuple[float, float] | None = None


class BatchedTrainer:
    """Linear candidates that differ in their penalties only, on one fold.

    `forced` solves them even where that does not pay, and `exact` proves their intervals.
    """

    def __init__(self, fold: Fold, *, forced: bool, exact: bool) -> None:
        self._fold = fold
        self._forced = forced
        self._exact = exact
        self._templates: dict[int, Any] = {}
        problem = self._problem(next(iter(fold.members)))
        self._data = fold.features.derive(
            ("batch", fold.key, problem.objective),
            lambda: Batch(fold, problem, forced=forced, exact=exact),
        )

    def train(self, request: Request) -> list[Reading]:
        """Solve by the method that suits the problem. A reading's state is its last step."""
        data = self._data
        readings = []
        for index in request.indices:
            try:
                self._templates[index] = data.training.template(self._fold.members[index].last)
            except DeclinedError as error:  # That is no reason to decline the rest.
                readings.append(Reading(index, declined=str(error)))
        if not self._templates:
            return readings

        started = time.perf_counter()
        problems = {index: self._problem(index) for index in self._templates}
        direct = solve_directly(self._fold, data.training, problems, request.epsilon)
        if direct is not None:
            solved = {index: _Solved(solution) for index, solution in direct.items()}
        elif data.training.method == "columns" or self._forced:
            solved = dict(self._solve_columns(problems, request))
        else:
            raise DeclinedError("Its own fit is faster.")
        return readings + self._readings(solved, time.perf_counter() - started)

    def _problem(self, index: int) -> Problem:
        problem = convex_problem(self._fold.members[index].last)
        assert problem is not None
        return problem

    def _solve_columns(
        self, problems: dict[int, Problem], request: Request
    ) -> Iterator[tuple[int, _Solved]]:
        """Solve as many at once as fit in memory. After the deadline, finish only the first."""
        objective = self._data.objective
        training = self._data.training
        check_memory(objective, len(problems))
        gap = finished_gap(objective, request.epsilon)
        size = max(WORKING_BYTES // (working_bytes(objective) * objective.n_outputs), 1)
        # Neighbours share Hessians. Sorting also makes the order of the candidates immaterial.
        ordered = sorted(problems, key=lambda index: (-problems[index].l2, -problems[index].l1))
        for start in range(0, len(ordered), size):
            columns = {
                index: new_columns(objective, *training.penalties(problems[index]))
                for index in ordered[start : start + size]
            }
            together = [column for outputs in columns.values() for column in outputs]
            solve(objective, together, gap, out_of_time=request.out_of_time)
            if request.out_of_time():
                if start == 0:
                    solve(objective, columns[ordered[0]], gap)
                    yield ordered[0], self._conclude(ordered[0], columns[ordered[0]], request)
                return
            for index, outputs in columns.items():
                yield index, self._conclude(index, outputs, request)

    def _conclude(self, index: int, columns: Sequence[Column], request: Request) -> _Solved:
        """Read off a candidate's solution, once any proof is as narrow as is needed or possible."""
        data = self._data
        gap = finished_gap(data.objective, request.epsilon)
        has_converged = all(reaches(column, gap) for column in columns)
        loss_range = None if has_converged else (-math.inf, math.inf)
        while self._exact:
            loss_range = data.proved_range(self._templates[index], columns)
            is_narrow = loss_range[1] - loss_range[0] <= _PROVED_SHARE * request.epsilon
            going = [column for column in columns if column.gap > 0 and not column.is_stalled]
            if is_narrow or not going or request.out_of_time():
                break
            solve(data.objective, going, _PROOF_SHRINK * max(c.relative_gap for c in going))
        solution = data.training.solution(
            np.array([column.point for column in columns]),
            n_iterations=max(column.n_iterations for column in columns),
            gap=max(column.gap for column in columns),
        )
        return _Solved(solution, loss_range)

    def _readings(self, solved: dict[int, _Solved], fit_seconds: float) -> list[Reading]:
        data = self._data
        n_rows = self._fold.train.size
        started = time.perf_counter()
        evaluations = [
            evaluation
            for chunk in in_chunks(list(solved), data.objective.n_outputs * data.validation.n_rows)
            for evaluation in data.evaluate(
                [self._templates[i] for i in chunk], [solved[i].solution for i in chunk]
            )
        ]
        score_seconds = time.perf_counter() - started
        # A Gram matrix takes one pass, and what is solved from it is exact but for rounding.
        is_direct = data.training.method == "least squares"
        readings = []
        for index, evaluation in zip(solved, evaluations, strict=True):
            solution, loss_range = solved[index]
            loss = evaluation.loss
            interval = Interval(loss, basis="proved" if self._exact or is_direct else "estimated")
            if loss_range is not None:
                # A loss that is left to the scorer is NaN here, and then has an infinite range.
                sides = loss - loss_range[0], loss_range[1] - loss
                below, above = (math.inf if math.isnan(side) else max(side, 0.0) for side in sides)
                interval = interval._replace(below=below, above=above)
            reading = Reading(
                index,
                with_solution(self._templates[index], solution, n_rows),
                loss=loss,
                terms=evaluation.terms,
                forecast=interval,
                n_train_samples=n_rows * (1 if is_direct else solution.n_iterations),
                n_validation_samples=data.validation.n_rows,
                fit_seconds=fit_seconds / len(solved),
                score_seconds=score_seconds / len(solved),
            )
            readings.append(reading)
        return readings
