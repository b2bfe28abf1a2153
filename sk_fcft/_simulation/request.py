"""The arguments of `select_best`, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from sk_fcft._procedure.schedule import Stage, is_count, is_number, make_schedule, schedule_from


@dataclass(frozen=True)
class SelectionRequest:
    """The fields are `select_best`'s own; a limit that was not given is infinite.

    Attributes
    ----------
    exact, paper : bool
        Whether `optimization` is "exact", and `settings` is "paper".
    n_first, batch_size : int
        `n_initial_samples` and `evaluation_batch_size`.
    """

    n_systems: int
    schedule: Sequence[Stage]
    epsilon: float
    alpha: float
    same_objective: bool
    exact: bool
    paper: bool
    common_random_numbers: bool
    n_first: int
    batch_size: int
    finish: bool
    maximize: bool
    output_range: tuple[float, float] | None
    max_gradients: float
    max_evaluations: float
    max_time: float


def plan_stages(
    n_systems: int,
    epsilon: float,
    alpha: float,
    n_stages: int | None,
    tolerances: Any,
    *,
    same_objective: bool,
    paper: bool,
    optimises: bool,
) -> list[Stage]:
    """Make the schedule. With nothing to optimise, stages would only throw samples away."""
    if tolerances is not None:
        stages = schedule_from(
            tolerances, epsilon, alpha, n_stages=n_stages, one_sided=same_objective
        )
    elif paper:
        stages = make_schedule(
            n_systems,
            epsilon,
            alpha,
            n_stages=n_stages,
            optimization_share=0.4 if same_objective else 0.2,
        )
    else:
        n_stages = 1 if n_stages is None and not optimises else n_stages
        stages = make_schedule(n_systems, epsilon, alpha, n_stages=n_stages, optimization_share=0.1)
    if paper or optimises:
        return stages
    return [replace(stage, significance=2 * stage.significance) for stage in stages]


def check_choice(name: str, value: Any, *choices: str) -> str:
    """Return a value that is one of the choices."""
    if value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}.")
    return str(value)


def check_count(name: str, value: Any, least: int) -> int:
    """Return an integer of at least `least`."""
    if not (is_count(value) and value >= least):
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def check_limit(name: str, value: Any) -> float:
    """Return a limit; None stands for none."""
    if value is None:
        return math.inf
    if not isinstance(value, Real) or math.isnan(value) or value < 0:
        raise ValueError(f"{name} must be a number of at least 0; got {value!r}.")
    return float(value)


def check_range(limits: Any) -> tuple[float, float] | None:
    """Return the lowest and the highest output, if they were stated."""
    if limits is None:
        return None
    pair = list(limits) if hasattr(limits, "__iter__") else []
    if len(pair) != 2 or not all(map(is_number, pair)) or pair[0] > pair[1]:
        raise ValueError(f"output_range must be two finite numbers, (low, high); got {limits!r}.")
    return float(pair[0]), float(pair[1])
