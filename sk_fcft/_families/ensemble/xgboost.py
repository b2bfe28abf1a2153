"""XGBoost's scikit-learn classes, with trees that later rounds leave alone."""

import copy
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.base import is_classifier

from sk_fcft._data.rows import Params, Rows
from sk_fcft._families.ensemble.base import AfterRound, Booster, unknown_settings

# Of the further keywords that it passes on to its library, those that are known to be harmless.
_KEYWORDS = {
    *("alpha", "eta", "huber_slope", "lambda", "min_split_loss", "nthread", "quantile_alpha"),
    *("seed", "tweedie_variance_power", "use_label_encoder"),
}
_OF_CLASSES = ("binary:logistic", "multi:softprob")
_EVALUATION = {"eval_set", "sample_weight_eval_set"}


class XGBoost(Booster):
    """Each size goes on from the margins of the one before."""

    library = "xgboost"
    names = ("XGBClassifier", "XGBRegressor")
    fit_params: ClassVar[set[str]] = {"sample_weight", "verbose"}

    @classmethod
    def size_of(cls, estimator: Any) -> Any:
        return estimator.get_num_boosting_rounds()

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        return (
            estimator.booster in (None, "gbtree")
            and not (estimator.callbacks or estimator.early_stopping_rounds)
            and not callable(estimator.objective)
            and isinstance(estimator.random_state, Integral | None)
            and set(getattr(estimator, "kwargs", None) or ()) <= _KEYWORDS
        )

    @staticmethod
    def why_not_watched(estimator: Any, params: Params) -> str | None:
        callback = sys.modules["xgboost"].callback
        harmless = {callback.EarlyStopping, callback.EvaluationMonitor}
        objective = estimator.objective
        is_known = {
            "booster": estimator.booster in (None, "gbtree"),
            "objective": objective in _OF_CLASSES
            if is_classifier(estimator)
            else isinstance(objective, str),
            "callbacks": set(map(type, estimator.callbacks or ())) <= harmless,
            # It draws from a generator whenever its parameters are read.
            "random_state": isinstance(estimator.random_state, Integral | None),
        }
        unknown = set(params) - XGBoost.fit_params - _EVALUATION
        unknown |= set(getattr(estimator, "kwargs", None) or ()) - _KEYWORDS
        return unknown_settings(unknown | {name for name in is_known if not is_known[name]})

    @staticmethod
    def may_go_back(estimator: Any, params: Params) -> bool:
        return bool(estimator.callbacks or estimator.early_stopping_rounds)

    def grow_watched(
        self, fit: Callable[..., None], params: Params, inputs: list[Rows], after_round: AfterRound
    ) -> None:
        library = sys.modules["xgboost"]
        model = self.model
        names = "missing", "enable_categorical", "feature_types"
        settings = {name: getattr(model, name) for name in names} | {"nthread": model.n_jobs}
        # A booster keeps its predictions for each such matrix, and adds only the new rounds.
        matrices = cache(lambda: [library.DMatrix(rows.features(), **settings) for rows in inputs])

        def predict(booster: Any) -> list[Any]:
            predictions = [booster.predict(matrix) for matrix in matrices()]
            if is_classifier(model) and predictions[0].ndim == 1:
                return [np.column_stack([1 - chances, chances]) for chances in predictions]
            return predictions

        may_go_back = self.may_go_back(model, params)
        stopped: list[Any] = []

        class Stopping(library.callback.TrainingCallback):  # type: ignore[misc,name-defined]
            def after_iteration(self, booster: Any, epoch: int, evals_log: Any) -> bool:
                if after_round(partial(predict, booster)):
                    stopped.append(booster)
                    if may_go_back:  # Its early stopping may not have seen a round yet.
                        booster.set_attr(best_iteration=str(epoch), best_score="nan")
                return bool(stopped)

        own = model.callbacks
        model.callbacks = [Stopping(), *(own or ())]
        fit(model)
        model.callbacks = own
        if stopped and may_go_back:
            # Its early stopping would return to the best round, and not the one that was scored.
            stopped[0].set_attr(best_iteration=None, best_score=None)
            model.get_booster().load_model(stopped[0].save_raw())

    def responses(self, method: str, X: Any) -> Iterator[Any]:
        margin = None
        for rounds in pairwise([0, *self.sizes]):
            onwards = {"base_margin": margin, "iteration_range": rounds}
            yield getattr(self.model, method)(X, **onwards)
            margin = self.model.predict(X, output_margin=True, **onwards)

    def first(self, size: int) -> Any:
        model = copy.deepcopy(self.model)
        model.get_booster().load_model(self.model.get_booster()[:size].save_raw())
        model.n_estimators = size
        return model
