"""Recognise the boosters that can be stopped between their rounds."""

from collections.abc import Iterator, Mapping
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.ensemble.base import Booster
from sk_fcft._families.ensemble.booster_fit import BoosterFit
from sk_fcft._families.ensemble.family import sharing_sizes
from sk_fcft._families.ensemble.kinds import booster_of, size_of
from sk_fcft._families.ensemble.trainer import SharedFit
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import HAS_CALLBACKS, has_own_callbacks
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.releases import why_unchecked
from sk_fcft._families.sharing import needs_only_predictions
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Steps

# With fewer rounds than this, scoring them costs more than stopping can save.
_LEAST_SIZE = 32


class BoosterFamily(StagedFamily):
    """Fits the largest size of a booster, and stops it once no size that is left could win."""

    name = "boosting"
    calls_own_fit = True
    steps = Steps.IN_ONE_RUN

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        taken = {
            index: candidate
            for index, candidate in candidates.items()
            if (kind := booster_of(candidate)) and self._why_not(kind, candidate, scoring) is None
        }
        groups = sharing_sizes(taken, scoring)
        sharing = {index for members in groups for index in members}
        groups += [[index] for index in taken if index not in sharing]
        return [
            members for members in groups if max(size_of(taken[i]) for i in members) >= _LEAST_SIZE
        ]

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        if (kind := booster_of(candidate)) is None or not self.shape.may_stop_early:
            return None
        if reason := self._why_not(kind, candidate, scoring):
            return reason
        if size_of(candidate) < _LEAST_SIZE:
            return f"A booster is stopped early only if it has {_LEAST_SIZE} rounds or more."
        return None

    def size(self, candidate: Candidate) -> int:
        return size_of(candidate)

    def train(self, fold: Fold, request: Request) -> Iterator[Reading]:
        return BoosterFit(fold, request).train()

    def model(self, fold: Fold, index: int, state: SharedFit) -> Any:
        return state.model(fold, index)

    def model_to_keep(self, fold: Fold, index: int, request: Request) -> Any:
        if index in request.states:
            return self.model(fold, index, request.states[index])
        return fold.alone(index).fit()

    def _why_not(self, kind: type[Booster], candidate: Candidate, scoring: Scoring) -> str | None:
        booster = candidate.last
        if not kind.is_type_of(booster):
            return "A subclass of a booster may train in its own way."
        if reason := why_unchecked(booster):
            return reason
        if has_own_callbacks(candidate):
            return HAS_CALLBACKS
        if not is_count(kind.size_of(booster)):
            return "The number of rounds is not a positive integer."
        if not self.shape.has_flat_target:
            return "A booster is stopped between rounds only if y has one dimension."
        if not scoring.reads_predictions(candidate):
            return "A scorer that is a function must be given the finished booster."
        if not needs_only_predictions(candidate, scoring, self.shape):
            return (
                "The Pipeline has steps from outside scikit-learn, and several scores are wanted."
            )
        return kind.why_not_watched(booster, candidate.last_params)
