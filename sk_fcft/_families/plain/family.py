"""A clone's own `fit`, once, on fresh rows."""

import time
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.features import copies_of
from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Family, Report, Request, fold_key, is_watched
from sk_fcft._scoring.scorers import Scoring


class PlainFamily(Family):
    """Takes every candidate. A point of a grid that comes twice is fitted once."""

    name = "fit"
    is_fast_path = False
    ends_as_own_fit = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        same: dict[Hashable, list[int]] = defaultdict(list)
        for index, each in candidates.items():
            point = fingerprint(sorted(each.params.items())), fold_key(each, scoring)
            same[point if each.in_grid and not is_watched(each) else index].append(index)
        return list(same.values())

    def train(self, fold: Fold, request: Request) -> dict[int, Report]:
        started = time.perf_counter()
        model = fold.fit()
        seconds = (time.perf_counter() - started) / len(request.indices)
        # A scorer may change the model that it is given.
        models = model, *copies_of((model,) * (len(request.indices) - 1))
        shared = "fit" if len(fold.members) > 1 else None
        return {
            index: Report(
                own, n_train_samples=fold.train.size, fit_seconds=seconds, shared_work=shared
            )
            for index, own in zip(request.indices, models, strict=True)
        }

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return state
