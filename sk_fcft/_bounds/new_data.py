"""The tolerance that the validation rows support on new data.

The winner's true regret is its loss less that of the truly best candidate, whichever that is. One
one-sided paired bound for each rival of the best, at a significance of α / (K - 1), covers it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import stdtrit

from sk_fcft._data.dataset import Dataset
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring.terms import RowTerms, paired

BySplit = Mapping[int, RowTerms | None]

# A tolerance of this share of the score's scale would accept nearly any model.
_MOST_SHARE = 0.5
# Advice to validate on more rows is of no use beyond both this many, and this multiple of them.
_MOST_ROWS = 10**6
_MOST_GROWTH = 100


@dataclass(frozen=True)
class Rival:
    """The winner's deficit on each split (NaN if not run), and what more training could add.

    A rival that `is_ruled_out` is taken as it stands, since the promise covers its training.
    """

    deficits: Floats
    training_margin: float
    terms: BySplit
    is_ruled_out: bool = False


@dataclass(frozen=True)
class Gap:
    """How far the winner could trail a rival on the validation rows, and the error of that.

    `skew` is how far one group of rows, seen or not, can move the difference.
    `usual_error` is the largest error that a rival as good as the winner could have. It is known
    only for one that was ruled out.
    """

    deficit: float
    standard_error: float
    degrees_of_freedom: int
    skew: float = 0.0
    usual_error: float = math.inf


def gaps_over_splits(
    dataset: Dataset, winner: BySplit, rivals: Sequence[Rival]
) -> list[Gap | None]:
    """Return each rival's gap, or None where its error is not known."""
    count_rows = cache(dataset.count_validation_rows)

    @cache
    def usual_error(splits: tuple[int, ...]) -> float:
        # The error of a difference is at most the sum of its two losses' errors.
        known = [terms for split in splits if (terms := winner[split]) is not None]
        if len(known) < len(splits):
            return math.inf
        return 2 * math.hypot(*(terms.standard_error for terms in known)) / len(splits)

    gaps: list[Gap | None] = []
    for rival in rivals:
        splits = tuple(np.flatnonzero(np.isfinite(rival.deficits)).tolist())
        if not splits:
            gaps.append(None)
            continue
        gap = _gap(dataset, winner, rival, splits=splits, n_rows=count_rows(splits))
        if gap is not None and rival.is_ruled_out:
            gap = replace(gap, usual_error=usual_error(splits))
        gaps.append(gap)
    return gaps


def generalization_bound(
    gaps: Sequence[Gap | None], n_rows: int, *, epsilon: float, alpha: float, scale: float
) -> tuple[float, int | None]:
    """Return the tolerance on new data, and about how many rows would bring it to `epsilon`.

    The tolerance is infinite where it would mean nothing beside `scale`, the size of the score.
    """
    widest = 0.0
    needed = 0.0
    significance = alpha / max(len(gaps), 1)
    for gap in gaps:
        if gap is None or not math.isfinite(gap.deficit):
            return math.inf, None
        if not math.isfinite(gap.standard_error):  # It diverged and overflowed, and is no threat.
            continue
        quantile = -stdtrit(gap.degrees_of_freedom, significance)
        if gap.deficit + quantile * gap.usual_error < 0:  # Its own large errors are no threat.
            continue
        normal = quantile * gap.standard_error
        # Bernstein's second term, for skewed differences.
        skew = -math.log(significance) * gap.skew
        widest = max(widest, gap.deficit + normal + skew)
        # With s times the rows the error is normal / √s + skew / s. It must fit in ε, plus any
        # lead that is already significant.
        room = epsilon - min(gap.deficit + normal, 0)
        if room == 0:
            needed = math.inf
            continue
        ratio = normal / room
        growth = ((ratio + math.hypot(ratio, 2 * math.sqrt(skew / room))) / 2) ** 2
        # With more rows a rival would still run only its share of the splits.
        needed = max(needed, growth * n_rows)
    if widest >= max(_MOST_SHARE * scale, 2 * epsilon):
        return math.inf, None
    is_practical = n_rows < needed <= max(_MOST_ROWS, _MOST_GROWTH * n_rows)
    return widest, int(float(f"{needed:.2g}")) if is_practical else None


def _gap(
    dataset: Dataset, winner: BySplit, rival: Rival, splits: Sequence[int], n_rows: int
) -> Gap | None:
    deficit = float(np.nanmean(rival.deficits)) + (
        0 if rival.is_ruled_out else rival.training_margin
    )
    pairs = [paired(winner[split], rival.terms[split]) for split in splits]
    known = [pair for pair in pairs if pair is not None]
    row_groups = np.concatenate([dataset.splits[split].row_groups for split in splits])
    overlap = len(row_groups) / n_rows
    with np.errstate(over="ignore", invalid="ignore"):
        if len(known) == len(splits) and all(pair.by_row for pair in known):
            # Add up each group's contributions, over its rows and over the splits that it is in.
            by_row = np.concatenate([pair.contributions for pair in known]) / len(splits)
            step = np.mean([pair.step for pair in known]) * overlap / len(splits)
            return _gap_by_groups(deficit, by_row, row_groups, step=float(step))
        if len(known) == len(splits) and not any(pair.by_row for pair in known):
            n_blocks = min(len(pair.contributions) for pair in known)
            squares = sum(pair.contributions @ pair.contributions for pair in known)
            variance = squares * n_blocks / (n_blocks - 1) * overlap / len(splits) ** 2
            return Gap(deficit, math.sqrt(variance), n_blocks - 1)
        if len(splits) < 2:
            return None
        variance = np.nanvar(rival.deficits, ddof=1) * overlap / len(splits)
        return Gap(deficit, math.sqrt(variance), len(splits) - 1)


def _gap_by_groups(deficit: float, by_row: Floats, row_groups: Indices, step: float) -> Gap | None:
    """Estimate the error from the sum of each group's terms. `step` is the cost of one mistake."""
    sizes = np.bincount(row_groups)
    shares = sizes[sizes > 0] / len(row_groups)
    if len(shares) < 2:
        return None
    by_group = np.bincount(row_groups, by_row)[sizes > 0]
    # A large group pulls the mean towards itself, which hides a part of its own deviation.
    error = math.sqrt(np.sum(np.square(by_group) / (1 - shares)))
    # Groups of unequal size count as this many of equal size.
    n_groups = 1 / float(shares @ shares)
    # Two classifiers that agree on every row can still differ on a few new ones.
    skew = max(np.abs(by_group).max() / 3, step)
    return Gap(deficit, error, degrees_of_freedom=max(round(n_groups) - 1, 1), skew=skew)
