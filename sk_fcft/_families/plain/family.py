"""The plain way: a clone's own `fit`, once, on fresh rows."""

import time
from collections.abc import Mapping
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Family, Order, Report
from sk_fcft._procedure.systems import Progress
from sk_fcft._scoring.scorers import Scoring


class PlainFamily(Family):
    """Takes every candidate, each by itself."""

    name = "fit"
    is_shortcut = resumes = False

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [[index] for index in candidates]

    def start(self) -> "PlainTrainer":
        return PlainTrainer()


class PlainTrainer:
    """A candidate with no optimization error left after its first spell."""

    _model: Any = None

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Fit the candidate."""
        started = time.perf_counter()
        self._model = fold.fit()
        seconds = time.perf_counter() - started
        progress = Progress(
            below=0.0, above=0.0, final=True, n_train_samples=fold.train.size, seconds=seconds
        )
        return {order.indices[0]: Report(progress)}

    def model(self, fold: Fold, index: int) -> Any:
        """Give the fitted estimator."""
        return self._model
