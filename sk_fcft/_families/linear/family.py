"""Recognise the linear candidates that stand for the minimum of their objective."""

import copy
import warnings
from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from sk_fcft._bounds.interval import Interval
from sk_fcft._bounds.solver import is_monotone
from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.declined import DeclinedError, NoRoomError
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import fold_key, has_own_callbacks
from sk_fcft._families.interface import Family
from sk_fcft._families.linear.agreement import (
    AGREEING_SHARE,
    differing_scores,
    is_solved_directly,
    try_own_fit,
)
from sk_fcft._families.linear.certificate import is_provable
from sk_fcft._families.linear.problems import Problem, convex_problem, optimiser_of
from sk_fcft._families.linear.refit import solve_alone
from sk_fcft._families.linear.trainer import BatchedTrainer
from sk_fcft._families.reading import Reading, Request
from sk_fcft._scoring.scorers import Scoring


class LinearFamily(Family):
    """Solves candidates that differ only in their penalties together."""

    name = "batched"
    # Candidates share Hessians and start from each other.
    is_approximate = True
    # Its passes over the rows are limited by memory traffic.
    is_quick = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        problems = self._problems(candidates)
        if self.exact:
            _check_provable({i: candidates[i] for i in problems}, problems, scoring)
        groups: dict[Any, list[int]] = defaultdict(list)
        for index, problem in problems.items():
            candidate = candidates[index]
            groups[fold_key(candidate, scoring), type(candidate.last), problem.objective].append(
                index
            )
        return list(groups.values())

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        trainer = self._trainer(fold)
        if self._keeps_minimum(fold.candidate):
            return trainer.train(request)
        try:
            readings = [_checked(reading, request.epsilon) for reading in trainer.train(request)]
        except NoRoomError as error:
            raise DeclinedError(str(error)) from error
        solved = {reading.candidate: reading for reading in readings if not reading.declined}
        is_direct = is_solved_directly(fold.candidate.last, fold.features.rows.X)
        if is_direct or not (solved and request.is_first_split):
            return readings

        weakest = min(solved, key=lambda index: _strength(fold.members[index]))
        reason = try_own_fit(fold, weakest, solved[weakest].state, request.epsilon)
        if reason is None:
            return readings
        # The summary names the first candidate that was declined.
        indices = sorted(request.indices, key=lambda index: index != weakest)
        return [Reading(index, needs_confirming=True, declined=reason) for index in indices]

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return fold.whole(fold.members[index], state)

    def model_to_keep(self, fold: Fold, index: int, request: Request) -> Any:
        (reading,) = self._trainer(fold).train(request)
        return self.model(fold, index, reading.state)

    def refit(self, fold: Fold, epsilon: float) -> Any:
        candidate = fold.candidate
        if not self._keeps_minimum(candidate):
            return fold.fit()
        with (
            fold.callback_context(copy.copy(candidate.last))
            if fold.callback_context
            else nullcontext()
        ):
            try:
                return fold.whole(candidate, solve_alone(fold, epsilon))
            except DeclinedError:
                warnings.warn(
                    "The winner could not be solved on all the rows, and was left to its own fit.",
                    ConvergenceWarning,
                    stacklevel=2,
                )
        return replace(fold, callback_context=None).fit()

    def disagreement(self, own_loss: float, loss: float, epsilon: float) -> str | None:
        return differing_scores(own_loss, loss, epsilon)

    def break_tie(self, tied: Mapping[int, Candidate]) -> int:
        # Penalties of different estimators are in different units.
        kind = type(next(iter(tied.values())).last)
        alike = [index for index, candidate in tied.items() if type(candidate.last) is kind]
        return max(alike, key=lambda index: _strength(tied[index]))

    @property
    def stored_as(self) -> str:
        return f"{self.name}, {self.solver}, {self.exact}"

    def _trainer(self, fold: Fold) -> BatchedTrainer:
        return BatchedTrainer(fold, forced=self.solver == "batched", exact=self.exact)

    def _keeps_minimum(self, candidate: Candidate) -> bool:
        """Tell whether a candidate stands for its minimum, and not for what its own `fit` gives."""
        problem = convex_problem(candidate.last)
        return self.solver == "batched" or (problem is not None and problem.is_sgd)

    def _problems(self, candidates: Mapping[int, Candidate]) -> dict[int, Problem]:
        """Return the problems of the candidates to take: none, if an optimiser is being chosen."""
        problems = {
            index: problem
            for index, candidate in candidates.items()
            if self.solver != "partial_fit"
            and (problem := convex_problem(candidate.last)) is not None
            # The others' own solvers converge, so running them to their end is the proof.
            and (problem.is_sgd or not self.exact)
            and (not problem.is_sgd or self.exact or self.solver == "batched")
            # Only the weakest penalty and the winner are held against their own `fit`.
            and (not self.whole_table or self._keeps_minimum(candidate))
            and set(candidate.last_params) <= {"sample_weight"}
            and not (has_own_callbacks(candidate) or candidate.pairwise)
        }
        # A list may hold any rival. In a grid, a rival's optimiser is what the grid asks about.
        rivals = [
            candidate
            for index, candidate in candidates.items()
            if index in problems or candidate.in_grid
        ]
        optimisers: dict[type, set[Hashable]] = defaultdict(set)
        for candidate in rivals:
            if (optimiser := optimiser_of(candidate.last)) is not None:
                # A seed counts if it sets the candidate apart, and not if the selector gave it.
                seeds = [v for name, v in candidate.params.items() if name.endswith("random_state")]
                optimisers[type(candidate.last)].add(fingerprint((optimiser, seeds)))
        return {
            i: problem
            for i, problem in problems.items()
            if len(optimisers[type(candidates[i].last)]) == 1
        }


def _strength(candidate: Candidate) -> float:
    problem = convex_problem(candidate.last)
    assert problem is not None
    return problem.l2 + problem.l1


def _checked(reading: Reading, epsilon: float) -> Reading:
    """Mark a minimum as standing for a fit. Decline it if the solver has stalled short of it."""
    if reading.declined:
        return reading
    interval = reading.forecast
    width = max(interval.below, interval.above) if isinstance(interval, Interval) else 0.0
    if width > AGREEING_SHARE * epsilon:
        return Reading(reading.candidate, declined="Its minimum could not be found closely.")
    return replace(reading, needs_confirming=True)


def _check_provable(
    candidates: Mapping[int, Candidate], problems: Mapping[int, Problem], scoring: Scoring
) -> None:
    """Name the candidates for which no proof exists."""
    unproved = []
    for index, candidate in candidates.items():
        if not is_provable(problems[index]):
            unproved.append(f"{candidate.name!r} needs a smooth loss and penalty='l2'")
        elif not is_monotone(scoring.for_candidate(candidate).name):
            unproved.append(f"{candidate.name!r} needs a named scoring that is monotone by row")
    if unproved:
        raise ValueError(
            f"optimization='exact' has no proof for these candidates: {'; '.join(unproved)}. "
            "Change them, use optimization='asymptotic', or use solver='partial_fit' to compare "
            "them as their own optimiser leaves them."
        )
