"""A clone's own `fit`, once, on fresh rows."""

import time
from collections.abc import Mapping
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Family, Report, Request
from sk_fcft._scoring.scorers import Scoring


class PlainFamily(Family):
    """Takes every candidate."""

    name = "fit"
    is_fast_path = False
    ends_as_own_fit = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [[index] for index in candidates]

    def train(self, fold: Fold, request: Request) -> dict[int, Report]:
        (index,), started = request.indices, time.perf_counter()
        model = fold.fit()
        seconds = time.perf_counter() - started
        return {index: Report(model, n_train_samples=fold.train.size, fit_seconds=seconds)}

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return state
