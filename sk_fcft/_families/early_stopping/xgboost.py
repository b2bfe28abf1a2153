"""XGBoost takes validation rows as an `eval_set`."""

import sys
from typing import Any

from sk_fcft._data.rows import Params
from sk_fcft._families.early_stopping.base import EarlyStopping, FitInputs, by_row

_BY_ROW = {"sample_weight": "sample_weight_eval_set", "base_margin": "base_margin_eval_set"}


class XGBoostStopping(EarlyStopping):
    """It stops by `early_stopping_rounds` or by a callback, and predicts with its best round."""

    own_arguments = ("eval_set",)

    def takes_rows(self, estimator: Any) -> bool:
        return isinstance(estimator, getattr(sys.modules.get("xgboost"), "XGBModel", ()))

    def arguments(self, estimator: Any, train: FitInputs, validation: FitInputs) -> Params:
        return {
            "eval_set": [(validation.X, validation.y)],
            "verbose": train.params.get("verbose", False),  # It would print every round.
            **by_row(validation, _BY_ROW),
        }

    def count_steps(self, model: Any, params: Params) -> int | None:
        if hasattr(model, "best_iteration"):
            return int(model.best_iteration) + 1
        return int(model.get_booster().num_boosted_rounds())

    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        stopping = sys.modules["xgboost"].callback.EarlyStopping
        others = [part for part in model.callbacks or () if not isinstance(part, stopping)]
        model.set_params(n_estimators=n_steps, early_stopping_rounds=None, callbacks=others or None)
        return model, train.params
