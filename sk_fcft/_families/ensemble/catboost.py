"""CatBoost's scikit-learn classes. Only a metric is shown their predictions as they grow."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

from sk_fcft._data.rows import Params, Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.early_stopping.catboost import (
    LOGGING,
    SIZES,
    STOPPING,
    has_fixed_rate,
    without,
)
from sk_fcft._families.ensemble.base import AfterRound, Booster, probabilities_of, unknown_settings
from sk_fcft._scoring.quiet import ignoring

_WEIGHTS = {"auto_class_weights", "class_weights", "sample_weight", "scale_pos_weight"}
# These are known to leave the earlier trees alone, and to need no number of rounds.
_HARMLESS = {
    *("allow_writing_files", "bagging_temperature", "boost_from_average", "bootstrap_type"),
    *("border_count", "cat_features", "colsample_bylevel", "depth", "eta", "eval_metric"),
    *("feature_border_type", "grow_policy", "l2_leaf_reg", "leaf_estimation_iterations"),
    *("leaf_estimation_method", "learning_rate", "loss_function", "max_bin", "max_ctr_complexity"),
    *("max_depth", "max_leaves", "min_child_samples", "min_data_in_leaf", "nan_mode", "num_leaves"),
    *("objective", "one_hot_max_size", "random_seed", "random_state", "random_strength"),
    *("reg_lambda", "rsm", "subsample", "thread_count", "train_dir"),
    *LOGGING,
    *SIZES,
    *_WEIGHTS,
}
_KNOWN_LOSSES = "None", "Logloss", "MultiClass", "RMSE", "MAE", "MAPE", "Quantile", "Huber"
# With fewer rounds than this, CatBoost may take fewer steps to find each leaf's value.
_FEW_ROUNDS = 200
_DEFAULT_SIZE = 1000
_BEST_POSSIBLE = 1e30


class CatBoost(Booster):
    """Two of its defaults depend on the number of rounds: the rate, and the steps for a leaf."""

    library = "catboost"
    names = "CatBoostClassifier", "CatBoostRegressor"
    fit_params: ClassVar[set[str]] = {"sample_weight", "cat_features", *LOGGING}

    @classmethod
    def size_of(cls, estimator: Any) -> Any:
        sizes = [value for name, value in estimator.get_params().items() if name in SIZES]
        return sizes[0] if len(sizes) == 1 else None if sizes else _DEFAULT_SIZE

    @classmethod
    def settings_but_size(cls, estimator: Any) -> Any:
        return without(estimator.get_params(), SIZES), cls.size_of(estimator) < _FEW_ROUNDS

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        return has_fixed_rate(estimator) and not (shown or _unknown(estimator.get_params()))

    @staticmethod
    def why_not_shared(estimator: Any) -> str | None:
        if has_fixed_rate(estimator):
            return None
        return (
            "CatBoost picks its learning rate by the number of rounds, so each size was fitted by "
            "itself. Set learning_rate to have them share a fit."
        )

    @staticmethod
    def why_not_watched(estimator: Any, params: Params) -> str | None:
        settings = {**estimator.get_params(), **params}
        if settings.get("eval_metric") is not None and _WEIGHTS & set(settings):
            return "CatBoost cannot be stopped with both weights and an eval_metric. Unset one."
        return unknown_settings(_unknown(settings) - STOPPING - {"eval_set"})

    @staticmethod
    def may_go_back(estimator: Any, params: Params) -> bool:
        return params.get("eval_set") is not None

    def grow_watched(
        self, fit: Callable[..., None], params: Params, inputs: list[Rows], after_round: AfterRound
    ) -> None:
        given = params.get("eval_set")
        given = given if isinstance(given, list) else [] if given is None else [given]
        settings = self.model.get_params()
        if not given and STOPPING & {*settings, *params}:
            raise DeclinedError("It is set to stop early, and has no validation rows.")
        named = settings.get("eval_metric") or _loss_of(settings)
        named = named or (None if self.method == "predict_proba" else "RMSE")
        metric = _ReportingMetric(named, self.method, after_round, n_sets=len(inputs) + len(given))
        # Its log would show our metric. The last of the sets is the one that it stops on.
        model = type(self.model)(**without(settings, {*LOGGING, "eval_metric"}), silent=True)
        arguments = dict.fromkeys(LOGGING & set(params)) | {"callbacks": [metric]}
        arguments["eval_set"] = [*((rows.features(), rows.target()) for rows in inputs), *given]
        model.set_params(eval_metric=metric, **({} if given else {"use_best_model": False}))
        try:
            with ignoring(UserWarning):  # It warns that it cannot compile the metric.
                fit(model, **arguments)
        except sys.modules["catboost"].CatBoostError as error:
            raise DeclinedError(f"It could not be scored between its rounds: {error}") from error
        if metric.error is not None:
            raise metric.error
        # A fitted model has no public way to be given its own parameters again.
        vars(model).update(_init_params=settings, _canonized_params=None)
        self.model = model

    def responses(self, method: str, X: Any) -> Iterator[Any]:
        return (getattr(self.model, method)(X, ntree_end=size) for size in self.sizes)


class _ReportingMetric:
    """Reports each round, and returns the user's metric, so that its own early stopping works.

    In each round, CatBoost evaluates it on the training rows and then on each of `n_sets` sets.
    It is also the callback that ends the fit.
    """

    def __init__(self, name: str | None, method: str, after_round: AfterRound, n_sets: int) -> None:
        self._name = name
        self._link = probabilities_of if method == "predict_proba" else np.asarray
        self._after_round = after_round
        self._n_sets = n_sets
        self._sums: list[Any] = []
        self._has_stopped = False
        self.error: BaseException | None = None

    def __deepcopy__(self, memo: Any) -> "_ReportingMetric":
        return self  # CatBoost copies its parameters.

    def is_max_optimal(self) -> bool:
        return bool(self._name and sys.modules["catboost"].core.is_maximizable_metric(self._name))

    def get_final_error(self, error: float, weight: float) -> float:
        return error

    def evaluate(self, sums: Any, target: Any, weight: Any) -> tuple[float, float]:
        self._sums.append(np.array(sums) if self._sums else None)
        if len(self._sums) <= self._n_sets:
            return 0.0, 1.0
        try:
            self._has_stopped = self._after_round(self._predictions)
            if self._has_stopped:  # As the best round, the one that was scored is kept.
                return _BEST_POSSIBLE * (1 if self.is_max_optimal() else -1), 1.0
            return self._users_metric(target, weight) if self._n_sets > 2 else 0.0, 1.0
        except BaseException as error:  # CatBoost would replace it by an error of its own.
            self.error = error
            return 0.0, 1.0

    def after_iteration(self, info: Any) -> bool:
        if len(self._sums) != self._n_sets + 1:
            self.error = DeclinedError("It does not evaluate every set in every round.")
        self._sums = []
        return not self._has_stopped and self.error is None

    def _predictions(self) -> list[Any]:
        return [self._link(sums.T if len(sums) > 1 else sums[0]) for sums in self._sums[1:3]]

    def _users_metric(self, target: Any, weight: Any) -> float:
        from catboost.utils import eval_metric

        sums = self._sums[-1]
        name = self._name or ("MultiClass" if len(sums) > 1 else "Logloss")
        return float(eval_metric(target, sums.T, name, weight=weight, thread_count=1)[0])


def _loss_of(settings: Params) -> Any:
    return settings.get("objective") or settings.get("loss_function")


def _unknown(settings: Params) -> set[str]:
    unknown = set(settings) - _HARMLESS
    if str(_loss_of(settings)).partition(":")[0] not in _KNOWN_LOSSES:
        unknown.add("loss_function")
    if not isinstance(settings.get("eval_metric"), str | None):
        unknown.add("eval_metric")
    return unknown
