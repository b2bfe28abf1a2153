"""What is assumed of the samples, how that is checked, and which bound follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.special import chdtri, ndtri, stdtrit

from sk_fcft._bounds.samples import normal_bound, range_bound
from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._simulation.comparisons.tally import Tally

# The evaluations for which a system is watched before it is believed to be constant.
N_WATCHED = 10_000
# Where a few samples stand far out, the next may stand this many times further.
_TAIL_REACH = 4
# With fewer samples than this, a tail has hardly shown, and the range counts double or more.
# It takes up to ten times as many where the range is over `_USUAL_SPREAD` interquartile ranges.
_TAIL_SAMPLES = 200
_USUAL_SPREAD = 5
# The chance that one look takes normal samples for something else.
_FALSE_ALARM = 0.001
_MOST_TIED = 0.1
_FEWEST_FOR_SHAPE = 20
# Milder departures than these move a mean's tail little, however plainly they show.
_SKEW = 0.5
_KURTOSIS = 1.0


@dataclass
class Outputs:
    """Takes samples for normal until they show otherwise, unless their range is known.

    Parameters
    ----------
    n_first : int
        The samples from which variances are estimated (r0).
    batch_size : int
        The evaluations behind each sample.
    width : float or None
        The width of the range of the samples, if it is known.

    Attributes
    ----------
    non_normality : str or None
        How the samples have shown that they are not normal.
    constants : set of int
        The systems that were watched, and never varied.
    """

    n_first: int
    batch_size: int = 1
    width: float | None = None
    non_normality: str | None = field(default=None, init=False)
    constants: set[int] = field(default_factory=set, init=False)
    _spreads: dict[int, float] = field(default_factory=dict, init=False)

    def watch_constants(
        self, systems: Indices, tally: Tally, draw: Callable[[Indices, int], Floats]
    ) -> None:
        """Sample on from each system that has not varied: its other outcomes may be rare."""
        if self.width is not None:
            return
        for place in np.flatnonzero(tally.lowest == tally.highest).tolist():
            index = int(systems[place])
            value = float(tally.lowest[place])
            n_drawn = tally.n
            if index in self._spreads:
                continue
            spread = 0.0
            n_most = math.ceil(N_WATCHED / self.batch_size)
            while spread == 0 and n_drawn < n_most:
                more = draw(systems[[place]], min(n_drawn, n_most - n_drawn))
                spread = float(np.abs(more - value).max())
                n_drawn = n_drawn + len(more)
            if spread > 0:
                self.non_normality = "have ties"
            else:
                self.constants.add(index)
            # A count that has not moved yet will move by at least one.
            self._spreads[index] = spread or value.is_integer() / self.batch_size

    def inspect(self, tally: Tally) -> None:
        """Look for signs that the samples are not normal."""
        if self.width is None and self.non_normality is None:
            self.non_normality = departure(tally.kept)
        if self.width is None and self.non_normality is None:
            variance = np.where(self._is_constant(tally, tally.squares / tally.n), 0, tally.squares)
            if has_outgrown(variance / tally.n, tally.first_variance, self.n_first):
                self.non_normality = "have rare large values"

    def bound(self, systems: Indices, tally: Tally, slack: float, significance: float) -> Floats:
        """Bound how far each pair's mean difference can be under the true one."""
        if self.width is not None:
            # The first block's centre must be chosen before it too: no difference.
            first = self.n_first * np.subtract.outer(tally.first_mean, tally.first_mean) ** 2
            width = np.full(first.shape, 2 * self.width)
            return range_bound(
                squares=tally.squares + first,
                width=width,
                n=tally.n,
                slack=slack,
                significance=significance,
            )
        spreads = self._spreads_of(systems, tally)
        widths = np.maximum.outer(spreads, spreads)
        if self.non_normality is not None:
            reaches = _reaches(tally, spreads)
            widths = np.maximum.outer(reaches, reaches)
            return range_bound(
                tally.squares, width=widths, n=tally.n, slack=slack, significance=significance
            )
        normal = normal_bound(
            tally.first_variance, self.n_first, tally.n, slack=slack, significance=significance
        )
        # Two systems that have moved in step so far may yet part, by as much as either moves.
        unseen = widths * math.log(1 / significance) / tally.n
        return np.maximum(normal, unseen * self._is_constant(tally, tally.first_variance))

    def errors(self, systems: Indices, tally: Tally, significance: float) -> Floats:
        """Return the half-width of a confidence interval for each system's own mean."""
        quantile = -stdtrit(max(tally.n - 1, 1), significance / 2)
        errors = quantile * np.sqrt(tally.variance / tally.n)
        if self.width is None and self.non_normality is None:
            return np.asarray(errors)
        spreads = self._spreads_of(systems, tally) if self.width is None else self.width
        return np.asarray(errors + spreads * math.log(2 / significance) / tally.n)

    def _spreads_of(self, systems: Indices, tally: Tally) -> Floats:
        """Return the widest range that each system has shown."""
        earlier = [self._spreads.get(index, 0.0) for index in systems.tolist()]
        spreads = np.maximum(tally.highest - tally.lowest, earlier)
        self._spreads.update(zip(systems.tolist(), spreads.tolist(), strict=True))
        return np.asarray(spreads)

    def _is_constant(self, tally: Tally, variances: Floats) -> Floats:
        size, shared = (np.add.outer(each, each) for each in (tally.size, tally.variance))
        return np.asarray(is_constant(variances, size, shared))


def _reaches(tally: Tally, spreads: Floats) -> Floats:
    """Guess how far each system's samples can range, from how far its extremes stand out."""
    ordered = np.sort(tally.kept, axis=0)
    rank = min(2, (len(ordered) - 1) // 2)
    quarter = len(ordered) // 4
    tails = tally.highest - ordered[-rank - 1] + ordered[rank] - tally.lowest
    bulk = np.maximum(_USUAL_SPREAD * (ordered[-quarter - 1] - ordered[quarter]), spreads / 10)
    wildness = np.maximum(np.divide(spreads, bulk, out=np.ones_like(bulk), where=bulk > 0), 1)
    return np.asarray((spreads + _TAIL_REACH * tails) * (1 + wildness * _TAIL_SAMPLES / tally.n))


def is_constant(variance: Floats, size: Floats, shared_variance: Floats | float = 0.0) -> Mask:
    """Tell a variance that is only the rounding of values of that `size`, or of shared noise."""
    return np.asarray(variance <= (1e-12 * size) ** 2 + 1e-12 * shared_variance)


def departure(samples: Floats) -> str | None:
    """Say how the columns, or their differences from the lowest, are not normal.

    A column that is constant says nothing either way.
    """
    leader = samples.mean(axis=0).argmin()
    columns = np.hstack([samples, samples - samples[:, [leader]]])
    size = np.abs(samples).max(axis=0)
    variances = samples.var(axis=0)
    size = np.append(size, size + size[leader])
    shared = np.append(np.zeros_like(variances), variances + variances[leader])
    varying = ~is_constant(columns.var(axis=0), size, shared)
    if not varying.any():
        return None
    columns = columns[:, varying]
    rounding = 4 * np.finfo(float).eps * size[varying]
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
    """Return whether a variance is further over its first estimate than normal samples allow."""
    least = chdtri(n_first - 1, 1 - _FALSE_ALARM / variance.size) / (n_first - 1)
    return bool((least * variance > 2 * first_variance).any())
