"""Follow a model that trains in epochs: say when to score it and when to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sklearn.base import is_classifier

from sk_fcft._bounds.curves import (
    GROWTH,
    Curve,
    CurveForecast,
    Evidence,
    first_epochs,
    is_checkpoint,
)
from sk_fcft._bounds.screened import Model, is_screened, shows_dead
from sk_fcft._families.fold import Fold
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.learning import Point, is_recorded
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.terms import Evaluation, RowTerms


class Monitor:
    """One candidate's epochs during one request.

    After each epoch, the trainer or its library's callback asks `is_due`, calls `observe` if so,
    and stops if `is_over`. It then gives the `reading`.

    Parameters
    ----------
    kind : str
        The kind of model whose bound applies.
    curve : Curve or None
        The validation losses of earlier requests. This one extends it, so pass a copy.
    first, limit : int
        The epochs that the model has had, and the most that it can.

    Attributes
    ----------
    is_over : bool
        Whether the training step has ended.
    """

    def __init__(
        self,
        fold: Fold,
        request: Request,
        *,
        kind: Model,
        curve: Curve | None,
        first: int,
        limit: int,
    ) -> None:
        self.curve = curve
        self.is_over = False
        self._fold = fold
        self._request = request
        self._first = first
        self._limit = limit
        metric = fold.scoring.for_candidate(fold.candidate).likely_name
        self._has_bound = is_screened(kind, metric)
        self._shows_dead = shows_dead(metric)
        self._records = request.is_first_split and metric is not None
        self._to_the_end = request.finish or not (self._has_bound or request.until)
        self._next_pause = request.until or max(first_epochs(limit), first * GROWTH)
        self._evaluation: Evaluation | None = None
        self._n_scored = 0
        self._score_seconds = 0.0

    def is_due(self, epoch: int) -> bool:
        """Tell whether to score after this epoch."""
        is_needed = is_checkpoint(epoch) and not self._to_the_end
        return is_needed or self._may_pause(epoch) or (self._records and is_recorded(epoch))

    def observe(self, epoch: int, model: Any, train_loss: float = math.nan) -> None:
        """Score the model. A score may be undefined early on, and is then left out."""
        self._evaluation = self.evaluate(model)
        if self._evaluation is not None:
            self.curve = self.curve or self._new_curve()
            self.curve.add(epoch, self._evaluation.loss)
            if self._records and is_recorded(epoch):
                self.curve.points.append(Point(epoch, train_loss, self._evaluation.loss))
            self.is_over = self._may_pause(epoch)

    def go_on(self) -> None:
        """Begin the next training step of a fit that has not been stopped."""
        assert self.curve is not None
        self.is_over = False
        self._next_pause = self.curve.epochs[-1] * GROWTH
        self._n_scored = 0

    def evaluate(self, model: Any) -> Evaluation | None:
        """Score a model, without adding it to the curve."""
        started = time.perf_counter()
        validation = self._fold.validation(gathered=True)
        evaluation = None
        with quietly(*UNDEFINED):
            evaluation = validation.evaluate(model)
        self._n_scored += validation.rows.size
        self._score_seconds += time.perf_counter() - started
        return evaluation if evaluation and math.isfinite(evaluation.loss) else None

    def reading(
        self,
        index: int,
        state: Any,
        *,
        epoch: int,
        seconds: float,
        train_loss: float,
        evidence_of: Callable[[RowTerms], Evidence],
        kept: Evaluation | None = None,
        may_go_back: bool = False,
    ) -> Reading:
        """Give the reading after `epoch`. Unless the monitor stopped the fit, it is final.

        `seconds` is the time of the epochs. `kept` is the score of an earlier epoch's model, which
        is returned unless a better one is found. `may_go_back` is as in `CurveForecast`.
        """
        reading = Reading(
            index,
            state,
            n_iter=epoch,
            train_loss=train_loss,
            curve=() if self.curve is None else tuple(self.curve.points),
            n_train_samples=(epoch - self._first) * self._fold.train.size,
            fit_seconds=seconds,
            score_seconds=self._score_seconds,
        )
        if not self.is_over:
            return reading
        assert self.curve is not None
        assert self._evaluation is not None
        evidence = None
        # A scorer that only looks like a screened one has no terms.
        if self._has_bound and self._evaluation.terms is not None:
            evidence = evidence_of(self._evaluation.terms)
            evidence = replace(evidence, has_stalled=evidence.has_stalled and self._shows_dead)
        shown = kept or self._evaluation
        kept_loss = None if kept is None else kept.loss
        return replace(
            reading,
            final=False,
            loss=shown.loss,
            terms=shown.terms,
            forecast=CurveForecast(
                self.curve, self._limit, evidence, kept_loss=kept_loss, may_go_back=may_go_back
            ),
            n_validation_samples=self._n_scored,
        )

    def _may_pause(self, epoch: int) -> bool:
        is_far_enough = epoch >= self._next_pause and not self._to_the_end
        return is_far_enough or self._request.out_of_time()

    def _new_curve(self) -> Curve:
        fold = self._fold
        validation = fold.validation(gathered=True)
        has_terms = self._evaluation is not None and self._evaluation.terms is not None
        perfect = limits(validation.scorer.likely_name if has_terms else validation.scorer.name)[0]
        if not self._has_bound:
            return Curve(math.nan, perfect)
        chance = fold.features.derive(
            ("chance", fold.key),
            lambda: validation.constant_loss(
                validation.rows.target(), classes=is_classifier(fold.candidate.last)
            ),
        )
        return Curve(chance if math.isfinite(chance) else math.nan, perfect)
