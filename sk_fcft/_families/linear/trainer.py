"""Train the linear candidates of one split together."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sk_fcft._bounds.interval import Interval
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.batch import Batch, LossRange
from sk_fcft._families.linear.column import Column
from sk_fcft._families.linear.direct import solve_directly
from sk_fcft._families.linear.memory import WORKING_BYTES, check_memory, working_bytes
from sk_fcft._families.linear.objective import in_chunks
from sk_fcft._families.linear.precision import finished_gap, reaches, solved_gap
from sk_fcft._families.linear.problems import Problem, convex_problem
from sk_fcft._families.linear.solver import new_columns, solve
from sk_fcft._families.linear.templates import Solution, with_solution
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.arrays import Floats

# A proof costs a few passes and needs a very small gradient, so it is tried at long intervals.
_PROOF_SHRINK = 1e-6
# A solution of up to this many weights is kept after every step, as a warm start for other splits.
_MOST_WARM_WEIGHTS = 2**16


@dataclass
class State:
    """A candidate's fitted template, and either its solution or its solver's columns.

    `reported` has the columns' points, iterations and gap as they were last reported. The columns
    themselves may since have been interrupted in mid-step.
    """

    template: Any
    solved: Solution | None = None
    columns: list[Column] = field(default_factory=list)
    reported: tuple[list[Floats], int, float] | None = None


class BatchedTrainer:
    """Linear candidates that differ in their penalties only, on one fold.

    `forced` solves them even where that does not pay, and `exact` proves their intervals.
    """

    def __init__(self, fold: Fold, *, forced: bool, exact: bool) -> None:
        self._fold = fold
        self._forced = forced
        self._exact = exact
        problem = self._problem(next(iter(fold.members)))
        self._data = fold.features.derive(
            ("batch", fold.key, problem.objective),
            lambda: Batch(fold, problem, forced=forced, exact=exact),
        )

    def train(self, request: Request) -> list[Reading]:
        """Solve on, by the method that suits the problem."""
        states = {}
        declined = []
        for index in request.indices:
            try:
                states[index] = request.states.get(index) or State(
                    self._data.training.template(self._fold.members[index].last)
                )
            except DeclinedError as error:  # That is no reason to decline the rest.
                declined.append(Reading(index, declined=str(error)))
        direct = None if request.states or not states else self._solve_directly(request, states)
        return declined + (direct or self._solve_columns(request, states))

    def model(self, state: State) -> Any:
        """Write the solution into an ordinary fitted estimator."""
        return with_solution(state.template, self._solution(state), self._fold.train.size)

    def _problem(self, index: int) -> Problem:
        problem = convex_problem(self._fold.members[index].last)
        assert problem is not None
        return problem

    def _solution(self, state: State) -> Solution:
        if state.solved is not None:
            return state.solved
        assert state.reported is not None
        points, n_iterations, gap = state.reported
        return self._data.training.solution(np.array(points), n_iterations, gap)

    def _solve_directly(
        self, request: Request, states: Mapping[int, State]
    ) -> list[Reading] | None:
        started = time.perf_counter()
        fold = self._fold
        data = self._data
        problems = {index: self._problem(index) for index in states}
        solved = solve_directly(
            fold, data.training, problems, starts=request.warm_starts, epsilon=request.epsilon
        )
        if solved is None:
            if data.training.method != "columns" and not self._forced:
                raise DeclinedError("Its own fit is faster.")
            return None
        seconds = (time.perf_counter() - started) / len(solved)
        started = time.perf_counter()
        evaluations = [
            evaluation
            for chunk in in_chunks(list(solved), data.objective.n_outputs * data.validation.n_rows)
            for evaluation in data.evaluate(
                [states[i].template for i in chunk], [solved[i] for i in chunk]
            )
        ]
        scoring = (time.perf_counter() - started) / len(solved)
        # A Gram matrix takes one pass, and what is solved from it is exact but for rounding.
        is_exact = data.training.method == "least squares"
        return [
            Reading(
                index,
                replace(states[index], solved=solution),
                loss=evaluation.loss,
                terms=evaluation.terms,
                forecast=None if is_exact else Interval(evaluation.loss),
                n_train_samples=(1 if is_exact else solution.n_iterations) * fold.train.size,
                n_validation_samples=data.validation.n_rows,
                fit_seconds=seconds,
                score_seconds=scoring,
                warm_start=solution if solution.weights.size <= _MOST_WARM_WEIGHTS else None,
            )
            for (index, solution), evaluation in zip(solved.items(), evaluations, strict=True)
        ]

    def _solve_columns(self, request: Request, states: Mapping[int, State]) -> list[Reading]:
        """Solve on, in as few groups as fit in memory."""
        fold = self._fold
        objective = self._data.objective
        training = self._data.training
        if not request.states:
            check_memory(objective, len(fold.members), fold.n_folds)
        problems = {index: self._problem(index) for index in states}
        for index, state in states.items():
            if not state.columns:
                # A loss with a kink is first solved widely smoothed, far from any solution.
                start = (
                    request.warm_starts.get(index) if objective.loss.own_width == np.inf else None
                )
                penalties = training.penalties(problems[index])
                state.columns = new_columns(objective, *penalties, training.points(start))
        bytes_each = working_bytes(objective) * objective.n_outputs
        in_groups = len(fold.members) * bytes_each > WORKING_BYTES
        readings = []
        for group in _groups(problems, max(1, WORKING_BYTES // bytes_each)):
            for reading in self._solve_group(request, {i: states[i] for i in group}, in_groups):
                readings.append(reading)
                if in_groups or reading.final:
                    for column in states[reading.candidate].columns:
                        column.release()
            if request.out_of_time():
                break
        is_small = objective.n_outputs * training.numeric.shape[1] <= _MOST_WARM_WEIGHTS
        # A lone candidate that is being finished is the leader, whose refit will start from here.
        if is_small or (request.finish and len(states) == 1):
            return [self._with_warm_start(reading) for reading in readings]
        return readings

    def _with_warm_start(self, reading: Reading) -> Reading:
        solution = self._solution(reading.state)
        state = replace(reading.state, solved=solution) if reading.final else reading.state
        return replace(reading, state=state, warm_start=solution)

    def _solve_group(
        self, request: Request, states: Mapping[int, State], in_groups: bool
    ) -> list[Reading]:
        data = self._data
        objective = self._data.objective
        started = time.perf_counter()
        columns = [column for state in states.values() for column in state.columns]
        before = {column: column.n_iterations for column in columns}
        solve(
            objective,
            columns,
            is_done=self._goal(request, columns, in_groups),
            out_of_time=request.out_of_time,
        )
        solved = time.perf_counter()
        intervals = self._intervals(list(states.values()))
        score_seconds = (time.perf_counter() - solved) / len(states)

        passes = [max(c.n_iterations - before[c] for c in own.columns) for own in states.values()]
        gap = 0.0 if self._exact else solved_gap(objective, request.epsilon)
        readings = []
        for (index, state), n_passes, (evaluation, lowest, highest) in zip(
            states.items(), passes, intervals, strict=True
        ):
            own = state.columns
            reported = (
                [c.point for c in own],
                max(c.n_iterations for c in own),
                max(c.gap for c in own),
            )
            below = max(evaluation.loss - lowest, 0.0)
            above = max(highest - evaluation.loss, 0.0)
            if not self._exact and all(reaches(column, gap) for column in own):
                # Any width still left is rows that tie at the optimum itself.
                below, above = (
                    side if side <= request.epsilon / 10 else 0.0 for side in (below, above)
                )
            reading = Reading(
                index,
                replace(state, reported=reported),
                final=all(column.is_stalled or reaches(column, gap) for column in own),
                loss=evaluation.loss,
                terms=evaluation.terms,
                forecast=Interval(
                    evaluation.loss, below, above, basis="proved" if self._exact else "estimated"
                ),
                n_train_samples=n_passes * objective.matrix.n_rows,
                n_validation_samples=data.validation.n_rows,
                fit_seconds=(solved - started) * n_passes / max(sum(passes), 1),
                score_seconds=score_seconds,
            )
            readings.append(reading)
        return readings

    def _goal(
        self, request: Request, columns: Sequence[Column], in_groups: bool
    ) -> Callable[[Column], bool]:
        """Say when a column's training step is over."""
        data = self._data
        finished = finished_gap(data.objective, request.epsilon)
        if self._exact:
            gaps = {c: min(c.relative_gap * _PROOF_SHRINK, finished) for c in columns}
            return lambda column: column.relative_gap <= gaps[column]
        solved = solved_gap(data.objective, request.epsilon)
        # Without a screened bound, an interval means little until the end is near. State that is
        # about to be released should earn its cost first.
        far = request.finish or not data.has_bound
        phases = {c: c.n_phases + (0 if request.finish else 1 + in_groups) for c in columns}
        return lambda column: (
            column.relative_gap <= solved
            or (
                column.n_phases >= phases[column]
                and column.drift is not None
                and (not far or column.relative_gap <= finished)
            )
        )

    def _intervals(self, states: Sequence[State]) -> list[LossRange]:
        data = self._data
        if self._exact:
            return [data.proved_interval(each.template, each.columns) for each in states]
        return [
            interval
            for chunk in in_chunks(states, 3 * data.objective.n_outputs * data.validation.n_rows)
            for interval in data.estimated_intervals(
                [each.template for each in chunk], [each.columns for each in chunk]
            )
        ]


def _groups(problems: Mapping[int, Problem], size: int) -> Iterator[list[int]]:
    # Neighbours share Hessians. Sorting also makes the order of the candidates immaterial.
    ordered = sorted(problems, key=lambda index: (problems[index].l2, problems[index].l1))
    for start in range(0, len(ordered), size):
        yield ordered[start : start + size]
