"""Recognise forests, and grow each a step at a time."""

import time
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sk_fcft._bounds.trees import N_PARTS, SCREENED_METRICS, ForestForecast
from sk_fcft._data.candidates import Candidate
from sk_fcft._families.ensemble.forests import Forest
from sk_fcft._families.ensemble.kinds import size_of
from sk_fcft._families.fold import Fold
from sk_fcft._families.forest.growth import Growth
from sk_fcft._families.interface import OWN_FIT, StagedFamily
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.shared_work.trees import depth_limit, has_depth_limit
from sk_fcft._families.sharing import alike, settings_of
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Steps

# With fewer trees than this, the steps cost about as much as they can save.
_LEAST_SIZE = 4 * N_PARTS
# A step that would leave less than a fifth of the trees grows those too.
_LAST_PAUSE = 0.8
# Sums for more predictions than this stay in the cache alone. Another worker has to grow their
# trees again, so each step more than doubles them.
_MOST_PREDICTIONS = 2**14


class ForestState(NamedTuple):
    """How many trees a candidate has, and perhaps their sums."""

    n_trees: int = 0
    growth: Growth | None = None

    def next_count(self, size: int) -> int:
        """Return the number of trees that the next step of a forest of this size ends with."""
        least = self.n_trees * (2 if self.growth is None else 1) + 1
        return next((count for count in pauses_of(size) if count >= least), size)


class ForestFamily(StagedFamily):
    """Groups forests that differ only in their size, which begin with the same trees."""

    name = "warm_start"
    stored_as = OWN_FIT
    steps = Steps.ON_EVERY_SPLIT

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        if not (self.shape.may_stop_early and self.shape.has_flat_target):
            return []
        return [
            members
            for members in alike(
                candidates, scoring, self.shape, fit_params=Forest.fit_params, key_of=_key
            )
            if max(size_of(candidates[index]) for index in members) >= _LEAST_SIZE
            and all(
                scoring.for_candidate(candidates[index]).likely_name in SCREENED_METRICS
                for index in members
            )
        ]

    def size(self, candidate: Candidate) -> int:
        return size_of(candidate)

    def train(self, fold: Fold, request: Request) -> Iterator[Reading]:
        started = time.perf_counter()
        sizes = {index: self.size(candidate) for index, candidate in fold.members.items()}
        before = {index: request.states.get(index, ForestState()) for index in request.indices}
        counts = {
            index: sizes[index] if request.finish else state.next_count(sizes[index])
            for index, state in before.items()
        }
        growth = self._grown(fold, before.values(), set(counts.values()))
        # Without a partial score there is no estimate, and the whole forest is needed.
        unread = [i for i, n in counts.items() if n < sizes[i] and not growth.partial_scores.get(n)]
        if unread:
            counts.update({index: sizes[index] for index in unread})
            growth = self._grown(fold, [ForestState(growth=growth)], set(counts.values()))
        added = {index: counts[index] - before[index].n_trees for index in counts}
        seconds = time.perf_counter() - started

        def rows_for(n_trees: int) -> int:
            """Round the running total, which is then the same whatever steps led to it."""
            return -(-fold.train.size * n_trees // sum(sizes.values()))

        for index, count in counts.items():
            reading = Reading(
                index,
                ForestState(count, growth),
                n_train_samples=rows_for(count) - rows_for(before[index].n_trees),
                fit_seconds=seconds * added[index] / sum(added.values()),
                is_stand_in=True,
            )
            yield reading if count == sizes[index] else _paused(reading, sizes[index])

    def model(self, fold: Fold, index: int, state: ForestState) -> Any:
        growth = self._grown(fold, [state], {state.n_trees})
        return growth.predictor(state.n_trees).stand_in(fold)

    def model_to_keep(self, fold: Fold, index: int, request: Request) -> Any:
        # Only the sums of the trees' predictions were kept.
        if index not in request.states:
            return fold.alone(index).fit()
        return fold.alone(index).fit_shorter("n_estimators", request.states[index].n_trees)

    def _grown(self, fold: Fold, states: Iterable[ForestState], counts: set[int]) -> Growth:
        """Return sums at `counts`, going on from the furthest that are known in this process."""
        forest = fold.candidate.last
        limit = depth_limit(fold.candidate.last)
        sizes = {self.size(candidate) for candidate in fold.members.values()}
        others = fold.share(
            ("settings", *fold.members),
            lambda: (type(forest), settings_of(forest, "n_estimators", "max_depth")),
        )
        # A depth that no tree reaches gives the forest of any greater depth.
        keys: list[Any] = [(fold.entropy, fold.key, others, own) for own in (limit, None)]
        assert fold.cache is not None
        limited, unlimited = map(fold.cache.get, keys)
        known = [limited, unlimited if unlimited and unlimited.depth < limit else None]
        pauses = pauses_of(max(sizes))

        def serves(growth: Growth) -> bool:
            passed = (count for count in counts if count <= growth.n_trees)
            return all(
                n in growth.totals and (n in growth.partial_scores or n not in pauses)
                for n in passed
            )

        usable = filter(serves, filter(None, [*(state.growth for state in states), *known]))
        growth = max(usable, key=lambda each: each.n_trees, default=Growth())
        if growth.n_trees < max(counts):
            stops = sorted(n for n in {*sizes, *pauses} if n <= max(counts))
            growth = growth.grown(fold, stops, pauses, 1 + self.shape.train_scores)
            fold.cache.put(keys[growth.depth < limit], growth)
        return growth


def _key(forest: Any) -> Hashable:
    is_known = (
        Forest.is_type_of(forest)
        and not (forest.verbose or forest.oob_score)
        and is_count(forest.n_estimators)
        and has_depth_limit(forest)
    )
    return settings_of(forest, "n_estimators") if is_known else None


def pauses_of(size: int) -> list[int]:
    """List the numbers of trees after which a forest of this size can pause.

    >>> pauses_of(100)
    [8, 16, 24, 32, 48, 64]
    """
    steps = {N_PARTS * first * 2**power for first in (1, 3) for power in range(size.bit_length())}
    return sorted(count for count in steps if count <= _LAST_PAUSE * size)


def _paused(reading: Reading, size: int) -> Reading:
    count, growth = reading.state
    partial_score = growth.partial_scores[count]
    return replace(
        reading,
        state=ForestState(count, growth if growth.parts[0].size <= _MOST_PREDICTIONS else None),
        final=False,
        loss=partial_score.loss,
        terms=partial_score.terms,
        forecast=ForestForecast(partial_score, size),
        n_validation_samples=len(partial_score.terms.contributions),
    )
