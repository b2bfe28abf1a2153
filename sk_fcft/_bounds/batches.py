"""The sequential comparison of `select_best`, over a finite number of validation batches.

docs/large-data.md has the formula.
"""

import math

import numpy as np

from sk_fcft._bounds.samples import normal_bound
from sk_fcft._procedure.arrays import Floats

# The batches from which the variance of a difference is estimated (r0).
N_FIRST = 8
# The slack τ, as a share of ε.
_SLACK = 0.5


def paired_deficit(
    differences: Floats,
    weights: Floats,
    n_batches: int,
    *,
    epsilon: float,
    significance: float,
) -> tuple[float, float]:
    """Return a mean difference between two losses, and how far below it that of all batches can be.

    `differences` and `weights` are those of the batches scored so far, in their random order. A
    batch without a score has no weight. The bound holds after every batch at once.
    """
    has_score = weights > 0
    share_left = 1 - len(weights) / n_batches
    differences = differences[has_score]
    weights = weights[has_score]
    if len(weights) == 0:
        return math.nan, math.inf
    mean = float(np.average(differences, weights=weights))
    if share_left == 0 or len(weights) < N_FIRST or epsilon == 0:
        return mean, math.inf if share_left else 0.0
    first = differences[:N_FIRST]
    shares = weights[:N_FIRST] / weights[:N_FIRST].mean()
    with np.errstate(over="ignore", invalid="ignore"):
        variance = np.asarray(np.var(shares * (first - np.average(first, weights=shares)), ddof=1))
    # Sampling without replacement is as precise as sampling n / share_left times with it.
    n = len(weights) / share_left
    return mean, float(
        normal_bound(
            first_variance=variance,
            n_first=N_FIRST,
            n=n,
            slack=_SLACK * epsilon,
            significance=significance,
        )
    )
