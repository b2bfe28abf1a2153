"""Train a candidate in spells, and estimate from its curve how far it is from its end."""

import copy
import math
import time
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sk_fcft._families.fold import Fold
from sk_fcft._families.incremental.epochs import Epochs, start_epochs
from sk_fcft._families.incremental.forecast import Curve, first_epochs, is_checkpoint
from sk_fcft._families.interface import Order, Report
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._procedure.systems import Progress
from sk_fcft._scoring.evidence import Evaluation
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import quietly
from sk_fcft._scoring.validation import Validation

_GROWTH = 1.15


class IncrementalTrainer:
    """A candidate that resumes with `partial_fit`. With `exact`, one spell takes it to its end."""

    def __init__(self, *, exact: bool) -> None:
        self._exact = exact
        self._epochs: Epochs | None = None
        self._curve: Curve | None = None

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Train for some epochs, scoring at checkpoints."""
        started, score_seconds, n_scored = time.perf_counter(), 0.0, 0
        rows = fold.features.rows
        rows = rows if rows.index is None else fold.features.derive("gathered", rows.gathered)
        # Working on copies leaves the last reported model whole if the spell is cut short. It
        # also makes the arrays writable where a worker received them memory-mapped.
        epochs = copy.deepcopy(self._epochs) or start_epochs(fold.candidate.last, rows.y)
        curve, n_before = copy.deepcopy(self._curve), epochs.count
        target = max(first_epochs(epochs.limit), epochs.count * _GROWTH)
        # A ratio that has no ceiling leaps with single rows, and cannot be forecast.
        name = fold.scoring.for_candidate(fold.candidate).likely_name
        leaps = name is not None and math.isinf(limits(name)[0])
        to_the_end, evaluation = order.finish or self._exact or leaps, None
        while not epochs.ended:
            with surfacing_interrupts():
                epochs.run(rows, fold.params)
            last = order.out_of_time() or (epochs.count >= target and not to_the_end)
            if not epochs.ended and (last or (is_checkpoint(epochs.count) and not to_the_end)):
                trained, validation = time.perf_counter(), fold.validation(gathered=True)
                # A score may be undefined early on, and say nothing of the end.
                if evaluation := _try_scoring(validation, epochs.model):
                    curve = curve or _new_curve(fold, validation, evaluation)
                    curve.add(epochs.count, evaluation.loss)
                score_seconds += time.perf_counter() - trained
                n_scored += validation.rows.size
                if last and evaluation:
                    break

        self._epochs, self._curve = epochs, curve
        work = (epochs.count - n_before) * rows.size, n_scored, time.perf_counter() - started
        if epochs.ended:
            report = Report(Progress(math.nan, 0.0, 0.0, True, *work), None, score_seconds)
        else:
            assert curve is not None
            assert evaluation is not None
            below, above = _remaining_error(epochs, curve, evaluation, validation.rows.size, order)
            progress = Progress(evaluation.loss, below, above, False, *work)
            report = Report(progress, evaluation.evidence, score_seconds, "estimated")
        return {order.indices[0]: report}

    def model(self, fold: Fold, index: int) -> Any:
        """Give the estimator as far as it has been trained."""
        assert self._epochs is not None
        return fold.whole(fold.candidate, self._epochs.export())


def _new_curve(fold: Fold, validation: Validation, first: Evaluation) -> Curve:
    perfect = (first.evidence.limits if first.evidence else limits(validation.scorer.name))[0]
    chance, classes = math.nan, is_classifier(fold.candidate.last)
    if math.isfinite(perfect):
        chance = validation.constant_loss(validation.rows.target(), classes=classes)
    return Curve(chance if math.isfinite(chance) else math.nan, perfect)


def _try_scoring(validation: Validation, model: Any) -> Evaluation | None:
    with quietly():
        evaluation = validation.evaluate(model)
        return evaluation if math.isfinite(evaluation.loss) else None
    return None


def _remaining_error(
    epochs: Epochs, curve: Curve, evaluation: Evaluation, n_rows: int, order: Order
) -> tuple[float, float]:
    if evaluation.evidence is None:
        standard_error = curve.room / math.sqrt(n_rows)
    else:
        standard_error = float(np.linalg.norm(evaluation.evidence.contributions.astype(float)))
    if curve.can_forecast(epochs.limit, standard_error, epochs.is_learning):
        return curve.forecast(epochs.limit, n_rows, standard_error, order.significance)
    return curve.losses[-1] - curve.perfect, math.inf
