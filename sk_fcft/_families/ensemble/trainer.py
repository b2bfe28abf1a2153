"""Fit the largest size that is asked for, and let it answer for the smaller ones."""

import time
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

from sk_fcft._data.features import transform_by
from sk_fcft._data.rows import Rows
from sk_fcft._families.ensemble.kinds import kind_of, size_of
from sk_fcft._families.fold import Fold
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.reading import Reading
from sk_fcft._scoring.responses import StandIn


def train_sizes(fold: Fold, indices: Sequence[int]) -> Iterator[Reading]:
    """Fit once. The readings come in order of size, and must be scored in that order."""
    started = time.perf_counter()
    shared = SharedFit(fold, indices)
    with surfacing_interrupts():
        shared.ensemble.grow(shared.fit)
    seconds = time.perf_counter() - started
    for index in shared.rising:
        yield shared.reading(index, size_of(fold.members[index]), seconds)


class SharedFit:
    """One fit of the largest of some candidates.

    Attributes
    ----------
    rising : list of int
        The candidates, in order of size.
    ensemble : Ensemble
        It is yet to be grown, by `fit`. If it is stopped, its last size must be set to its rounds.
    """

    def __init__(self, fold: Fold, indices: Sequence[int]) -> None:
        self._passes: dict[tuple[str, Rows], tuple[Iterator[tuple[int, Any]], int, Any]] = {}
        self._fold = fold
        self._sizes = {index: size_of(candidate) for index, candidate in fold.members.items()}
        self.rising = sorted(indices, key=self._sizes.__getitem__)
        in_order = sorted((size, index) for index, size in self._sizes.items())
        self._next_smaller = {index: size for (size, _), (_, index) in pairwise(in_order)}
        self._largest_of_group = in_order[-1][0]
        self._sum_of_sizes = sum(self._sizes[index] for index in indices)
        largest = fold.members[self.rising[-1]]
        kind = kind_of(largest)
        assert kind is not None
        self.ensemble = kind(
            largest.unfitted_step(-1),
            sorted({self._sizes[index] for index in indices}),
            shown=not fold.scoring.reads_predictions(largest),
        )

    def fit(self, model: Any, **arguments: Any) -> None:
        """Call a model's `fit` on the training rows."""
        fold = self._fold
        rows = fold.features.rows
        with fold.stopping_early(model):
            model.fit(rows.features(), rows.target(), **{**fold.params, **arguments})

    def reading(self, index: int, n_members: int, seconds: float) -> Reading:
        """Return a candidate's reading with its share of the work, once it has `n_members`.

        Each size is charged for the members that it adds to the next smaller one of its group, so
        its share of the rows does not depend on which others were asked for.
        """
        n_rows = self._fold.train.size * max(n_members - self._next_smaller.get(index, 0), 1)
        return Reading(
            index,
            self,
            n_train_samples=-(-n_rows // self._largest_of_group),
            fit_seconds=seconds * self._sizes[index] / self._sum_of_sizes,
            is_stand_in=len(self.rising) > 1,
        )

    def model(self, fold: Fold, index: int) -> Any:
        """Give the candidate's own fit if it was alone, and otherwise what a scorer needs of it."""
        candidate = fold.members[index]
        ensemble = self.ensemble
        size = min(size_of(candidate), ensemble.sizes[-1])
        if ensemble.shown and len(ensemble.sizes) > 1:
            return fold.whole(candidate, ensemble.first(size))
        if ensemble.shown or len(self.rising) == 1:
            return fold.whole(candidate, ensemble.model)
        return StandIn(candidate.around(self._steps, ensemble.model), partial(self._respond, size))

    @cached_property
    def _steps(self) -> tuple[Any, ...]:
        return self._fold.features.own_steps()

    def _respond(self, size: int, method: str, rows: Rows) -> Any:
        """Take the pass over these rows on to a size. One that raised an error starts again."""
        stages, reached, response = self._passes.pop((method, rows), (None, 0, None))
        if stages is None:
            responses = self.ensemble.responses(method, transform_by(self._steps, rows.features()))
            stages = zip(self.ensemble.sizes, responses, strict=True)
        while reached < size:
            reached, response = next(stages)
        assert reached == size
        self._passes[method, rows] = stages, reached, response
        return response
