"""Notice samples that a bound for normal ones would be wrong about."""

import numpy as np
from scipy import stats
from scipy.special import chdtri, ndtri

from sk_fcft._procedure.arrays import Floats, Mask

# The chance that one look takes normal samples for something else.
_FALSE_ALARM = 0.001
_MOST_TIED = 0.1
_FEWEST_FOR_SHAPE = 20
# Milder departures than these move a mean's tail little, however plainly they show.
_SKEW, _KURTOSIS = 0.5, 1.0


def is_constant(variance: Floats, size: Floats, shared_variance: Floats | float = 0.0) -> Mask:
    """Tell a variance that is only the rounding of values of that `size`, or of shared noise."""
    return np.asarray(variance <= (1e-12 * size) ** 2 + 1e-12 * shared_variance)


def departure(samples: Floats) -> str | None:
    """Say how the columns, or their differences from the lowest, are not normal.

    A column that is constant says nothing either way.
    """
    leader = samples.mean(axis=0).argmin()
    columns = np.hstack([samples, samples - samples[:, [leader]]])
    size, variances = np.abs(samples).max(axis=0), samples.var(axis=0)
    size = np.append(size, size + size[leader])
    shared = np.append(np.zeros_like(variances), variances + variances[leader])
    varying = ~is_constant(columns.var(axis=0), size, shared)
    if not varying.any():
        return None
    columns, rounding = columns[:, varying], 4 * np.finfo(float).eps * size[varying]
    if (np.diff(np.sort(columns, axis=0), axis=0) <= rounding).mean(axis=0).max() > _MOST_TIED:
        return "have ties"
    if len(columns) < _FEWEST_FOR_SHAPE:
        return None
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    threshold = -ndtri(_FALSE_ALARM / (3 * columns.shape[1]))
    is_heavy = np.square(np.square(columns)).mean(axis=0) - 3 > _KURTOSIS
    if is_heavy.any() and stats.kurtosistest(columns[:, is_heavy]).statistic.max() > threshold:
        return "have heavy tails"
    is_skewed = np.abs((np.square(columns) * columns).mean(axis=0)) > _SKEW
    if (
        is_skewed.any()
        and np.abs(stats.skewtest(columns[:, is_skewed]).statistic).max() > threshold
    ):
        return "are skewed"
    return None


def has_outgrown(variance: Floats, first_variance: Floats, n_first: int) -> bool:
    """Tell whether a variance is further over its first estimate than normal samples allow."""
    least = chdtri(n_first - 1, 1 - _FALSE_ALARM / variance.size) / (n_first - 1)
    return bool((least * variance > 2 * first_variance).any())
