"""Train a candidate by calls of `partial_fit`."""

import copy
import time

from sk_fcft._data.seeds import seeded
from sk_fcft._families.fold import Fold
from sk_fcft._families.incremental.epochs import Epochs, start_epochs
from sk_fcft._families.incremental.skorch import by_slices
from sk_fcft._families.interface import Report, Request
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.learning import TrainingStep


def train_epochs(fold: Fold, request: Request, *, exact: bool) -> Report:
    """Train for some epochs, scoring at checkpoints; with `exact`, to the end."""
    rows, seconds = fold.features.rows, 0.0
    rows = rows if rows.index is None else fold.features.derive("gathered", rows.gathered)
    # Working on a copy leaves the last reported model whole.
    epochs = copy.deepcopy(request.states.get(request.indices[0]))
    epochs = epochs or start_epochs(fold.candidate.unfitted_step(-1), rows.y)
    step = TrainingStep(
        fold,
        request,
        epochs.kind,
        epochs.curve,
        first=epochs.count,
        limit=epochs.limit,
        exact=exact,
    )
    while not (epochs.ended or step.is_over):
        started = time.perf_counter()
        # Seeded by its number, an epoch is the same wherever the steps end.
        with seeded(*fold.entropy, epochs.count, 1), surfacing_interrupts():
            epochs.run(rows, fold.params)
        seconds += time.perf_counter() - started
        if not epochs.ended and step.is_due(epochs.count):
            _observe(step, epochs)
    epochs.curve = step.curve
    return step.report(epochs, epochs.count, seconds, epochs.train_share)


def _observe(step: TrainingStep, epochs: Epochs) -> None:
    validation = step.fold.validation(gathered=True)
    # A scorer that is handed the model itself is to see it unchanged.
    X = validation.rows.X if validation.scorer.reads_predictions else None
    with by_slices(epochs.model, X):
        step.observe(epochs.count, epochs.model)
