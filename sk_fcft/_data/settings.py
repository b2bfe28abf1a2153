"""The selector's own settings, checked once, before any training."""

import math
from dataclasses import MISSING, dataclass, fields
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any, Literal, Self

import numpy as np

from sk_fcft._procedure.schedule import check_request, is_count, is_number

# The least probability of failure at which estimates have been measured: see docs/guarantee.md.
LEAST_ALPHA = 0.01


@dataclass(frozen=True)
class Settings:
    """The arguments of `FCFTModelSelector` that say how to search. Its docstring defines them.

    The attributes below are no arguments. Their defaults are the selector's conventions, and
    `_selector/grid_search` sets them for the other two classes.

    Attributes
    ----------
    breaks_ties : bool
        Whether a family may pick the winner from those that are tied with the best.
    keeps_split_model : bool
        Whether the winner's model of a split is wanted where `refit` is false.
    scales_epsilon : bool
        Whether `epsilon` is scaled to the first scores, if nothing else shows their scale.
    failed_loss : float
        The loss with which a fit that fails goes on to compete. With NaN, it does not.
    fatal_errors : tuple of type
        The exceptions that end the search, whatever `error_score` is.
    """

    epsilon: float | Literal["auto"]
    alpha: float
    cv: Any
    validation_fraction: float
    n_stages: int | None
    optimization: Literal["asymptotic", "exact"]
    solver: Literal["auto", "batched", "partial_fit"]
    refit: Any
    max_time: float | None
    error_score: float | Literal["raise"]
    n_jobs: int | None
    pre_dispatch: int | str
    verbose: int
    return_train_score: bool
    storage: str | PathLike[str] | None
    n_passes: int
    n_best: int
    return_predictions: str | None
    breaks_ties: bool = True
    keeps_split_model: bool = True
    scales_epsilon: bool = False
    failed_loss: float = math.nan
    fatal_errors: tuple[type[Exception], ...] = ()

    @classmethod
    def of(cls, search: Any, **fixed: Any) -> Self:
        """Read the arguments that are not `fixed` off a search's attributes.

        `get_params` would not do, since a subclass's may list only some of them.
        """
        names = [each.name for each in fields(cls) if each.default is MISSING]
        return cls(**{name: getattr(search, name) for name in names if name not in fixed}, **fixed)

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

    def __post_init__(self) -> None:
        fraction = self.validation_fraction
        max_time = self.max_time
        n_jobs = self.n_jobs
        epsilon: Any = self.epsilon
        requirements = {
            "epsilon": (
                _is_one_of(epsilon, "auto") or (is_number(epsilon) and epsilon >= 0),
                "a finite number of at least 0, or 'auto'",
            ),
            "validation_fraction": (is_number(fraction) and 0 < fraction < 1, "between 0 and 1"),
            "optimization": (
                _is_one_of(self.optimization, "asymptotic", "exact"),
                "'asymptotic' or 'exact'",
            ),
            "solver": (
                _is_one_of(self.solver, "auto", "batched", "partial_fit"),
                "'auto', 'batched' or 'partial_fit'",
            ),
            "refit": (
                isinstance(self.refit, bool | np.bool_ | str) or callable(self.refit),
                "a bool, the name of a metric, or a callable",
            ),
            "max_time": (
                max_time is None or (isinstance(max_time, Real) and float(max_time) > 0),
                "None or a number of seconds above 0",
            ),
            "error_score": (
                isinstance(self.error_score, Real) or _is_one_of(self.error_score, "raise"),
                "a number or 'raise'",
            ),
            "n_jobs": (
                n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0),
                "None or an integer other than 0",
            ),
            "storage": (
                isinstance(self.storage, str | PathLike | None) and self.storage != "",
                "None or the path of a file",
            ),
            "n_passes": (is_count(self.n_passes), "an integer of at least 1"),
            "n_best": (is_count(self.n_best), "an integer of at least 1"),
            "return_predictions": (
                isinstance(self.return_predictions, str | None) and self.return_predictions != "",
                "None or the name of a method, such as 'predict'",
            ),
            "verbose": (
                isinstance(self.verbose, Integral) and int(self.verbose) >= 0,
                "an integer of at least 0",
            ),
        }
        for name, (holds, requirement) in requirements.items():
            if not holds:
                raise ValueError(f"{name} must be {requirement}; got {name}={vars(self)[name]!r}.")
        check_request(self.alpha, self.n_stages)
        # SQLite's name for a database that ends with its connection, and so would keep nothing.
        if self.storage is not None and fspath(self.storage) == ":memory:":
            object.__setattr__(self, "storage", None)


def _is_one_of(value: Any, *options: str) -> bool:
    return isinstance(value, str) and value in options
