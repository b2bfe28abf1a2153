"""Follow a model that trains in epochs: say when to score it and when to stop."""

import math
import time
from dataclasses import replace
from typing import Any

from sklearn.base import is_classifier

from sk_fcft._bounds.curves import (
    GROWTH,
    Curve,
    CurveForecast,
    evidence_of,
    first_epochs,
    is_checkpoint,
)
from sk_fcft._bounds.screened import Model, is_screened
from sk_fcft._families.fold import Fold
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.learning import Point, is_recorded
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.terms import Evaluation

# A fit whose library owns the loop has to start again at each step, and then goes this many times
# as far as before. That keeps the epochs that it repeats few.
_GROWTH_ON_RESTART = 4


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
        The epochs that the model has had, which is 0 if it starts again; and the most that it can.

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
        self._records = request.records_curve and metric is not None
        self._to_the_end = request.finish or not self._has_bound
        self._seen = 0 if curve is None else curve.epochs[-1]
        growth = GROWTH if first == self._seen else _GROWTH_ON_RESTART
        self._next_pause = max(first_epochs(limit), self._seen * growth)
        self._evaluation: Evaluation | None = None
        self._n_scored = 0
        self._score_seconds = 0.0

    def is_due(self, epoch: int) -> bool:
        """Tell whether to score after this epoch."""
        if epoch <= self._seen:
            return False
        is_needed = is_checkpoint(epoch) and not self._to_the_end
        return is_needed or self._may_pause(epoch) or (self._records and is_recorded(epoch))

    def observe(self, epoch: int, model: Any, train_loss: float = math.nan) -> None:
        """Score the model. A score may be undefined early on, and is then left out."""
        self._evaluation = self.evaluate(model)
        if self._evaluation is not None:
            self.curve = self.curve or self._new_curve()
            self.curve.add(epoch, self._evaluation.loss)
            if is_recorded(epoch):
                self.curve.points.append(Point(epoch, train_loss, self._evaluation.loss))
            self.is_over = self._may_pause(epoch)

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
        train_loss: float = math.nan,
        train_share: float | None = None,
        kept: Evaluation | None = None,
    ) -> Reading:
        """Give the reading after `epoch`. Unless the monitor stopped the fit, it is final.

        `seconds` is the time of the epochs, and `train_share` is as in `evidence_of`. `kept` is
        the score of an earlier epoch's model, which is returned unless a better one is found.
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
            classes = is_classifier(self._fold.candidate.last)
            evidence = evidence_of(self._evaluation.terms, train_share, classes=classes)
        shown = kept or self._evaluation
        kept_loss = None if kept is None else kept.loss
        return replace(
            reading,
            final=False,
            loss=shown.loss,
            terms=shown.terms,
            forecast=CurveForecast(self.curve, self._limit, evidence, kept_loss=kept_loss),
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
