"""Recognise forests, and grow each a step at a time."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.ensemble.forests import Forest
from sk_fcft._families.fold import Fold
from sk_fcft._families.forest.extrapolation import N_PARTS
from sk_fcft._families.forest.growth import Growth
from sk_fcft._families.interface import Family, Report, Request, fold_key
from sk_fcft._families.sharing import needs_only_predictions, settings_of
from sk_fcft._families.tree.family import depth_limit, has_depth_limit
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._scoring.targets import is_known_by_row

# With fewer trees than this, the steps cost about as much as they can save.
_LEAST_SIZE = 4 * N_PARTS
# A step that would leave less than a fifth of the trees grows those too.
_LAST_PAUSE = 0.8
# Sums for more predictions than this stay in the cache alone. Another worker has to grow their
# trees again, so each step more than doubles them.
_MOST_PREDICTIONS = 2**14


class State(NamedTuple):
    """How many trees a candidate has, and perhaps their sums."""

    n_trees: int = 0
    growth: Growth | None = None

    @property
    def least_next(self) -> int:
        """The fewest trees that its next step may end with."""
        return self.n_trees * (2 if self.growth is None else 1) + 1


class ForestFamily(Family):
    """Groups forests that differ only in their size, which begin with the same trees."""

    name = "warm_start"
    resumes = True
    spends_alpha = True
    ends_as_own_fit = True
    gives_models = False
    extrapolates = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        alike: dict[Any, list[int]] = defaultdict(list)
        for index, each in candidates.items():
            forest = each.last
            if (
                self.outline.may_stop_early
                and self.outline.has_flat_target
                and Forest.is_type_of(forest)
                and not (forest.verbose or forest.oob_score)
                and is_count(forest.n_estimators)
                and has_depth_limit(forest)
                and set(each.last_params) <= Forest.fit_params
                and is_known_by_row(scoring.for_candidate(each).likely_name)
                and needs_only_predictions(each, scoring, self.outline)
            ):
                key = type(forest), settings_of(forest, "n_estimators"), fold_key(each, scoring)
                alike[key].append(index)
        groups = alike.values()
        return [g for g in groups if max(self.size(candidates[i]) for i in g) >= _LEAST_SIZE]

    def size(self, candidate: Candidate) -> int:
        return int(candidate.last.n_estimators)

    def train(self, fold: Fold, request: Request) -> dict[int, Report]:
        started, sizes = time.perf_counter(), {i: self.size(c) for i, c in fold.members.items()}
        before = {index: request.states.get(index, State()) for index in request.indices}
        counts = {
            index: min(
                n
                for n in _stops(sizes[index], request.finish)
                if n >= min(state.least_next, sizes[index])
            )
            for index, state in before.items()
        }
        growth = self._grown(fold, before.values(), set(counts.values()))
        # Without a reading there is no estimate, and the whole forest is needed.
        counts = {i: n if growth.readings.get(n) else sizes[i] for i, n in counts.items()}
        growth = self._grown(fold, [State(growth=growth)], set(counts.values()))
        added = {index: counts[index] - before[index].n_trees for index in counts}
        seconds, reports = time.perf_counter() - started, {}
        for index, count in counts.items():
            report = Report(
                State(count, growth),
                n_train_samples=-(-fold.train.size * added[index] // sum(sizes.values())),
                fit_seconds=seconds * added[index] / sum(added.values()),
                is_stand_in=True,
            )
            is_final = count == sizes[index]
            reports[index] = report if is_final else _paused(report, sizes[index], request)
        return reports

    def model(self, fold: Fold, index: int, state: State) -> Any:
        growth = self._grown(fold, [state], {state.n_trees})
        return growth.predictor(state.n_trees).stand_in(fold)

    def _grown(self, fold: Fold, states: Iterable[State], counts: set[int]) -> Growth:
        """Give sums at `counts`, going on from the furthest that are known in this process."""
        forest, limit = fold.candidate.last, depth_limit(fold.candidate.last)
        sizes = {self.size(each) for each in fold.members.values()}
        others = fold.share(
            ("settings", *fold.members),
            lambda: (type(forest), settings_of(forest, "n_estimators", "max_depth")),
        )
        # A depth that no tree reaches gives the forest of any greater depth.
        keys: list[Any] = [(fold.entropy, fold.key, others, own) for own in (limit, None)]
        assert fold.cache is not None
        limited, unlimited = map(fold.cache.get, keys)
        known = [limited, unlimited if unlimited and unlimited.depth < limit else None]
        pauses = _stops(max(sizes))[:-1]

        def serves(growth: Growth) -> bool:
            passed = (count for count in counts if count <= growth.n_trees)
            return all(
                n in growth.totals and (n in growth.readings or n not in pauses) for n in passed
            )

        usable = filter(serves, filter(None, [*(state.growth for state in states), *known]))
        growth = max(usable, key=lambda each: each.n_trees, default=Growth())
        if growth.n_trees < max(counts):
            stops = sorted(n for n in {*sizes, *pauses} if n <= max(counts))
            growth = growth.grown(fold, stops, pauses, 1 + self.outline.train_scores)
            fold.cache.put(keys[growth.depth < limit], growth)
        return growth


def _stops(size: int, finish: bool = False) -> list[int]:
    """List the numbers of trees after each step.

    >>> _stops(100)
    [8, 16, 24, 32, 48, 64, 100]
    """
    steps = {N_PARTS * first * 2**power for first in (1, 3) for power in range(size.bit_length())}
    return [*sorted(n for n in steps if n <= _LAST_PAUSE * size and not finish), size]


def _paused(report: Report, size: int, request: Request) -> Report:
    count, growth = report.state
    reading = growth.readings[count]
    return replace(
        report,
        state=State(count, growth if growth.parts[0].size <= _MOST_PREDICTIONS else None),
        **reading.extrapolate(size, request.significance)._asdict(),
        final=False,
        evidence=reading.evidence,
        basis="estimated",
        n_validation_samples=len(reading.evidence.contributions),
    )
