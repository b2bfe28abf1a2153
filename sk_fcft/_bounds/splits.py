"""Bound a rival's deficit on the splits that it has not run, from those that it has.

docs/how-it-works.md has the formula, and docs/guarantee.md its measured record.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from sk_fcft._data.dataset import count_distinct
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.schedule import comparison_counts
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
# Up to this many possible leaders each get a whole share of α.
_FEW_RIVALS = 3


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
        by_group = terms.contributions.astype(float)
        step = terms.step
        n_groups = len(by_group)
        if terms.by_row and (n_groups := count_distinct(row_groups)) < len(row_groups):
            by_group = np.bincount(row_groups, by_group)
            step = step * math.sqrt(len(row_groups) / n_groups)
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
        by_rows = np.mean(
            [
                split_noise.variance + split_noise.step**2
                for split_noise in self.noise
                if split_noise
            ]
        )
        df = len(self.losses) - 1
        return max(self.scatter - by_rows * chdtri(df, _SCATTER_LEVEL) / df, 0.0)


def half_widths(
    deficits: Floats,
    noise: Mapping[int, Sequence[Noise | None]],
    leader: Leader,
    *,
    threshold_gains: Mapping[int, float],
    alpha: float,
    alike: bool,
    uneven: Collection[int] = (),
) -> list[float]:
    """Return how far each rival's mean deficit over all the splits can be from what was seen.

    Parameters
    ----------
    deficits : ndarray of shape (n_candidates, n_splits)
        Each candidate's loss less the leader's; NaN on the splits that it has not run.
    noise : mapping
        For every rival that has not failed, the noise of its deficits on the splits that it ran.
    threshold_gains : mapping
        The rivals to bound, each with the mean `RowTerms.threshold_gain` of its splits.
    alpha : float
        The probability with which the best candidate's bound may fail.
    alike : bool
        Whether the splits pass for draws from one population of rows.
    uneven : collection of int
        The rivals whose fits were stopped at different steps on different splits. Their deficits
        scatter for that reason, which says nothing of the other rivals.
    """
    n_candidates, n_splits = deficits.shape
    dispersion = _dispersion(
        deficits, {i: noises for i, noises in noise.items() if i not in uneven}
    )
    counts = comparison_counts(n_splits)[:-1]
    widths = []
    for index, gain in threshold_gains.items():
        n_run = len(noise[index])
        significance = _significance(
            alpha,
            comparison=sum(count < n_run for count in counts) + 1,
            n_comparisons=len(counts),
            n_rivals=n_candidates - 1,
            alike=alike,
        )
        width = _half_width(
            deficits[index],
            noise[index],
            leader,
            alike=alike,
            dispersion=dispersion,
            significance=significance,
        )
        # Later fits may draw their decision threshold better than those that were seen.
        if gain > 0 and may_all_be_unlucky(n_run, n_splits, alpha):
            width += gain * (1 - n_run / n_splits)
        widths.append(width)
    return widths


def usual_width(
    n_candidates: int, n_splits: int, n_run: int, *, alpha: float, alike: bool
) -> float:
    """Return the usual half-width after some splits, in standard errors of the deficit on one."""
    if n_run == n_splits:
        return 0.0
    counts = comparison_counts(n_splits)[:-1]
    comparison = sum(count < n_run for count in counts) + 1
    by_rows, _ = _significance(
        alpha,
        comparison=comparison,
        n_comparisons=len(counts),
        n_rivals=n_candidates - 1,
        alike=alike,
    )
    return -float(ndtri(by_rows)) * math.sqrt(1 / n_run - 1 / n_splits)


def _significance(
    alpha: float, *, comparison: int, n_comparisons: int, n_rivals: int, alike: bool
) -> tuple[float, float]:
    """Return one bound's share of α: if it comes from the rows, and if from the splits alone.

    Only a wrong pruning of the best candidate can spoil the result. That takes one bound to fail:
    against one of K - 1 leaders, at one of the comparisons. α is shared out over those. Where the
    splits are alike, the K - 1 bounds from rows tend to fail together, and count as √(K - 1).
    """
    by_splits = by_rows = alpha / max(n_rivals, 1)
    if alike and n_rivals > _FEW_RIVALS:
        by_rows = alpha / max(_FEW_RIVALS, math.sqrt(n_rivals))
    # Most rivals are pruned at the first comparison, which gets the largest share. Splits alone
    # show nothing at the first, and little at the second, so for them the shares are equal.
    by_rows *= (n_comparisons + 1) / (n_comparisons * comparison * (comparison + 1))
    return by_rows, by_splits / max(n_comparisons - 1, 1)


def _dispersion(deficits: Floats, noise: Mapping[int, Sequence[Noise | None]]) -> float:
    """Return how many times more the rivals' deficits scatter than their rows explain."""
    squares = df = 0.0
    for index, noises in noise.items():
        if len(noises) < 2:
            continue
        expected = sum(n.variance + n.step**2 if n else math.nan for n in noises) / len(noises)
        if 0 < expected < math.inf:
            scatter = np.var(deficits[index][~np.isnan(deficits[index])])
            squares += scatter * len(noises) / expected
            df += len(noises) - 1
    return max(squares / max(df, 1), 1.0)


def may_all_be_unlucky(n_run: int, n_splits: int, alpha: float) -> bool:
    """Tell whether it is likelier than `alpha` that a candidate was unlucky on every split it ran.

    >>> [may_all_be_unlucky(n_run, 5, alpha=0.05) for n_run in (1, 2, 3)]
    [True, True, False]
    """
    n_unlucky = round(_UNLUCKY_SHARE * n_splits)
    return math.comb(n_unlucky, n_run) / math.comb(n_splits, n_run) > alpha


def _half_width(
    deficits: Floats,
    noise: Sequence[Noise | None],
    leader: Leader,
    *,
    alike: bool,
    dispersion: float,
    significance: tuple[float, float],
) -> float:
    """Do what `half_widths` does for one rival, but for its decision threshold.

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
    n_run = int(run.sum())
    n_left = int((~run).sum())
    scale = n_left / len(deficits) * math.sqrt(1 / n_run + 1 / n_left)
    with np.errstate(over="ignore", invalid="ignore"):
        scatter = float(np.var(deficits[run], ddof=1)) if n_run > 1 else 0.0
    known = [split_noise for split_noise in noise if split_noise is not None]
    by_rows = 0.0
    if known:
        unseen = _UNSEEN_MISTAKES * max(split_noise.step for split_noise in known) ** 2 / n_run
        by_rows = sum(split_noise.variance for split_noise in known) / len(known) + unseen

    leaders = [split_noise for split_noise in leader.noise if split_noise is not None]
    complete = len(known) == n_run and len(leaders) == len(deficits)
    if (
        (alike or n_run > 1)
        and complete
        and min(split_noise.n_groups for split_noise in known) >= _LEAST_GROUPS
    ):
        variances = np.array([split_noise.variance for split_noise in leaders])
        seen = variances[run].mean()
        left = variances[~run].mean()
        variance = max(by_rows * dispersion, scatter) + 2 * leader.unexplained_scatter
        variance += max(left - _OUTLYING * (seen + by_rows), 0)
        df = sum(split_noise.n_groups - 1 for split_noise in known)
        return scale * -float(stdtrit(df, significance[0])) * math.sqrt(variance)

    if n_run < 2:
        return math.inf
    # A few deficits can agree by chance, so they count for no less than the leader's own scatter.
    by_splits = -stdtrit(n_run - 1, significance[1]) * math.sqrt(scatter)
    return scale * float(
        max(by_splits, -ndtri(significance[1]) * math.sqrt(max(by_rows, leader.scatter)))
    )
