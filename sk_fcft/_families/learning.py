"""Follow a model that trains in epochs: when to score it, when to pause, and where it may end."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sk_fcft._families.fold import Fold
from sk_fcft._families.forecast import GROWTH, Curve, first_epochs, is_checkpoint
from sk_fcft._families.interface import Report, Request
from sk_fcft._scoring.metrics import has_no_ceiling, limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.terms import Evaluation

# A training loss under this share of a constant's is off any plateau.
LEARNING = 0.8


@dataclass
class TrainingStep:
    """One candidate's epochs between two reports.

    Attributes
    ----------
    curve : Curve or None
        Its validation losses so far, which this step extends.
    first, limit : int
        The epochs that it had run before, and the most that it can.
    is_over : bool
        Whether it has been scored for the last time in this step.
    """

    fold: Fold
    request: Request
    curve: Curve | None
    first: int
    limit: int
    exact: bool
    is_over: bool = False
    _evaluation: Evaluation | None = None
    _n_scored: int = 0
    _seconds: float = 0.0

    def __post_init__(self) -> None:
        name = self.fold.scoring.for_candidate(self.fold.candidate).likely_name
        self._to_the_end = self.request.finish or self.exact or has_no_ceiling(name)

    def is_due(self, epoch: int) -> bool:
        """Tell whether to score after this epoch."""
        return self._may_pause(epoch) or (is_checkpoint(epoch) and not self._to_the_end)

    def observe(self, epoch: int, model: Any) -> None:
        """Score the model. A score may be undefined early on, and say nothing of the end."""
        self._evaluation = self.evaluate(model)
        if self._evaluation is not None:
            self.curve = self.curve or self._new_curve(self._evaluation)
            self.curve.add(epoch, self._evaluation.loss)
            self.is_over = self._may_pause(epoch)

    def evaluate(self, model: Any) -> Evaluation | None:
        """Score a model, without adding it to the curve."""
        started, validation, evaluation = (
            time.perf_counter(),
            self.fold.validation(gathered=True),
            None,
        )
        with quietly(*UNDEFINED):
            evaluation = validation.evaluate(model)
        self._n_scored += validation.rows.size
        self._seconds += time.perf_counter() - started
        return evaluation if evaluation and math.isfinite(evaluation.loss) else None

    def report(
        self,
        state: Any,
        epoch: int,
        seconds: float,
        is_learning: bool | None,
        kept: Evaluation | None = None,
    ) -> Report:
        """Report the work, and where the curve may end. If the step is not over, training is.

        `seconds` is the time of the epochs. `kept` is the score of an earlier epoch's model, which
        the estimator returns unless it finds a better one.
        """
        report = Report(
            state,
            n_train_samples=(epoch - self.first) * self.fold.train.size,
            fit_seconds=seconds,
            score_seconds=self._seconds,
        )
        if not self.is_over:
            return report
        curve, now = self.curve, self._evaluation
        assert curve is not None
        assert now is not None
        n_rows = self.fold.validation(gathered=True).rows.size
        standard_error = curve.room / math.sqrt(n_rows)
        if now.terms is not None:
            standard_error = float(np.linalg.norm(now.terms.contributions.astype(float)))
        below, above = now.loss - curve.perfect, math.inf
        if curve.can_forecast(self.limit, standard_error, is_learning):
            below, above = curve.forecast(
                self.limit, n_rows, standard_error, self.request.significance
            )
        if kept is not None:
            shift, now = kept.loss - now.loss, kept
            below, above = max(below + shift, 0.0), max(above - shift, 0.0)
        return replace(
            report,
            loss=now.loss,
            below=below,
            above=above,
            final=False,
            terms=now.terms,
            basis="estimated",
            n_validation_samples=self._n_scored,
        )

    def _may_pause(self, epoch: int) -> bool:
        far_enough = epoch >= max(first_epochs(self.limit), self.first * GROWTH)
        return self.request.out_of_time() or (far_enough and not self._to_the_end)

    def _new_curve(self, first: Evaluation) -> Curve:
        fold, validation = self.fold, self.fold.validation(gathered=True)
        perfect = (first.terms.limits if first.terms else limits(validation.scorer.name))[0]
        if math.isinf(perfect):
            return Curve(math.nan, perfect)
        chance = fold.features.derive(
            ("chance", fold.key),
            lambda: validation.constant_loss(
                validation.rows.target(), classes=is_classifier(fold.candidate.last)
            ),
        )
        return Curve(chance if math.isfinite(chance) else math.nan, perfect)
