"""Train a group's SGD candidates on one split, each to its next pause or to its end."""

import math
import time
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sk_fcft._bounds.interval import Forecast, Interval
from sk_fcft._bounds.screened import is_screened
from sk_fcft._bounds.sgd import FIRST_EPOCH, SGDForecast, Snapshot
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Family
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.sgd.check import checked_templates
from sk_fcft._families.sgd.examples import read_examples
from sk_fcft._families.sgd.fits import Fit, Model, advance
from sk_fcft._families.sgd.memory import count_fits
from sk_fcft._families.sgd.models import Models
from sk_fcft._families.sgd.settings import course_of, settings_of
from sk_fcft._families.sharing import final_evaluation
from sk_fcft._procedure.learning import Point, is_recorded
from sk_fcft._scoring.responses import StandIn
from sk_fcft._scoring.terms import Evaluation

# A pause costs about as much as this many products in the kernel, so none comes sooner.
_PRODUCTS_PER_PAUSE = 2**22
# The clock is read after about this many products for each fit, a fraction of a second.
_PRODUCTS_PER_LOOK = 2**28
# A fit pauses only if this many like it would have room to.
_LEAST_PAUSED = 8


@dataclass(frozen=True)
class State:
    """Where one candidate stands.

    Attributes
    ----------
    fit : Fit or None
        None if there was no room to keep it. It is then trained again up to `n_iter`.
    snapshot : Snapshot or None
        What the bound needs of the last epoch that was a power of 2.
    finished : object
        What the scorers are to see, once the fit has ended.
    """

    fit: Fit | None = None
    n_iter: int = 0
    curve: tuple[Point, ...] = ()
    snapshot: Snapshot | None = None
    finished: Any = None


@dataclass(eq=False)
class _Run:
    """A fit during one request, and the candidates that are still waiting for it."""

    fit: Fit
    indices: list[int]
    state: State
    n_iter_before: int
    can_pause: bool = False
    n_scored: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0


class Trainer:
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
        self._metric = fold.scoring.for_candidate(fold.candidate).likely_name
        matrix = self._examples.table.matrix
        n_values = matrix.arrays[0].size * fold.train.size // matrix.n_rows
        self._epoch_products = max(n_values * self._examples.n_outputs, 1)
        least_epochs = math.ceil(_PRODUCTS_PER_PAUSE / self._epoch_products)
        self._first_pause = max(FIRST_EPOCH, 1 << (least_epochs - 1).bit_length())

    def train(self, request: Request) -> Iterator[Reading]:
        """Train as many fits at once as there is room for."""
        runs: dict[Hashable, _Run] = {}
        for index in request.indices:
            if (cause := self._why_not(index)) is not None:
                yield Reading(index, declined=cause)
                continue
            state = request.states.get(index, State())
            key = course_of(self._fold.members[index].last), state.n_iter
            runs[key] = runs.get(key) or self._resume(index, state, finish=request.finish)
            runs[key].indices.append(index)
        # Nothing else may hold a fit, so that its weights are freed once it has been scored.
        waiting = list(runs.values())
        runs.clear()
        while waiting:
            settings = [run.fit.outputs[0].lane.settings for run in waiting]
            can_pause = any(run.can_pause for run in waiting)
            size = count_fits(settings, self._examples, can_pause=can_pause)
            yield from self._train_together([waiting.pop(0) for _ in waiting[:size]], request)
            if request.out_of_time():
                return

    def model(self, index: int, state: State) -> Any:
        """Give what the scorers are to see of a paused fit."""
        fit = state.fit
        if fit is None:
            fit = Fit.of(self._fold.members[index].last, self._examples)
            advance([fit], self._examples, state.n_iter)
        return self._for_scorers(index, fit)

    def _why_not(self, index: int) -> str | None:
        if isinstance(refusal := self._templates[index], DeclinedError):
            return str(refusal)
        if self._room(index, can_pause=False) < 2:
            return "X is too wide for the SGD kernel to train two fits at once."
        return None

    def _resume(self, index: int, state: State, *, finish: bool) -> _Run:
        estimator = self._fold.members[index].last
        # Working on a copy leaves the fit of the last reading whole.
        fit = Fit.of(estimator, self._examples) if state.fit is None else state.fit.copy()
        can_pause = not finish and is_screened("SGD", self._metric)
        can_pause = can_pause and self._room(index, can_pause=True) >= _LEAST_PAUSED
        return _Run(fit, [], replace(state, fit=None), state.n_iter, can_pause=can_pause)

    def _room(self, index: int, *, can_pause: bool) -> int:
        """Count how many fits like a candidate's there is room for."""
        settings = settings_of(self._fold.members[index].last)
        return count_fits([settings], self._examples, can_pause=can_pause)

    def _train_together(self, runs: list[_Run], request: Request) -> Iterator[Reading]:
        """Advance the fits that are furthest behind, until each has ended or has paused."""
        records = request.is_first_split and self._metric is not None
        while runs:
            epoch = min(run.fit.n_iter for run in runs)
            due = [run for run in runs if run.fit.n_iter == epoch]
            can_pause = any(run.can_pause for run in due)
            stops = [self._limit(index) for run in due for index in run.indices]
            stops.append(epoch + math.ceil(_PRODUCTS_PER_LOOK / self._epoch_products))
            stops += [1 << epoch.bit_length()] * (records or can_pause)
            self._advance(due, min(stops), keeps_totals=can_pause)
            is_late = request.out_of_time()
            for run in due:
                yield from self._read_ended(run)
                if run.indices:
                    yield from self._observe(run, records=records, is_late=is_late)
            runs = [run for run in runs if run.indices]

    def _limit(self, index: int) -> int:
        return int(self._fold.members[index].last.max_iter)

    def _advance(self, runs: Sequence[_Run], until: int, *, keeps_totals: bool) -> None:
        started = time.perf_counter()
        first = runs[0].fit.n_iter
        if is_recorded(first):
            for run in runs:
                run.fit.clear_totals()
        advance([run.fit for run in runs], self._examples, until, keeps_totals=keeps_totals)
        seconds = (time.perf_counter() - started) / sum(run.fit.n_iter - first for run in runs)
        for run in runs:
            run.fit_seconds += seconds * (run.fit.n_iter - first)

    def _read_ended(self, run: _Run) -> Iterator[Reading]:
        """Give the readings of the candidates whose own `fit` would return now."""
        fit = run.fit
        ended = [i for i in run.indices if fit.has_ended or self._limit(i) == fit.n_iter]
        run.indices = [index for index in run.indices if index not in ended]
        for index in ended:
            if fit.has_overflowed:
                yield Reading(index, declined="Its weights overflow.")
                continue
            estimator = self._fold.members[index].last
            if estimator.tol is not None and fit.n_iter == estimator.max_iter:
                _warn_of_limit(estimator)
            started = time.perf_counter()
            model = self._for_scorers(index, fit)
            evaluation = Evaluation(math.nan)
            if isinstance(model, StandIn):
                evaluation = final_evaluation(self._family, self._fold, model)
            run.n_scored += evaluation.terms is not None
            run.score_seconds += time.perf_counter() - started
            yield self._reading(run, index, State(finished=model), evaluation)

    def _observe(self, run: _Run, *, records: bool, is_late: bool) -> Iterator[Reading]:
        """Score a fit that goes on, where that is due, and give its readings if it pauses."""
        n_iter = run.fit.n_iter
        is_new = is_recorded(n_iter) and n_iter > run.state.n_iter
        needs_snapshot = is_new and run.can_pause and 2 * n_iter >= self._first_pause
        if not (is_late or needs_snapshot or (is_new and records)):
            return
        started = time.perf_counter()
        before = run.state
        present = self._evaluate(run, run.fit.model(self._examples))
        snapshot = self._snapshot(run, present) if needs_snapshot else None
        point = Point(n_iter, run.fit.train_loss(self._examples), present.loss)
        run.state = State(None, n_iter, (*before.curve, point), snapshot=snapshot)
        run.score_seconds += time.perf_counter() - started
        is_due = needs_snapshot and n_iter >= self._first_pause and math.isfinite(present.loss)
        if not (is_due or is_late):
            return
        has_room = self._room(run.indices[0], can_pause=True) >= self._family.shape.n_candidates
        state = replace(run.state, fit=run.fit if has_room else None)
        while run.indices:
            index = run.indices.pop(0)
            forecast: Forecast = Interval(present.loss, math.inf, math.inf)
            if snapshot is not None:
                forecast = SGDForecast(snapshot, before.snapshot, n_iter, self._limit(index))
            yield replace(self._reading(run, index, state, present), final=False, forecast=forecast)

    def _snapshot(self, run: _Run, present: Evaluation) -> Snapshot:
        mean = run.fit.mean_model(self._examples, run.fit.n_iter // 2)
        with np.errstate(all="ignore"):
            return Snapshot(present, self._evaluate(run, mean), self._models.outputs(mean))

    def _evaluate(self, run: _Run, model: Model) -> Evaluation:
        run.n_scored += 1
        return self._models.evaluate(run.indices[0], model, run.fit.n_iter)

    def _for_scorers(self, index: int, fit: Fit) -> Any:
        return self._models.for_scorers(index, fit.model(self._examples), fit.n_iter)

    def _reading(self, run: _Run, index: int, state: State, evaluation: Evaluation) -> Reading:
        """Give a reading. Of the candidates that share a fit, the first is charged for it."""
        fit = run.fit
        is_at_limit = fit.n_iter == self._limit(index)
        course = course_of(self._fold.members[index].last), fit.n_iter * is_at_limit
        reading = Reading(
            index,
            state,
            loss=evaluation.loss,
            terms=evaluation.terms,
            n_iter=fit.n_iter,
            train_loss=fit.train_loss(self._examples),
            curve=run.state.curve,
            n_train_samples=(fit.n_iter - run.n_iter_before) * self._fold.train.size,
            n_validation_samples=run.n_scored * self._fold.validation().rows.size,
            fit_seconds=run.fit_seconds,
            score_seconds=run.score_seconds,
            is_stand_in=True,
            shared_work=repr(course),
        )
        run.fit_seconds = run.score_seconds = 0.0
        run.n_scored = 0
        return reading


def _warn_of_limit(estimator: Any) -> None:
    # Users' filters match on the first words of scikit-learn's warning.
    warnings.warn(
        "Maximum number of iteration reached before convergence. A higher max_iter than "
        f"{estimator.max_iter} may fit better.",
        ConvergenceWarning,
        stacklevel=1,
    )
