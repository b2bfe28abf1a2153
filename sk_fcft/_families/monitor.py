"""Follow a fit that trains in steps: score it at its scoring steps, and say when to stop it."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from sk_fcft._bounds.interval import Interval
from sk_fcft._bounds.learning_curve import is_scoring_step, pauses_of
from sk_fcft._data.seeds import keeping_generators
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.learning import Outlook, Point
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.terms import Evaluation

# Returns a context with the model so far. Nothing that is done with it there reaches the training.
Lender = Callable[[], AbstractContextManager[Any]]
# A user's metric may fail in any of these ways on a model that still predicts one class.
_UNDEFINED_SO_FAR = (*UNDEFINED, AttributeError, LookupError, TypeError)


class Monitor:
    """One fit during one request. Its trainer calls `report` after each epoch or round.

    Parameters
    ----------
    limits : mapping
        The most steps of each candidate. Several share a fit if they differ in nothing else.
    points : sequence of Point
        The learning curve of earlier requests, up to the step from which the fit goes on.
    pauses : range, optional
        The steps among which it pauses, if not `pauses_of` its limit. Those of a shared fit must
        not depend on which candidates were asked for.
    gathers : bool
        Whether to keep a copy of the validation rows, from which the model predicts.

    Attributes
    ----------
    step, train_loss
        Those that were last reported.
    outlook : Outlook
        What is known of the rest of the fit. A trainer that knows more replaces it.
    has_stopped : bool
        Whether it has told the trainer to stop.
    """

    def __init__(
        self,
        fold: Fold,
        request: Request,
        limits: Mapping[int, int],
        *,
        points: Sequence[Point] = (),
        pauses: range | None = None,
        gathers: bool = True,
    ) -> None:
        self._fold = fold
        self._request = request
        self._limits = limits
        self._pauses = pauses_of(max(limits.values())) if pauses is None else pauses
        self._gathers = gathers
        self.points = list(points)
        self.step = self._first = points[-1].n_iter if points else 0
        self.train_loss = math.nan
        kind = type(fold.candidate.last)
        self.outlook = Outlook(max(limits.values()), f"{kind.__module__}.{kind.__qualname__}")
        self.has_stopped = False

        # A function may do anything with a model, so only the deadline shows it an unfinished one.
        self._has_curve = fold.scoring.for_candidate(fold.candidate).reads_predictions
        self._may_pause = self._has_curve and not request.finish
        self._is_watching = self._may_pause or (self._has_curve and request.is_first_split)
        self._evaluation = Evaluation(math.nan)
        self._train_losses: dict[int, float] = {}
        self._n_scored = 0
        self._score_seconds = 0.0
        self._started = time.perf_counter()

    def is_due(self, step: int) -> bool:
        """Return whether `report` would score the model after this step."""
        return step < self.outlook.limit and (self._is_planned(step) or self._is_pause(step))

    def ends_smaller_size(self, step: int) -> bool:
        """Return whether a candidate's own fit would end after this step, and this one goes on."""
        return step < self.outlook.limit and step in self._limits.values()

    def next_due(self, step: int) -> int:
        """Return the next step that is to be scored, for a trainer that runs several at once."""
        limit = self.outlook.limit
        later = range(step + 1, limit) if self._is_watching else ()
        return next(filter(self._is_planned, later), limit)

    def report(
        self, step: int, lend: Lender, train_loss: float = math.nan, *, has_ended: bool = False
    ) -> bool:
        """Take in a step, and score its model if that is due. Tell whether to stop the fit.

        A fit that `has_ended` by a rule of its own is left to be scored as a finished one.
        """
        if self.has_stopped:
            return True
        if step > self.outlook.limit:
            raise DeclinedError(
                f"Its fit runs more than the {self.outlook.limit} epochs that it is set to."
            )
        self.step = step
        self.train_loss = self._train_losses[step] = train_loss
        is_scored = not has_ended and self.is_due(step) and self._score(lend)
        if is_scored and self._is_pause(step):
            going = [index for index, limit in self._limits.items() if limit > step]
            self.has_stopped = self._request.should_stop([self._unfinished(i) for i in going])
            if not self.has_stopped:
                self._n_scored = 0
        return self.has_stopped

    def reading(self, index: int, state: Any) -> Reading:
        """Return a candidate's reading. It is final, unless the fit was stopped before its limit.

        All the time that was not spent on scoring counts as that of the fit.
        """
        if self.has_stopped and self._limits[index] > self.step:
            return replace(self._unfinished(index), state=state)
        reading = replace(self._so_far(index), state=state)
        # Whether a fit on a later split was watched depends on the job, and its result must not.
        return reading if self._request.is_first_split else replace(reading, curve=(), outlook=None)

    def _is_planned(self, step: int) -> bool:
        is_shown = self._request.is_first_split and step.bit_count() == 1
        is_start = step == 1 and self.outlook.may_speed_up
        # At a pause, the bound reads the last half of the curve.
        is_read = 2 * step >= self._pauses.start and is_scoring_step(step)
        return self._is_watching and (is_shown or is_start or is_read)

    def _is_pause(self, step: int) -> bool:
        request = self._request
        if request.until is not None:
            return step >= request.until
        is_planned = request.is_look or (step in self._pauses and is_scoring_step(step))
        return (self._may_pause and is_planned) or request.out_of_time()

    def _score(self, lend: Lender) -> bool:
        """Add a point to the curve, and tell whether that worked. A score may be undefined."""
        started = time.perf_counter()
        validation = self._fold.validation(gathered=self._gathers)
        self._evaluation = Evaluation(math.nan)
        with keeping_generators(), lend() as model, quietly(*_UNDEFINED_SO_FAR):
            self._evaluation = validation.evaluate(model)
        if is_defined := math.isfinite(self._evaluation.loss):
            self.points.append(Point(self.step, self.train_loss, self._evaluation.loss))
        self._n_scored += validation.rows.size
        self._score_seconds += time.perf_counter() - started
        return is_defined

    def _so_far(self, index: int) -> Reading:
        limit = self._limits[index]
        n_iter = min(self.step, limit)
        return Reading(
            index,
            n_iter=n_iter,
            train_loss=self._train_losses.get(n_iter, self.train_loss),
            curve=tuple(point for point in self.points if point.n_iter < n_iter),
            outlook=self.outlook._replace(limit=limit) if self._has_curve else None,
            n_train_samples=(n_iter - self._first) * self._fold.train.size,
            fit_seconds=time.perf_counter() - self._started - self._score_seconds,
            score_seconds=self._score_seconds / len(self._limits),
        )

    def _unfinished(self, index: int) -> Reading:
        """Return the reading at a pause. The search bounds it, since that takes a finished fit."""
        return replace(
            self._so_far(index),
            final=False,
            loss=self._evaluation.loss,
            terms=self._evaluation.terms,
            forecast=Interval(self._evaluation.loss, below=math.inf, above=math.inf),
            n_validation_samples=self._n_scored,
        )
