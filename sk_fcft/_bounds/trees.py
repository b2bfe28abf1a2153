"""Bound a forest's loss from its first trees. docs/how-it-works.md has the formula.

docs/guarantee.md says how the constants were set.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from sk_fcft._bounds.interval import Interval
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.targets import reads_classes
from sk_fcft._scoring.terms import Evaluation, RowTerms

# The bound has passed its screen for these. Those of probabilities failed it.
SCREENED_METRICS = frozenset(
    """accuracy average_precision balanced_accuracy explained_variance f1 f1_macro f1_micro
    f1_weighted matthews_corrcoef neg_mean_absolute_error neg_mean_absolute_percentage_error
    neg_mean_squared_error neg_mean_squared_log_error neg_root_mean_squared_error
    neg_root_mean_squared_log_error precision precision_macro precision_micro r2 recall recall_macro
    recall_micro recall_weighted roc_auc""".split()  # noqa: SIM905
)
N_PARTS = 8
# Seven ways to halve eight parts, whose differences are uncorrelated.
_HALVES = hadamard(N_PARTS)[1:] > 0
# The loss does not fall quite as 1 / t. The error in the gain is about this share of it.
_GAIN_ERROR = 0.3
# A loss that is not smooth in the votes has errors of this many times the variance of halves.
_JUMPY = 1.7
# A bound that must hold at every step at once is about as hard as so many independent ones.
_N_COMPARISONS = 3
# The bound takes the trees' noise to be this many times what the parts show.
_NOISE_ERROR = 1.3
# Where noise makes up more of the predictions' variance than this, they show nothing of the end.
_MOST_NOISE = 0.75
# A tree tells only a few of many classes apart, so scores rise for as long as new trees cover other
# classes. The bound has held for up to this many, and failed for 32.
_MOST_CLASSES = 10
# Halves that differ by more than this many times the variance that the rows explain differ in the
# columns that their trees tried. A forest with a seed tries the same ones on every split.
_BY_ROWS = 4.0


@dataclass(frozen=True)
class PartialScore:
    """The loss of t trees, and what their parts show.

    Attributes
    ----------
    n_tries : float
        How often a given column was tried on a row's way down the trees, on average.
    gain, most_gain : float
        How much lower the loss of endless trees is likely to be, and may be; inf if unknown.
    variance : float
        A quarter of the mean squared difference between the losses of two halves.
    common_share : float
        The share of the error that may be the same on every split.
    is_jumpy : bool
        Whether one vote can move the loss by a step, or past a kink.
    """

    n_trees: int
    n_tries: float
    loss: float
    terms: RowTerms
    gain: float
    most_gain: float
    variance: float
    common_share: float
    is_jumpy: bool

    def extrapolate(self, size: int, significance: float) -> Interval:
        """Estimate the loss of `size` trees, with a margin that holds at every step at once."""
        left = 1 - self.n_trees / size
        variance = (self.variance + self.terms.step**2) * math.sqrt(left)
        variance += (_GAIN_ERROR * left * self.gain) ** 2
        error = math.sqrt(variance * (_JUMPY if self.is_jumpy else 1))
        margin = error * -float(stdtrit(len(_HALVES), significance / _N_COMPARISONS))
        # Margins shrink as splits are added, so what the splits have in common is kept out of them.
        common = self.common_share * margin
        # The trees show nothing of a column that they have not tried, and it may be the best one.
        may_lack_a_column = math.exp(-self.n_tries) > significance
        most_gain = math.inf if may_lack_a_column else self.most_gain
        return Interval(
            float(np.clip(self.loss - left * self.gain, *self.terms.limits)),
            below=left * (most_gain - self.gain) + common,
            above=left * abs(self.gain) / 2 + common,
            margin=margin - common,
        )


class ForestForecast(NamedTuple):
    """A `Forecast` of a forest of `size` trees."""

    partial_score: PartialScore
    size: int

    def interval(self, significance: float) -> Interval:
        """Bound the loss of all the trees."""
        return self.partial_score.extrapolate(self.size, significance)


def read(
    evaluate: Callable[[Floats, int], Evaluation],
    parts: Floats,
    y: Any,
    *,
    metric: str | None,
    n_trees: int,
    n_tries: float,
) -> PartialScore | None:
    """Score all the trees and their halves. Give None if that bounds nothing.

    Parameters
    ----------
    evaluate : callable
        ``evaluate(total, n)`` scores the forest of n trees whose predictions add up to `total`.
    parts : ndarray of shape (N_PARTS, n_rows) or (N_PARTS, n_rows, n_classes)
        The sums of the predictions of every eighth tree.
    y : ndarray of shape (n_rows,)
        The targets of those rows.
    """
    total = parts.sum(axis=0)
    has_classes = total.ndim == 2
    if has_classes and total.shape[1] > _MOST_CLASSES:
        return None

    with quietly(*UNDEFINED):
        whole = evaluate(total, n_trees)
        if whole.terms is None:
            return None
        sums = [parts[side].sum(axis=0) for half in _HALVES for side in (half, ~half)]
        halves = [evaluate(own, n_trees // 2) for own in sums]
        variance, by_rows = _variances(halves)
        if not 0 < variance + whole.terms.step < math.inf:
            return None

        gain = most_gain = float(np.mean([half.loss for half in halves])) - whole.loss
        if has_classes:
            # Halves show the gain of a loss that falls as 1 / t. With weak trees, a classifier's
            # loss falls for far longer than that.
            deviations, noise = _within_classes(parts, y)
            offsets = _spread_whole_votes(total) if reads_classes(metric) else 0.0
            votes = total + offsets
            deviations = deviations + offsets
            likely, most = (
                whole.loss - evaluate(_without_noise(votes, deviations, share), n_trees).loss
                for share in (min(noise, _MOST_NOISE), _NOISE_ERROR * noise)
            )
            most_gain = max(gain, likely, most) if noise <= _MOST_NOISE else math.inf
            gain = (gain + likely) / 2

        explained = _BY_ROWS * (by_rows + whole.terms.step**2)
        return PartialScore(
            n_trees=n_trees,
            n_tries=n_tries,
            loss=whole.loss,
            terms=whole.terms,
            gain=gain,
            most_gain=most_gain,
            variance=variance,
            common_share=1 - explained / variance if variance > explained > 0 else 0.0,
            is_jumpy=reads_classes(metric) or "absolute" in str(metric),
        )
    return None


def _variances(halves: list[Evaluation]) -> tuple[float, float]:
    """Return the variance of the loss that pairs of halves show, and the part that rows explain."""
    losses = np.array([half.loss for half in halves])
    variance = float(np.mean(np.square(losses[::2] - losses[1::2]))) / 4
    terms = [half.terms.contributions for half in halves if half.terms is not None]
    if len(terms) < len(halves):
        return math.nan, math.nan
    differences = np.array(terms[::2], dtype=float) - terms[1::2]
    return variance, float(np.square(differences).sum(axis=1).mean()) / 4


def _within_classes(parts: Floats, y: Any) -> tuple[Floats, float]:
    """Return how each row's votes deviate from its class's mean, and how much of that is noise.

    That share is the variance that the parts show by differing, over that of the deviations.
    """
    _, classes, counts = np.unique(y, return_inverse=True, return_counts=True)
    by_class = np.argsort(classes)
    starts = np.cumsum(counts) - counts
    sums = np.array([np.add.reduceat(part[by_class], starts) for part in parts])
    means = sums / counts[:, np.newaxis]
    deviations = parts.sum(axis=0) - means.sum(axis=0)[classes]
    spread = float(np.vdot(deviations, deviations))
    squares = float(np.vdot(parts, parts) - np.vdot(sums, means))
    noise = (N_PARTS * squares - spread) / (N_PARTS - 1)
    return deviations, max(noise / spread, 0.0) if spread > 0 else 1.0


def _spread_whole_votes(total: Floats) -> Floats:
    """Return offsets that spread whole numbers of votes evenly: a continuity correction.

    Trees with pure leaves give so few distinct totals that moving them a little would change no
    predicted class, and all their ties would go to the first class.
    """
    is_whole = (total == np.rint(total)).all(axis=1, keepdims=True)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, total.shape)
    offsets -= offsets.mean(axis=1, keepdims=True)
    # With two classes, each offset then has the variance of a rounding error, 1/12.
    return np.asarray(math.sqrt(2) * offsets * is_whole)


def _without_noise(total: Floats, deviations: Floats, share: float) -> Floats:
    """Move each row's votes towards its class's mean, so that their variance falls by `share`."""
    return np.maximum(total - (1 - math.sqrt(max(1 - share, 0.0))) * deviations, 0.0)
