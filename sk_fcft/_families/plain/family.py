"""A clone's own `fit`, once, on fresh rows."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import OWN_FIT, WholeFamily
from sk_fcft._families.reading import Reading
from sk_fcft._scoring.scorers import Scoring


class PlainFamily(WholeFamily):
    """Takes every candidate."""

    name = "fit"
    stored_as = OWN_FIT

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [[index] for index in candidates]

    def fit(self, fold: Fold, indices: Sequence[int]) -> list[Reading]:
        (index,) = indices
        started = time.perf_counter()
        model = fold.fit()
        seconds = time.perf_counter() - started
        return [Reading(index, model, n_train_samples=fold.train.size, fit_seconds=seconds)]

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return state
