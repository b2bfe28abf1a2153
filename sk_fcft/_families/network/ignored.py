"""The parameters of MLPClassifier and MLPRegressor that their solver ignores."""

from collections.abc import Callable
from typing import Any

from sklearn.neural_network import MLPClassifier, MLPRegressor

from sk_fcft._procedure.schedule import is_count, is_number

# `fit` refuses an invalid value even where it would ignore a valid one.
_IS_VALID: dict[str, Callable[[Any], bool]] = {
    "learning_rate": lambda v: isinstance(v, str) and v in ("constant", "invscaling", "adaptive"),
    "power_t": lambda v: is_number(v) and v >= 0,
    "momentum": lambda v: is_number(v) and 0 <= v <= 1,
    "nesterovs_momentum": lambda v: isinstance(v, bool),
    "beta_1": lambda v: is_number(v) and 0 <= v < 1,
    "beta_2": lambda v: is_number(v) and 0 <= v < 1,
    "epsilon": lambda v: is_number(v) and v > 0,
    "learning_rate_init": lambda v: is_number(v) and v > 0,
    "batch_size": lambda v: is_count(v) or (isinstance(v, str) and v == "auto"),
    "max_fun": is_count,
}
_READ_BY = {
    "sgd": {"learning_rate_init", "batch_size", "learning_rate", "momentum", "nesterovs_momentum"},
    "adam": {"learning_rate_init", "batch_size", "beta_1", "beta_2", "epsilon"},
    "lbfgs": {"max_fun"},
}


def ignored_by(estimator: Any) -> set[str]:
    """Name the valid parameters that an MLP's solver ignores. Any other estimator has none."""
    is_network = type(estimator) in (MLPClassifier, MLPRegressor)
    if not (is_network and isinstance(estimator.solver, str) and estimator.solver in _READ_BY):
        return set()
    valid = {name for name, is_valid in _IS_VALID.items() if is_valid(getattr(estimator, name))}
    ignored = valid - _READ_BY[estimator.solver]
    if estimator.solver == "sgd" and str(estimator.learning_rate) == "invscaling":
        ignored.discard("power_t")
    return ignored
