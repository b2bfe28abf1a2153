"""The selector's own settings, checked once, before any training."""

from dataclasses import dataclass, fields, replace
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

    `like_grid_search` keeps every convention of GridSearchCV's that pruning leaves room for.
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
    like_grid_search: bool = False

    @classmethod
    def of(cls, selector: Any) -> Self:
        """Read a selector's attributes. A subclass's `get_params` may list only some of them."""
        if selector.estimator is not None and selector.estimators is not None:
            raise ValueError("Give estimators or estimator, not both: they are the same argument.")
        return cls(**{each.name: getattr(selector, each.name) for each in fields(cls)[:-1]})

    @classmethod
    def like_grid_searchs(cls, search: Any) -> Self:
        """Read the attributes of a subclass of GridSearchCV or of RandomizedSearchCV."""
        fixed: dict[str, Any] = {
            "validation_fraction": 0.2,
            "n_stages": None,
            "optimization": "asymptotic",
            "solver": "auto",
            "n_passes": 1,
            "like_grid_search": True,
        }
        names = (each.name for each in fields(cls) if each.name not in fixed)
        settings = cls(**fixed, **{name: getattr(search, name) for name in names})
        # With several metrics and no winner, all that is wanted is the table.
        has_no_winner = not search.refit and isinstance(search.scoring, list | tuple | set | dict)
        return replace(settings, epsilon=0) if has_no_winner else settings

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
        fraction, max_time, n_jobs = self.validation_fraction, self.max_time, self.n_jobs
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
