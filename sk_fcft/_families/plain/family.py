"""A clone's own `fit`, once, on fresh rows."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from sklearn.pipeline import Pipeline

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import OWN_FIT, WholeFamily
from sk_fcft._families.reading import Reading
from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._scoring.scorers import Scoring


class PlainFamily(WholeFamily):
    """Takes every candidate."""

    name = "fit"
    stored_as = OWN_FIT
    takes_resampled = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [[index] for index in candidates]

    def fit(self, fold: Fold, indices: Sequence[int]) -> list[Reading]:
        (index,) = indices
        started = time.perf_counter()
        model = fold.fit()
        seconds = time.perf_counter() - started
        n_iter, train_loss = _lower_level(model)
        reading = Reading(
            index,
            model,
            n_iter=n_iter,
            train_loss=train_loss,
            n_train_samples=fold.train.size * max(n_iter, 1),
            fit_seconds=seconds,
        )
        return [reading]

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return state


def _lower_level(model: Any) -> tuple[int, float]:
    """Give a model's epochs and its training loss; 0 and NaN where it has none."""
    while isinstance(model, Pipeline):
        model = model.steps[-1][1]
    # Of the estimators that have an `n_iter_`, those that count epochs also count rows, in `t_`.
    fitted = getattr(model, "__dict__", {})
    if not ("t_" in fitted and is_count(fitted.get("n_iter_"))):
        return 0, math.nan
    loss = fitted.get("loss_", math.nan)
    return int(fitted["n_iter_"]), float(loss) if is_number(loss) else math.nan
