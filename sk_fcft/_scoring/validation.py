"""Score models on one set of rows, by the scorer that decides."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier, DummyRegressor

from sk_fcft._data.rows import Params, Rows, count_rows, take_params
from sk_fcft._procedure.arrays import Indices
from sk_fcft._scoring.blocks import by_blocks
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.scorers import Scorer, Scoring
from sk_fcft._scoring.targets import Targets
from sk_fcft._scoring.terms import Evaluation, RowTerms

# Scorers compute in the precision of the model, which may be single.
_ROUNDING = 1e-5
_ODD_RESPONSE = (*UNDEFINED, AttributeError, LookupError, TypeError)


@dataclass(eq=False)
class Validation:
    """Rows, and a scorer with its metadata for them.

    A metric that is computed by row replaces the scorer only once the two have agreed.

    Attributes
    ----------
    assemble : callable
        Gives the estimator that the scorer is to see, from a model that is handed in.
    """

    rows: Rows
    scoring: Scoring
    scorer: Scorer
    params: Params
    assemble: Callable[[Any], Any] = lambda model: model
    # Threads share these. Each is only ever set to True, so no check can undo another.
    _has_agreed: bool = field(default=False, init=False)
    _has_disagreed: bool = field(default=False, init=False)

    @property
    def nbytes(self) -> int:
        """The memory of the targets and their weights."""
        return 24 * self.rows.size

    @cached_property
    def targets(self) -> Targets | None:
        """The targets, if metrics can be computed on them by row."""
        with suppress(TypeError, ValueError):
            return Targets(self.rows.target(), self.params)
        return None

    def call(self, model: Any, responses: Responses) -> Any:
        """Return whatever the scorer returns."""
        y = self.rows.target()
        params = take_params(self.params, self.rows.size)
        if not self.scorer.reads_predictions:
            return self.scorer(self.assemble(model), self.rows.features(), y, params)
        try:
            return self.scorer(responses, None, y, params)
        except ValueError:
            if (loss := self._log_loss_of_other_classes(responses)) is None:
                raise
        return 0.0 - loss

    def evaluate(self, model: Any) -> Evaluation:
        """Score a model in training, by row where that is known to be the same."""
        responses = Responses(model, self.rows)
        if self.scorer.name is None:
            loss = self.scoring.loss(self.call(model, responses))
            return Evaluation(loss, self.terms_by_row(responses, loss))
        return self.verified(
            self._by_row(self.scorer.name, responses),
            lambda: self.scoring.loss(self.call(model, responses)),
        )

    def verified(self, by_row: Evaluation | None, ask: Callable[[], float]) -> Evaluation:
        """Return `by_row` if such values are the scorer's, and otherwise the loss that it gives."""
        if by_row is None or not math.isfinite(by_row.loss):
            return Evaluation(ask())
        if self._has_disagreed or not self._has_agreed:
            loss = ask()
            if self._has_disagreed or not _agree(by_row.loss, loss, self.scorer.name):
                self._has_disagreed = True
                return Evaluation(loss)
            self._has_agreed = True
        return _within(by_row, self.scorer.name)

    def terms_by_row(self, responses: Responses, loss: float) -> RowTerms | None:
        """Return the terms of a metric that is known here, if it comes to the scorer's `loss`."""
        name = self.scorer.likely_name
        for flipped in (False, True):  # A made scorer may have its own `pos_label`.
            by_row = self._by_row(name, responses, flipped)
            if by_row is not None and _agree(by_row.loss, loss, name):
                return _within(by_row, name).terms
        return None

    def terms_by_blocks(
        self, model: Any, responses: Responses, loss: float, row_groups: Indices
    ) -> RowTerms | None:
        """Call the scorer on parts of the rows; on the stored predictions, if it reads no more."""
        methods: set[str] = set()

        def loss_of(positions: Indices) -> float:
            params = take_params(self.params, self.rows.size, positions)
            part = replace(self, rows=self.rows.subset(positions), params=params)
            some = responses.of_rows(positions)
            some.methods_called = methods
            return self.scoring.loss(part.call(model, some))

        terms = None
        with quietly():  # The metric may be undefined on a part that lost a class.
            terms = by_blocks(
                loss_of, loss, row_groups, is_costly=not self.scorer.reads_predictions
            )
        if terms is not None and "predict" in methods and hasattr(responses, "classes_"):
            return replace(terms, threshold_gain=math.inf)
        return terms

    def constant_loss(self, y_train: Any, *, classes: bool) -> float:
        """Score the best guess that ignores X: the usual class, or the mean. NaN if that fails."""
        with quietly():
            constant = DummyClassifier() if classes else DummyRegressor()
            constant.fit(np.zeros((count_rows(y_train) or 0, 1)), y_train)
            if not self.scorer.reads_predictions:
                return self.scoring.loss(
                    self.scorer(constant, self.rows.features(), self.rows.target(), self.params)
                )
            # It needs no features, and those may be many.
            responses = Responses(
                constant, Rows(np.zeros((self.rows.size, 1)), None, self.rows.size)
            )
            by_row = self._by_row(self.scorer.name, responses)
            return by_row.loss if by_row else self.scoring.loss(self.call(constant, responses))
        return math.nan

    def _by_row(
        self, name: str | None, responses: Responses, flipped: bool = False
    ) -> Evaluation | None:
        if name is not None and self.targets is not None:
            # What is wrong with odd responses is for the scorer to say.
            with np.errstate(all="ignore"), suppress(*_ODD_RESPONSE):
                return self.targets.evaluate(name, responses, flipped)
        return None

    def _log_loss_of_other_classes(self, responses: Responses) -> float | None:
        """Return the log loss where the rows and the model differ in their classes.

        scikit-learn's scorer refuses that, which a rare class brings about in any hold-out.
        """
        is_wanted = self.scorer.name == "neg_log_loss" and self.scoring.allows_other_classes
        if not is_wanted or self.targets is None:
            return None
        by_row = self._by_row(self.scorer.name, responses)
        if by_row is None or set(self.targets.y.tolist()) == set(responses.classes_):
            return None
        return by_row.loss


def _agree(ours: float, theirs: float, name: str | None) -> bool:
    # A score that is a difference from 1 keeps the rounding of 1, however small it is.
    scale = abs(theirs) + (limits(name)[0] == -1)
    return abs(ours - theirs) <= _ROUNDING * scale


def _within(evaluation: Evaluation, name: str | None) -> Evaluation:
    assert evaluation.terms is not None
    return Evaluation(evaluation.loss, replace(evaluation.terms, limits=limits(name)))
