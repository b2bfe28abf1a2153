"""The tolerance and the significance of each stage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

_MOST_STAGES = 64
# Losses within this share of ε of the lowest are tied.
TIE_SHARE = 0.1


@dataclass(frozen=True)
class Stage:
    """One round of optimization and pruning.

    Attributes
    ----------
    number : int
        The paper's t, from 1.
    resolution : float
        Every system that outlasts the stage is within this much of the best (s_t).
    tolerance : float
        The optimization error allowed to each system (ε_t).
    significance : float
        The probability of failure allowed to the optimization of all systems together (α_t),
        and as much again to their comparison (α'_t).
    n_splits : int
        Where losses are means over splits, those that every remaining system is to have run.
    """

    number: int
    resolution: float
    tolerance: float
    significance: float
    n_splits: int = 0


def is_number(value: Any) -> bool:
    """Return whether `value` is a finite real number; a bool is not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_count(value: Any) -> bool:
    """Return whether `value` is an integer of at least 1; a bool is not."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def make_schedule(
    n_systems: int,
    epsilon: float,
    alpha: float,
    n_stages: int | None = None,
    optimization_share: float = 0.2,
) -> list[Stage]:
    """Halve the resolution from stage to stage, ending at `epsilon`.

    `optimization_share` is ε_t / s_t. It must stay under 1/4 where the optimization error can have
    either sign, and under 1/2 where it is one-sided.

    >>> [stage.resolution for stage in make_schedule(8, epsilon=0.5, alpha=0.05)]
    [2.0, 1.0, 0.5]
    """
    _check_epsilon(epsilon)
    check_request(alpha, n_stages)
    if n_stages is None:
        n_stages = max(1, math.ceil(math.log2(n_systems)))
    resolutions = [float(epsilon) * 2.0**left for left in reversed(range(n_stages))]
    return _stages([(width, optimization_share * width) for width in resolutions], alpha)


def comparison_counts(n_splits: int) -> list[int]:
    """Return the numbers of splits after which systems are compared.

    Each comparison spends some of the significance, so after the first few they grow by a quarter.

    >>> comparison_counts(5), comparison_counts(15)
    ([1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 7, 9, 12, 15])
    """
    counts = [1]
    while counts[-1] < n_splits:
        counts.append(min(math.ceil(1.25 * counts[-1]), n_splits))
    return counts


def split_schedule(
    n_splits: int, epsilon: float, alpha: float, n_stages: int | None = None
) -> list[Stage]:
    """Make a stage of each comparison, or spread the comparisons over `n_stages`.

    The stages differ in their samples, not in their resolution: what cannot gain `epsilon` can go
    as soon as that is known.
    """
    counts = comparison_counts(n_splits)
    stages = make_schedule(
        n_systems=1, epsilon=epsilon, alpha=alpha, n_stages=n_stages or len(counts)
    )
    return [
        replace(
            stage,
            resolution=stages[-1].resolution,
            tolerance=stages[-1].tolerance,
            n_splits=counts[math.ceil(stage.number * len(counts) / len(stages)) - 1],
        )
        for stage in stages
    ]


def schedule_from(
    tolerances: Sequence[tuple[float, float]],
    epsilon: float,
    alpha: float,
    n_stages: int | None,
    *,
    one_sided: bool,
) -> list[Stage]:
    """Make a stage of each pair of tolerances (ε_t, ε'_t), for optimization and for comparison."""
    _check_epsilon(epsilon)
    check_request(alpha, n_stages)
    try:
        pairs = [(float(first) + float(second), float(first)) for first, second in tolerances]
    except (TypeError, ValueError) as error:
        raise ValueError(f"tolerances must be pairs of numbers; got {tolerances!r}.") from error
    ratio = 1 if one_sided else 3
    if not pairs or not all(
        0 < (1 + ratio) * optimization < total < math.inf for total, optimization in pairs
    ):
        raise ValueError(
            f"Each stage needs tolerances with 0 < {ratio} * optimization < comparison, or "
            f"optimization error could prune the best system; got {tolerances!r}."
        )
    if any(later >= earlier for (earlier, _), (later, _) in pairwise(pairs)):
        raise ValueError(f"The sums of the tolerances must fall at each stage; got {tolerances!r}.")
    if pairs[-1][0] > epsilon * (1 + 1e-9):
        raise ValueError(
            f"The last tolerances add up to {pairs[-1][0]:g}, over epsilon={epsilon:g}."
        )
    if n_stages not in (None, len(pairs)):
        raise ValueError(f"n_stages={n_stages}, but there are tolerances for {len(pairs)} stages.")
    return _stages(pairs, alpha)


def _stages(pairs: list[tuple[float, float]], alpha: float) -> list[Stage]:
    return [Stage(t, *pair, alpha / (2 * len(pairs))) for t, pair in enumerate(pairs, start=1)]


def _check_epsilon(epsilon: float) -> None:
    if not is_number(epsilon) or epsilon <= 0:
        raise ValueError(f"epsilon must be a finite number above 0; got epsilon={epsilon!r}.")


def check_request(alpha: float, n_stages: int | None) -> None:
    """Raise a ValueError for a probability of failure, or a number of stages, that cannot be."""
    if not is_number(alpha) or not 0 < alpha < 1:
        raise ValueError(
            "alpha is the probability of failure, and must lie between 0 and 0.5; "
            f"got alpha={alpha!r}."
        )
    if alpha > 0.5:
        raise ValueError(
            f"alpha is the probability of failure, not the confidence; got alpha={alpha!r}. "
            f"Did you mean alpha={1 - alpha:.6g}?"
        )
    if n_stages is not None and not (is_count(n_stages) and n_stages <= _MOST_STAGES):
        raise ValueError(
            f"n_stages must be None or an integer from 1 to {_MOST_STAGES}; "
            f"got n_stages={n_stages!r}."
        )
