"""Check the selector's own settings, before any training."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from sk_fcft._procedure.schedule import is_number


def check_settings(selector: Any) -> None:
    """Raise a ValueError that names the first bad setting. The schedule checks ε, α and T."""
    fraction, max_time, n_jobs = selector.validation_fraction, selector.max_time, selector.n_jobs
    requirements = {
        "validation_fraction": (is_number(fraction) and 0 < fraction < 1, "between 0 and 1"),
        "optimization": (
            _is_one_of(selector.optimization, "asymptotic", "exact"),
            "'asymptotic' or 'exact'",
        ),
        "solver": (_is_one_of(selector.solver, "auto", "partial_fit"), "'auto' or 'partial_fit'"),
        "refit": (
            isinstance(selector.refit, bool | np.bool_ | str) or callable(selector.refit),
            "a bool, the name of a metric, or a callable",
        ),
        "max_time": (
            max_time is None or (isinstance(max_time, Real) and float(max_time) > 0),
            "None or a number of seconds above 0",
        ),
        "error_score": (
            isinstance(selector.error_score, Real) or _is_one_of(selector.error_score, "raise"),
            "a number or 'raise'",
        ),
        "n_jobs": (
            n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0),
            "None or an integer other than 0",
        ),
        "verbose": (
            isinstance(selector.verbose, Integral) and int(selector.verbose) >= 0,
            "an integer of at least 0",
        ),
    }
    for name, (holds, requirement) in requirements.items():
        if not holds:
            raise ValueError(
                f"{name} must be {requirement}; got {name}={getattr(selector, name)!r}."
            )
    if selector.estimator is not None and selector.estimators is not None:
        raise ValueError("Give estimators or estimator, not both: they are the same argument.")


def _is_one_of(value: Any, *options: str) -> bool:
    return isinstance(value, str) and value in options
