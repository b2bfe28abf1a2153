"""Bound a rival's deficit on the splits that it has not run, from those that it has.

docs/guarantee.md explains the method, and has its measured record.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from sk_fcft._data.dataset import count_distinct
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring.terms import RowTerms

# With fewer independent rows or groups than this in a split, its rows are too few to go by.
_LEAST_GROUPS = 15
# Two models that agree on every row so far may still differ. The variance allows for this many
# disagreements that were not seen, as Agresti and Coull's interval for a proportion does.
_UNSEEN_MISTAKES = 2
# Scores that scatter between splits more than their rows would in this share of cases are taken to
# have a cause that rows do not show.
_SCATTER_LEVEL = 0.1
# A split whose rows vary this many times as much as those seen has outliers of its own.
_OUTLYING = 2
# A candidate may draw its decision threshold badly on up to this share of the splits.
_UNLUCKY_SHARE = 0.4


@dataclass(frozen=True)
class Noise:
    """The sampling variance of a loss, or of a paired difference, on one split."""

    variance: float
    n_groups: int
    step: float

    @classmethod
    def of(cls, terms: RowTerms | None, row_groups: Indices) -> "Noise | None":
        """Add up the contributions of each group of rows."""
        if terms is None or not terms.is_smooth:
            return None
        by_group, step = terms.contributions.astype(float), terms.step
        n_groups = len(by_group)
        if terms.by_row and (n_groups := count_distinct(row_groups)) < len(row_groups):
            by_group, step = (
                np.bincount(row_groups, by_group),
                step * math.sqrt(len(row_groups) / n_groups),
            )
        with np.errstate(over="ignore", invalid="ignore"):
            variance = float(by_group @ by_group) * n_groups / max(n_groups - 1, 1)
        return cls(variance if variance >= 0 else math.inf, n_groups, step)


@dataclass(frozen=True)
class Leader:
    """The losses of a candidate that has run every split, and their noise if it is known."""

    losses: Floats
    noise: Sequence[Noise | None]

    @cached_property
    def scatter(self) -> float:
        """The variance of its losses between splits."""
        return float(np.var(self.losses, ddof=1))

    @cached_property
    def unexplained_scatter(self) -> float:
        """The part of that which its rows do not explain: its fits vary, or the splits do."""
        by_rows = np.mean([each.variance + each.step**2 for each in self.noise if each])
        df = len(self.losses) - 1
        return max(self.scatter - by_rows * chdtri(df, _SCATTER_LEVEL) / df, 0.0)


def may_all_be_unlucky(n_run: int, n_splits: int, alpha: float) -> bool:
    """Tell whether it is likelier than `alpha` that a candidate was unlucky on every split it ran.

    >>> [may_all_be_unlucky(n_run, 5, alpha=0.05) for n_run in (1, 2, 3)]
    [True, True, False]
    """
    n_unlucky = round(_UNLUCKY_SHARE * n_splits)
    return math.comb(n_unlucky, n_run) / math.comb(n_splits, n_run) > alpha


def half_width(
    deficits: Floats,
    noise: Sequence[Noise | None],
    leader: Leader,
    *,
    alike: bool,
    dispersion: float,
    significance: tuple[float, float],
) -> float:
    """Give how far the mean deficit over all the splits can be from that over the splits run.

    Parameters
    ----------
    deficits : ndarray
        The rival's loss less the leader's, on each split; NaN on those not run.
    noise : sequence
        The noise of those differences, for the splits run.
    alike : bool
        Whether the splits pass for draws from one population of rows. If not, the rows speak for
        the other splits only once the two ends have been run.
    dispersion : float
        How many times more the deficits of all rivals have scattered than their rows explain.
    significance : (float, float)
        The one-sided probability of failure allowed: to a bound from rows, and from splits alone.
    """
    run = ~np.isnan(deficits)
    n_run, n_left = int(run.sum()), int((~run).sum())
    scale = n_left / len(deficits) * math.sqrt(1 / n_run + 1 / n_left)
    with np.errstate(over="ignore", invalid="ignore"):
        scatter = float(np.var(deficits[run], ddof=1)) if n_run > 1 else 0.0
    known = [each for each in noise if each is not None]
    by_rows = 0.0
    if known:
        unseen = _UNSEEN_MISTAKES * max(each.step for each in known) ** 2 / n_run
        by_rows = sum(each.variance for each in known) / len(known) + unseen

    leaders = [each for each in leader.noise if each is not None]
    complete = len(known) == n_run and len(leaders) == len(deficits)
    if (alike or n_run > 1) and complete and min(each.n_groups for each in known) >= _LEAST_GROUPS:
        variances = np.array([each.variance for each in leaders])
        seen, left = variances[run].mean(), variances[~run].mean()
        variance = max(by_rows * dispersion, scatter) + 2 * leader.unexplained_scatter
        variance += max(left - _OUTLYING * (seen + by_rows), 0)
        df = sum(each.n_groups - 1 for each in known)
        return scale * -float(stdtrit(df, significance[0])) * math.sqrt(variance)

    if n_run < 2:
        return math.inf
    # A few deficits can agree by chance, so they count for no less than the leader's own scatter.
    by_splits = -stdtrit(n_run - 1, significance[1]) * math.sqrt(scatter)
    return scale * float(
        max(by_splits, -ndtri(significance[1]) * math.sqrt(max(by_rows, leader.scatter)))
    )
