"""Train a group's SGD candidates on one split, each to its next pause or to its end."""

import math
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from sk_fcft._bounds.learning_curve import USUAL_FIRST_PAUSE
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Family
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.sgd.check import checked_templates
from sk_fcft._families.sgd.examples import read_examples
from sk_fcft._families.sgd.fits import Fit, advance
from sk_fcft._families.sgd.memory import count_fits
from sk_fcft._families.sgd.models import Models
from sk_fcft._families.sgd.settings import course_of, settings_of
from sk_fcft._families.sharing import final_evaluation
from sk_fcft._procedure.learning import Point
from sk_fcft._scoring.responses import StandIn
from sk_fcft._scoring.terms import Evaluation

# A pause costs about as much as this many products in the kernel, so none comes sooner.
_PRODUCTS_PER_PAUSE = 2**22
# The clock is read after about this many products for each fit, a fraction of a second.
_PRODUCTS_PER_CALL = 2**28
# A fit pauses only if this many like it would have room to.
_LEAST_PAUSED = 8


@dataclass(frozen=True)
class SGDState:
    """Where one candidate stands.

    Attributes
    ----------
    fit : Fit or None
        None if there was no room to keep it. It is then trained again up to `n_iter`.
    finished : object
        What the scorers are to see, once the fit has ended.
    """

    fit: Fit | None = None
    n_iter: int = 0
    curve: tuple[Point, ...] = ()
    finished: Any = None


@dataclass(eq=False)
class _Run:
    """A fit during one request, and the candidates that are still waiting for it."""

    fit: Fit
    indices: list[int]
    monitor: Monitor
    n_iter_before: int
    fit_seconds: float = 0.0


class SGDTrainer:
    """The candidates of one group on one fold.

    Raises
    ------
    DeclinedError
        For data that the estimators' own `fit` is to judge.
    """

    def __init__(self, family: Family, fold: Fold) -> None:
        self._family = family
        self._fold = fold
        self._examples = read_examples(fold)
        self._templates = checked_templates(fold, self._examples)
        self._models = Models(fold, self._templates, family.shape)
        matrix = self._examples.table.matrix
        n_values = matrix.arrays[0].size * fold.train.size // matrix.n_rows
        self._epoch_products = max(n_values * self._examples.n_outputs, 1)

    def train(self, request: Request) -> Iterator[Reading]:
        """Train as many fits at once as there is room for."""
        twins: dict[Hashable, list[int]] = defaultdict(list)
        for index in request.indices:
            if (cause := self._why_not(index)) is not None:
                yield Reading(index, declined=cause)
                continue
            n_iter = request.states.get(index, SGDState()).n_iter
            twins[course_of(self._fold.members[index].last), n_iter].append(index)
        # Nothing else may hold a fit, so that its weights are freed once it has been scored.
        waiting = [self._resume(indices, request) for indices in twins.values()]
        while waiting:
            settings = [run.fit.outputs[0].lane.settings for run in waiting]
            size = count_fits(settings, self._examples)
            yield from self._train_together([waiting.pop(0) for _ in waiting[:size]])
            if request.out_of_time():
                return

    def model(self, index: int, state: SGDState) -> Any:
        """Return what the scorers are to see of a paused fit."""
        fit = state.fit
        if fit is None:
            fit = Fit.of(self._fold.members[index].last, self._examples)
            advance([fit], self._examples, state.n_iter)
        return self._for_scorers(index, fit)

    def _why_not(self, index: int) -> str | None:
        if isinstance(refusal := self._templates[index], DeclinedError):
            return str(refusal)
        if self._room(index) < 2:
            return "X is too wide for the SGD kernel to train two fits at once."
        return None

    def _resume(self, indices: list[int], request: Request) -> _Run:
        """Go on with the one fit of some candidates, which differ at most in their limits."""
        state = request.states.get(indices[0], SGDState())
        estimator = self._fold.members[indices[0]].last
        # Working on a copy leaves the fit of the last reading whole.
        fit = Fit.of(estimator, self._examples) if state.fit is None else state.fit.copy()
        first_pause = max(_PRODUCTS_PER_PAUSE // self._epoch_products, USUAL_FIRST_PAUSE)
        monitor = Monitor(
            self._fold,
            replace(request, finish=request.finish or self._room(indices[0]) < _LEAST_PAUSED),
            {index: self._limit(index) for index in indices},
            points=state.curve,
            pauses=range(first_pause, sys.maxsize),
            gathers=False,
        )
        monitor.outlook = monitor.outlook._replace(has_no_plateau=True)
        return _Run(fit, indices, monitor, n_iter_before=state.n_iter)

    def _room(self, index: int) -> int:
        """Count how many fits like a candidate's there is room for."""
        return count_fits([settings_of(self._fold.members[index].last)], self._examples)

    def _train_together(self, runs: list[_Run]) -> Iterator[Reading]:
        """Advance the fits that are furthest behind, until each has ended or has paused."""
        while runs:
            epoch = min(run.fit.n_iter for run in runs)
            due = [run for run in runs if run.fit.n_iter == epoch]
            until = epoch + math.ceil(_PRODUCTS_PER_CALL / self._epoch_products)
            for run in due:
                until = min(until, run.monitor.next_due(epoch), *map(self._limit, run.indices))
            self._advance(due, until)
            for run in due:
                # A fit for which there was no room is first trained again to where it was.
                if run.fit.n_iter > run.n_iter_before:
                    yield from self._report(run)
            runs = [run for run in runs if run.indices]

    def _limit(self, index: int) -> int:
        return int(self._fold.members[index].last.max_iter)

    def _advance(self, runs: Sequence[_Run], until: int) -> None:
        started = time.perf_counter()
        first = runs[0].fit.n_iter
        advance([run.fit for run in runs], self._examples, until)
        seconds = (time.perf_counter() - started) / sum(run.fit.n_iter - first for run in runs)
        for run in runs:
            run.fit_seconds += seconds * (run.fit.n_iter - first)

    def _report(self, run: _Run) -> Iterator[Reading]:
        """Report a fit to its monitor, and give the readings of those that end or pause here."""
        fit = run.fit
        first = run.indices[0]
        has_stopped = run.monitor.report(
            fit.n_iter,
            lambda: nullcontext(
                self._models.in_training(first, fit.model(self._examples), fit.n_iter)
            ),
            fit.train_loss(self._examples),
            has_ended=fit.has_ended,
        )
        ended = [i for i in run.indices if fit.has_ended or self._limit(i) == fit.n_iter]
        paused = [index for index in run.indices if has_stopped and index not in ended]
        run.indices = [index for index in run.indices if index not in ended + paused]
        for index in ended:
            yield self._final_reading(run, index)
        for index in paused:
            has_room = self._room(index) >= self._family.shape.n_candidates
            state = SGDState(fit if has_room else None, fit.n_iter, tuple(run.monitor.points))
            yield self._reading(run, index, state)

    def _final_reading(self, run: _Run, index: int) -> Reading:
        """Return the reading of a candidate whose own `fit` would return now."""
        fit = run.fit
        if fit.has_overflowed:
            return Reading(index, declined="Its weights overflow.")
        estimator = self._fold.members[index].last
        if estimator.tol is not None and fit.n_iter == estimator.max_iter:
            _warn_of_limit(estimator)
        started = time.perf_counter()
        model = self._for_scorers(index, fit)
        evaluation = Evaluation(math.nan)
        if isinstance(model, StandIn):
            evaluation = final_evaluation(self._family, self._fold, model)
        reading = self._reading(run, index, SGDState(finished=model))
        return replace(
            reading,
            loss=evaluation.loss,
            terms=evaluation.terms,
            n_validation_samples=self._fold.validation().rows.size if evaluation.terms else 0,
            score_seconds=reading.score_seconds + time.perf_counter() - started,
        )

    def _for_scorers(self, index: int, fit: Fit) -> Any:
        return self._models.for_scorers(index, fit.model(self._examples), fit.n_iter)

    def _reading(self, run: _Run, index: int, state: SGDState) -> Reading:
        """Return a reading. Of the candidates that share a fit, the first is charged for it."""
        n_iter = run.fit.n_iter
        is_at_limit = n_iter == self._limit(index)
        course = course_of(self._fold.members[index].last), n_iter * is_at_limit
        reading = replace(
            run.monitor.reading(index, state),
            fit_seconds=run.fit_seconds,
            is_stand_in=True,
            shared_work=repr(course),
        )
        run.fit_seconds = 0.0
        return reading


def _warn_of_limit(estimator: Any) -> None:
    # Users' filters match on the first words of scikit-learn's warning.
    warnings.warn(
        "Maximum number of iteration reached before convergence. A higher max_iter than "
        f"{estimator.max_iter} may fit better.",
        ConvergenceWarning,
        stacklevel=1,
    )
