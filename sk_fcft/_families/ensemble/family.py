"""Recognise ensembles that differ only in their number of members."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.ensemble.kinds import kind_of, size_of
from sk_fcft._families.ensemble.trainer import SharedFit, train_sizes
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import fold_key, has_own_callbacks
from sk_fcft._families.interface import OWN_FIT, Family
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.releases import why_unchecked
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.scorers import Scoring


class EnsembleFamily(Family):
    """Scores every size of a forest or a booster from one fit. A lone size is left out."""

    name = "shared"
    stored_as = OWN_FIT
    calls_own_fit = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        groups = sharing_sizes(candidates, scoring)
        return [members for members in groups if len({size_of(candidates[i]) for i in members}) > 1]

    def train(self, fold: Fold, request: Request) -> Iterator[Reading]:
        return train_sizes(fold, request.indices)

    def model(self, fold: Fold, index: int, state: SharedFit) -> Any:
        return state.model(fold, index)

    @staticmethod
    def advice(candidates: Sequence[Candidate]) -> str | None:
        sizes = defaultdict(set)
        for candidate in candidates:
            kind = None if candidate.takes_validation else kind_of(candidate)
            if kind and (reason := kind.why_not_shared(candidate.last)):
                sizes[reason].add(fingerprint(kind.size_of(candidate.last)))
        return next((reason for reason in sizes if len(sizes[reason]) > 1), None)

    def size(self, candidate: Candidate) -> int:
        return size_of(candidate)


def sharing_sizes(candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
    """Group the ensembles that are the first members of any larger one of their group."""
    alike: dict[Any, list[int]] = defaultdict(list)
    for index, candidate in candidates.items():
        kind = kind_of(candidate)
        if (
            kind is not None
            and why_unchecked(candidate.last) is None
            and kind.can_share(candidate.last, shown=not scoring.reads_predictions(candidate))
            and is_count(kind.size_of(candidate.last))
            and set(candidate.last_params) <= kind.fit_params
            and not (has_own_callbacks(candidate) or candidate.takes_validation)
        ):
            others = kind.settings_but_size(candidate.last)
            alike[type(candidate.last), fingerprint(others), fold_key(candidate, scoring)].append(
                index
            )
    return list(alike.values())
