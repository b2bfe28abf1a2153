"""A search's own settings, checked once, before any training."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any, Literal, Self

from sklearn.utils._param_validation import Interval, StrOptions, validate_parameter_constraints

from sk_fcft._data.conventions import SELECTOR, Conventions
from sk_fcft._procedure.schedule import check_request

# The least probability of failure at which estimates have been measured: see docs/guarantee.md.
LEAST_ALPHA = 0.01

_COUNT = Interval(Integral, 1, None, closed="left")
_CONSTRAINTS = {
    "epsilon": [Interval(Real, 0, None, closed="left"), StrOptions({"auto"})],
    "validation_fraction": [Interval(Real, 0, 1, closed="neither")],
    "optimization": [StrOptions({"asymptotic", "exact"})],
    "solver": [StrOptions({"auto", "batched", "partial_fit"})],
    "refit": ["boolean", str, callable],
    "max_time": [Interval(Real, 0, math.inf, closed="right"), None],
    "error_score": [Real, StrOptions({"raise"})],
    "n_jobs": [_COUNT, Interval(Integral, None, -1, closed="right"), None],
    "storage": [str, PathLike, None],
    "n_passes": [_COUNT],
    "n_best": [_COUNT],
    "return_predictions": [str, None],
    "pass_validation": ["boolean"],
    "verbose": ["verbose"],
}


@dataclass(frozen=True)
class Settings:
    """The arguments that say how to search. The docstring of `FCFTModelSelector` defines them."""

    epsilon: float | Literal["auto"]
    alpha: float
    cv: Any
    refit: Any
    max_time: float | None
    error_score: float | Literal["raise"]
    n_jobs: int | None
    pre_dispatch: int | str
    verbose: int
    return_train_score: bool
    storage: str | PathLike[str] | None
    n_best: int
    return_predictions: str | None
    pass_validation: bool
    # Only the selector has these arguments.
    validation_fraction: float = 0.2
    n_stages: int | None = None
    optimization: Literal["asymptotic", "exact"] = "asymptotic"
    solver: Literal["auto", "batched", "partial_fit"] = "auto"
    n_passes: int = 1
    conventions: Conventions = SELECTOR

    @classmethod
    def of(cls, search: Any, names: Any, conventions: Conventions) -> Self:
        """Read and check those of a search's arguments, which have `names`, that are settings.

        `get_params` would not do, since a subclass's may list only some of them.
        """
        wanted = [field.name for field in fields(cls) if field.name in names]
        given = {name: getattr(search, name) for name in wanted}
        validate_parameter_constraints(_CONSTRAINTS, given, type(search).__name__)
        check_request(given["alpha"], given.get("n_stages"))
        for name in ("storage", "return_predictions"):
            if given[name] == "":
                raise ValueError(f"{name} must not be empty; pass None to do without it.")
        # SQLite's name for a database that ends with its connection, and so would keep nothing.
        if given["storage"] is not None and fspath(given["storage"]) == ":memory:":
            given["storage"] = None
        has_several_metrics = isinstance(search.scoring, list | tuple | set | dict)
        if has_several_metrics and not (search.refit or conventions.always_has_model):
            given["epsilon"] = 0  # There is no winner, so all that is wanted is the table.
        return cls(**given, conventions=conventions)

    @property
    def exact(self) -> bool:
        """Whether every interval is to be proved."""
        return self.optimization == "exact"

    @property
    def whole_table(self) -> bool:
        """Whether every score is wanted. A callable `refit` may pick by any of them."""
        return self.epsilon == 0 or callable(self.refit)

    @property
    def may_estimate(self) -> bool:
        """Whether work may be skipped on the strength of an estimate."""
        return not (self.whole_table or self.exact or self.alpha < LEAST_ALPHA)

    @property
    def failed_loss(self) -> float:
        """The loss with which a fit that fails goes on to compete. With NaN, it does not."""
        if self.error_score == "raise" or not self.conventions.failures_compete:
            return math.nan
        return -float(self.error_score) if math.isfinite(self.error_score) else math.nan
