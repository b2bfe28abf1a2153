"""LightGBM takes validation rows as arguments of `fit`."""

import copy
import sys
from contextlib import AbstractContextManager
from typing import Any

from sk_fcft._data.rows import Params
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs, by_row
from sk_fcft._scoring.quiet import ignoring

PATIENCE = {"early_stopping", "early_stopping_round", "early_stopping_rounds", "n_iter_no_change"}
# Any of these takes precedence over `n_estimators`.
_SIZES = {
    *("max_iter", "n_iter", "nrounds", "num_boost_round", "num_iteration", "num_iterations"),
    *("num_round", "num_rounds", "num_tree", "num_trees"),
}
_BY_ROW = {"sample_weight": "eval_sample_weight", "init_score": "eval_init_score"}


class LightGBMStopping(EarlyStopping):
    """It stops by a keyword or by a callback, and keeps its best round."""

    own_arguments = "eval_set", "eval_X"

    def takes_rows(self, estimator: Any) -> bool:
        return isinstance(estimator, getattr(sys.modules.get("lightgbm"), "LGBMModel", ()))

    def arguments(self, estimator: Any, train: FitInputs, validation: FitInputs) -> Params:
        arguments = {"eval_set": [(validation.X, validation.y)], **by_row(validation, _BY_ROW)}
        if callbacks := train.params.get("callbacks"):  # Fits in threads must not share a state.
            arguments["callbacks"] = [copy.copy(c) if _stops(c) else c for c in callbacks]
        return arguments

    def holding_rows(self, model: Any, validation: FitInputs) -> AbstractContextManager[None]:
        # LightGBM 4.7 deprecates `eval_set` for `eval_y`, but does not encode the classes of that.
        return ignoring(FutureWarning)

    def count_steps(self, model: Any, params: Params) -> int | None:
        return int(model.best_iteration_ or model.n_iter_)

    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        given = set(model.get_params())
        sizes = dict.fromkeys({"n_estimators", *given & _SIZES}, n_steps)
        model.set_params(**sizes, **dict.fromkeys(given & PATIENCE))
        params = dict(train.params)
        if params.get("callbacks"):
            params["callbacks"] = [part for part in params["callbacks"] if not _stops(part)]
        return model, params


def _stops(callback: Any) -> bool:
    return isinstance(callback, type(sys.modules["lightgbm"].early_stopping(1)))
