"""Follow a model that trains in epochs: when to score it, when to pause, and where it may end."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sk_fcft._bounds.curves import GROWTH, Curve, Evidence, first_epochs, is_checkpoint
from sk_fcft._bounds.screened import Model, is_screened
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Report, Request
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.terms import Evaluation, RowTerms

# A network with more than this share of a constant prediction's training loss may be on a plateau,
# which it can leave within a few epochs.
_LEARNING = 0.5


def evidence_of(terms: RowTerms, train_share: float | None, *, classes: bool) -> Evidence:
    """Put together what bounds a curve.

    `train_share` is as in `Evidence`, and None for a model that the user vouches for.
    """
    standard_error = float(np.linalg.norm(terms.contributions.astype(float)))
    if train_share is None:
        return Evidence(standard_error, terms.step)
    return Evidence(
        standard_error,
        terms.step,
        is_learning=train_share < _LEARNING,
        # A regressor that fits its training rows can still gain much on others.
        train_share=train_share if classes else math.inf,
    )


@dataclass
class TrainingStep:
    """One candidate's epochs between two reports.

    Attributes
    ----------
    model : str
        The kind of model whose bound applies to it.
    curve : Curve or None
        Its validation losses so far, which this step extends.
    first, limit : int
        The epochs that it had run before, and the most that it can.
    is_over : bool
        Whether it has been scored for the last time in this step.
    """

    fold: Fold
    request: Request
    model: Model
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
        self._has_bound = is_screened(self.model, name)
        self._to_the_end = self.request.finish or self.exact or not self._has_bound

    def is_due(self, epoch: int) -> bool:
        """Tell whether to score after this epoch."""
        return self._may_pause(epoch) or (is_checkpoint(epoch) and not self._to_the_end)

    def observe(self, epoch: int, model: Any) -> None:
        """Score the model. A score may be undefined early on, and say nothing of the end."""
        self._evaluation = self.evaluate(model)
        if self._evaluation is not None:
            self.curve = self.curve or self._new_curve()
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
        train_share: float | None,
        kept: Evaluation | None = None,
    ) -> Report:
        """Report the work, and where the curve may end. If the step is not over, training is.

        `seconds` is the time of the epochs, and `train_share` is as in `evidence_of`. `kept` is
        the score of an earlier epoch's model, which is returned unless a better one is found.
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
        below, above = now.loss - curve.perfect, math.inf
        # A scorer that only looks like a screened one has no terms.
        if self._has_bound and now.terms is not None:
            classes = is_classifier(self.fold.candidate.last)
            evidence = evidence_of(now.terms, train_share, classes=classes)
            below, above = curve.forecast(self.limit, evidence, self.request.significance)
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

    def _new_curve(self) -> Curve:
        fold, validation = self.fold, self.fold.validation(gathered=True)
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
