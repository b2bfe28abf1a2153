"""Train a candidate in spells of `partial_fit` calls."""

import copy
import time
from typing import Any

from sk_fcft._data.seeds import seeded
from sk_fcft._families.fold import Fold
from sk_fcft._families.forecast import Curve
from sk_fcft._families.incremental.epochs import Epochs, start_epochs
from sk_fcft._families.incremental.skorch import by_slices
from sk_fcft._families.interface import Order, Report
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.learning import Stint


class IncrementalTrainer:
    """A candidate that resumes with `partial_fit`. With `exact`, one spell takes it to its end."""

    def __init__(self, *, exact: bool) -> None:
        self._exact = exact
        self._epochs: Epochs | None = None
        self._curve: Curve | None = None

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Train for some epochs, scoring at checkpoints."""
        rows, seconds = fold.features.rows, 0.0
        rows = rows if rows.index is None else fold.features.derive("gathered", rows.gathered)
        # Working on copies leaves the last reported model whole if the spell is cut short.
        epochs = copy.deepcopy(self._epochs) or start_epochs(fold.candidate.last, rows.y)
        stint = Stint(
            fold, order, copy.deepcopy(self._curve), epochs.count, epochs.limit, self._exact
        )
        while not (epochs.ended or stint.is_over):
            started = time.perf_counter()
            # Seeded by its number, an epoch is the same wherever the spells end.
            with seeded(*fold.entropy, epochs.count, 1), surfacing_interrupts():
                epochs.run(rows, fold.params)
            seconds += time.perf_counter() - started
            if not epochs.ended and stint.is_due(epochs.count):
                _observe(stint, epochs)
        self._epochs, self._curve = epochs, stint.curve
        return {order.indices[0]: stint.report(epochs.count, seconds, epochs.is_learning)}

    def model(self, fold: Fold, index: int) -> Any:
        """Give the estimator as far as it has been trained."""
        assert self._epochs is not None
        return fold.whole(fold.candidate, self._epochs.export())


def _observe(stint: Stint, epochs: Epochs) -> None:
    validation = stint.fold.validation(gathered=True)
    # A scorer that is handed the model itself is to see it unchanged.
    X = validation.rows.X if validation.scorer.reads_predictions else None
    with by_slices(epochs.model, X):
        stint.observe(epochs.count, epochs.model)
