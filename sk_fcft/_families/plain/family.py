"""A clone's own `fit`, once, on fresh rows."""

import math
import time
from collections.abc import Mapping
from typing import Any

from sklearn.pipeline import Pipeline

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Rows
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import OWN_FIT, Family
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.sharing import needs_only_predictions
from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._scoring.responses import StandIn
from sk_fcft._scoring.scorers import Scoring

# Shared steps may change as they are used, so each model gets a copy, unless they are larger.
_MOST_COPIED_BYTES = 2**18


class PlainFamily(Family):
    """Takes every candidate."""

    name = "fit"
    stored_as = OWN_FIT
    calls_own_fit = True

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [[index] for index in candidates]

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        (index,) = request.indices
        started = time.perf_counter()
        model = _stand_in(fold) if self._has_large_steps(fold) else fold.fit()
        seconds = time.perf_counter() - started
        n_iter, train_loss = _lower_level(model.like if type(model) is StandIn else model)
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

    def _has_large_steps(self, fold: Fold) -> bool:
        """Check for shared steps that are costly to copy, and that no scorer needs to see."""
        return (
            fold.shares_prefix
            and needs_only_predictions(fold.candidate, fold.scoring, self.shape)
            and fold.features.steps_bytes > _MOST_COPIED_BYTES
        )


def _stand_in(fold: Fold) -> StandIn:
    """Fit the last step, and answer from rows that have passed through the others only once."""
    last = fold.fit_last()

    def respond(method: str, rows: Rows) -> Any:
        return getattr(last, method)(fold.to_predict(rows is fold.train).features())

    return StandIn(fold.candidate.around(fold.features.fitted, last), respond)


def _lower_level(model: Any) -> tuple[int, float]:
    """Return a model's epochs and its training loss; 0 and NaN where it has none."""
    while isinstance(model, Pipeline):
        model = model.steps[-1][1]
    # Of the estimators that have an `n_iter_`, those that count epochs also count rows, in `t_`.
    fitted = getattr(model, "__dict__", {})
    if not ("t_" in fitted and is_count(fitted.get("n_iter_"))):
        return 0, math.nan
    loss = fitted.get("loss_", math.nan)
    return int(fitted["n_iter_"]), float(loss) if is_number(loss) else math.nan
