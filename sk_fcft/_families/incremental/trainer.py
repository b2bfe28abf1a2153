"""Train a candidate by calls of `partial_fit`."""

import copy
from contextlib import nullcontext

from sk_fcft._data.seeds import seeded
from sk_fcft._families.fold import Fold
from sk_fcft._families.incremental.epochs import start_epochs
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.reading import Reading, Request


def train_epochs(fold: Fold, request: Request) -> Reading:
    """Train the request's one candidate until its monitor stops it, or its `fit` would end."""
    (index,) = request.indices
    rows = fold.features.rows
    if rows.index is not None:
        rows = fold.features.derive("gathered", rows.gathered)
    # Working on a copy leaves the model of the last reading whole.
    epochs = copy.deepcopy(request.states.get(index))
    epochs = epochs or start_epochs(fold.candidate.unfitted_step(-1), rows.y)
    monitor = Monitor(fold, request, {index: epochs.limit}, points=epochs.points)
    monitor.outlook = monitor.outlook._replace(may_speed_up=True)
    while not (epochs.ended or monitor.has_stopped):
        # Seeded by its number, an epoch is the same wherever the steps end.
        with seeded(*fold.entropy, epochs.count, 1), surfacing_interrupts():
            epochs.run(rows, fold.params)
        monitor.report(
            epochs.count,
            lambda: nullcontext(copy.deepcopy(epochs.model)),
            epochs.train_loss,
            has_ended=epochs.ended,
        )
    epochs.points = monitor.points
    return monitor.reading(index, epochs)
