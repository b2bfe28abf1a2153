"""Fit the largest size that is asked for, and let it answer for the smaller ones."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from sklearn.base import clone

from sk_fcft._data.features import transform_by
from sk_fcft._data.rows import Rows
from sk_fcft._families.ensemble.kinds import kind_of, size_of
from sk_fcft._families.fold import Fold
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.reading import Reading
from sk_fcft._scoring.responses import StandIn


def train_sizes(fold: Fold, indices: Sequence[int]) -> Iterator[Reading]:
    """Fit once. The readings come in order of size, and must be scored in that order.

    Each size is charged for the members that it adds to the next smaller one of its group, so its
    share of the rows does not depend on which others were asked for.
    """
    started = time.perf_counter()
    sizes = {index: size_of(each) for index, each in fold.members.items()}
    rising = sorted(sizes, key=sizes.__getitem__)
    added = {i: sizes[i] - (sizes[j] if i != j else 0) for j, i in pairwise([rising[0], *rising])}
    asked = sorted(indices, key=sizes.__getitem__)
    shared = SharedFit(fold, asked)
    seconds = time.perf_counter() - started
    total = sum(sizes[index] for index in asked)
    for index in asked:
        yield Reading(
            index,
            shared,
            n_train_samples=-(-fold.train.size * max(added[index], 1) // sizes[rising[-1]]),
            fit_seconds=seconds * sizes[index] / total,
            is_stand_in=len(asked) > 1,
        )


class SharedFit:
    """One fit of the last of some candidates, which come in order of size."""

    def __init__(self, fold: Fold, rising: Sequence[int]) -> None:
        self._passes: dict[tuple[str, Rows], tuple[Iterator[tuple[int, Any]], int, Any]] = {}
        self._is_alone = len(rising) == 1
        largest = fold.members[rising[-1]]
        kind = kind_of(largest)
        assert kind is not None
        self._ensemble = kind(
            clone(largest.last),
            sorted({size_of(fold.members[index]) for index in rising}),
            shown=not fold.scoring.reads_predictions(largest),
        )
        with surfacing_interrupts():
            self._ensemble.grow(partial(_fit, fold))
        self._steps = fold.features.own_steps()

    def model(self, fold: Fold, index: int) -> Any:
        """Give the candidate's own fit if it was alone, and otherwise what a scorer needs of it."""
        candidate = fold.members[index]
        ensemble = self._ensemble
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
