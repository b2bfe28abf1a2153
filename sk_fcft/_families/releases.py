"""The releases and the parameters of other libraries that the fast paths were checked against."""

import inspect
import re
import sys
from functools import cache
from typing import Any

import numpy as np

# The tests run on these releases too: they are the lower bounds in pyproject.toml.
OLDEST = {
    "catboost": "1.2.10",
    "keras": "3.8",
    "lightgbm": "4.6",
    "skorch": "1.1",
    "xgboost": "2.1.4",
}

_PARAMETERS = {
    "keras": {"fit_kwargs", "model", "model_kwargs", "warm_start"},
    "lightgbm": {
        *("boosting_type", "class_weight", "colsample_bytree", "importance_type", "learning_rate"),
        *("max_depth", "min_child_samples", "min_child_weight", "min_split_gain", "n_estimators"),
        *("n_jobs", "num_leaves", "objective", "random_state", "reg_alpha", "reg_lambda"),
        *("subsample", "subsample_for_bin", "subsample_freq"),
    },
    "skorch": {
        *("batch_size", "callbacks", "classes", "compile", "criterion", "dataset", "device"),
        *("iterator_train", "iterator_valid", "lr", "max_epochs", "module", "optimizer"),
        *("predict_nonlinearity", "threshold", "torch_load_kwargs", "train_split", "use_caching"),
        *("verbose", "warm_start"),
    },
    "xgboost": {
        *("base_score", "booster", "callbacks", "colsample_bylevel", "colsample_bynode"),
        *("colsample_bytree", "device", "early_stopping_rounds", "enable_categorical"),
        *("eval_metric", "feature_types", "feature_weights", "gamma", "grow_policy"),
        *("importance_type", "interaction_constraints", "learning_rate", "max_bin"),
        *("max_cat_threshold", "max_cat_to_onehot", "max_delta_step", "max_depth", "max_leaves"),
        *("min_child_weight", "missing", "monotone_constraints", "multi_strategy", "n_estimators"),
        *("n_jobs", "num_parallel_tree", "objective", "random_state", "reg_alpha", "reg_lambda"),
        *("sampling_method", "scale_pos_weight", "subsample", "tree_method"),
        *("validate_parameters", "verbosity"),
    },
}


def why_unchecked(estimator: Any) -> str | None:
    """Name an old release, or a new parameter that is set, in an estimator of such a library."""
    for kind in type(estimator).__mro__:
        library = kind.__module__.partition(".")[0]
        if library not in OLDEST:
            continue
        version = sys.modules[library].__version__
        if _numbers(version) < _numbers(OLDEST[library]):
            return f"Upgrade {library} from {version} to {OLDEST[library]} or later to save work."
        if library not in _PARAMETERS:  # Its own file lists the parameters that it may have.
            return None
        for name, default in _new_defaults(kind.__init__, library).items():  # type: ignore[misc]
            if not np.array_equal(getattr(estimator, name, default), default):
                return f"{library}'s parameter {name} is newer than sk_fcft. Unset it to save work."
    return None


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


@cache
def _new_defaults(constructor: Any, library: str) -> dict[str, Any]:
    """Return the default of each of a constructor's parameters that is not listed above."""
    return {
        name: parameter.default
        for name, parameter in inspect.signature(constructor).parameters.items()
        if name not in _PARAMETERS[library] and parameter.default is not parameter.empty
    }
