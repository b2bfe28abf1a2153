"""Fit the largest size that is asked for, and let it answer for the smaller ones."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from sklearn.base import clone

from sk_fcft._data.features import transform_by
from sk_fcft._data.rows import Rows
from sk_fcft._families.ensemble.base import Ensemble
from sk_fcft._families.ensemble.kinds import kind_of, size_of
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Order, Report
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._procedure.systems import Progress
from sk_fcft._scoring.responses import StandIn


class EnsembleTrainer:
    """Lasts for one spell. Its reports come in order of size, and must be scored so."""

    _ensemble: Ensemble

    def __init__(self) -> None:
        self._passes: dict[tuple[str, Rows], tuple[Iterator[tuple[int, Any]], int, Any]] = {}

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Fit once. The candidates share that work in proportion to their sizes."""
        started, sizes = time.perf_counter(), {i: size_of(fold.members[i]) for i in order.indices}
        rising = sorted(sizes, key=sizes.__getitem__)
        largest = fold.members[rising[-1]]
        self._is_alone = len(sizes) == 1
        kind = kind_of(largest)
        assert kind is not None
        self._ensemble = kind(
            clone(largest.last),
            sorted(set(sizes.values())),
            shown=not fold.scoring.reads_predictions(largest),
        )
        with surfacing_interrupts():
            self._ensemble.grow(partial(_fit, fold))
        self._steps = fold.features.own_steps()
        seconds, total = time.perf_counter() - started, sum(sizes.values())
        return {
            index: Report(
                Progress(
                    below=0.0,
                    above=0.0,
                    final=True,
                    n_train_samples=-(-fold.train.size * sizes[index] // total),
                    seconds=seconds * sizes[index] / total,
                ),
                is_stand_in=not self._is_alone,
            )
            for index in rising
        }

    def model(self, fold: Fold, index: int) -> Any:
        """Give the candidate's own fit if it was alone, and otherwise what a scorer needs of it."""
        candidate, ensemble = fold.members[index], self._ensemble
        size = size_of(candidate)
        if ensemble.shown and len(ensemble.sizes) > 1:
            return fold.whole(candidate, ensemble.first(size))
        if ensemble.shown or self._is_alone:
            return fold.whole(candidate, ensemble.model)
        return StandIn(candidate.around(self._steps, ensemble.model), partial(self._respond, size))

    def _respond(self, size: int, method: str, rows: Rows) -> Any:
        """Take the pass over these rows on to a size. One that raised an error starts again."""
        stages, reached, response = self._passes.pop((method, rows), (None, 0, None))
        if stages is None:
            responses = self._ensemble.responses(method, transform_by(self._steps, rows.features()))
            stages = zip(self._ensemble.sizes, responses, strict=True)
        while reached < size:
            reached, response = next(stages)
        assert reached == size
        self._passes[method, rows] = stages, reached, response
        return response


def _fit(fold: Fold, model: Any, **arguments: Any) -> None:
    rows = fold.features.rows
    model.fit(
        rows.features(), rows.target(), **fold.train.take(fold.candidate.last_params), **arguments
    )
