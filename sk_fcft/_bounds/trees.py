"""Bound a forest's loss from its first trees. docs/how-it-works.md has the formula.

The constants were set on the development half of the corpus of examples/benchmarks/screen.py.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.targets import reads_classes
from sk_fcft._scoring.terms import Evaluation, RowTerms
from sk_fcft._scoring.validation import Validation

N_PARTS = 8
# Seven ways to halve eight parts, whose differences are uncorrelated.
_HALVES = hadamard(N_PARTS)[1:] > 0
# The loss does not fall quite as 1 / t. The error in the gain is about this share of it.
_GAIN_ERROR = 0.3
# A loss that jumps with single votes has errors of this many times the variance that halves show.
_JUMPY = 1.5
# For the log loss, a class that no tree has voted for counts as having this much of one vote.
_LEAST_VOTE = 0.15
# The bound takes the trees' noise to be this many times what the parts show.
_NOISE_ERROR = 1.3
# Where noise makes up more of the predictions' variance than this, they show nothing of the end.
_MOST_NOISE = 0.75
# Halves that differ by more than this many times the variance that the rows explain differ in the
# columns that their trees tried. A forest with a seed tries the same ones on every split.
_BY_ROWS = 4.0


class Estimate(NamedTuple):
    """A loss and the bounds on its error, as in `Report`."""

    loss: float
    below: float
    above: float
    margin: float


@dataclass(frozen=True)
class PartialScore:
    """The loss of t trees, and what their parts show.

    Attributes
    ----------
    gain, most_gain : float
        How much lower the loss of endless trees is likely to be, and may be; inf if unknown.
    variance : float
        A quarter of the mean squared difference between the losses of two halves.
    common_share : float
        The share of the error that may be the same on every split.
    is_jumpy : bool
        Whether one vote can move the loss by a step.
    unvoted, unvoted_pace : float
        What `loss` leaves out, which is the rest of the log loss of rows whose class has no vote;
        and the power of 1 / t by which that falls.
    """

    n_trees: int
    loss: float
    terms: RowTerms
    gain: float
    most_gain: float
    variance: float
    common_share: float
    is_jumpy: bool
    unvoted: float
    unvoted_pace: float

    def extrapolate(self, size: int, significance: float) -> Estimate:
        """Estimate the loss of `size` trees, with a margin that holds at every step at once."""
        left = 1 - self.n_trees / size
        variance = (self.variance + self.terms.step**2) * math.sqrt(left)
        variance += (_GAIN_ERROR * left * self.gain) ** 2
        error = math.sqrt(variance * (_JUMPY if self.is_jumpy else 1))
        margin = error * -float(stdtrit(len(_HALVES), significance / 2))
        staying = self.unvoted * (1 - left) ** self.unvoted_pace
        # Margins shrink as splits are added, so what the splits have in common is kept out of them.
        common = self.common_share * margin
        return Estimate(
            float(np.clip(self.loss - left * self.gain, *self.terms.limits)) + staying,
            below=staying + left * (self.most_gain - self.gain) + common,
            above=self.unvoted - staying + left * abs(self.gain) / 2 + common,
            margin=margin - common,
        )


def read(
    validation: Validation, mean_of: Callable[[Floats, int], Any], parts: Floats, n_trees: int
) -> PartialScore | None:
    """Score all the trees and their halves. Give None if that shows no error to go by.

    ``mean_of(total, n)`` gives the model of n trees whose predictions add up to `total`.
    """
    name, targets = validation.scorer.likely_name, validation.targets
    total, is_log = parts.sum(axis=0), name == "neg_log_loss"

    def evaluate(total: Floats, count: int) -> Any:
        if is_log and targets is not None:
            model = mean_of(total.clip(_LEAST_VOTE), count)
            return targets.evaluate(name, Responses(model, validation.rows))
        return validation.evaluate(mean_of(total, count))

    with quietly(*UNDEFINED):
        scored = validation.evaluate(mean_of(total, n_trees))
        if scored.terms is None or targets is None:
            return None
        whole: Any = evaluate(total, n_trees) if is_log else scored
        sums = [parts[side].sum(axis=0) for half in _HALVES for side in (half, ~half)]
        halves = [evaluate(own, n_trees // 2) for own in sums]
        variance, by_rows = _variances(halves)
        if not 0 < variance + whole.terms.step < math.inf:
            return None

        gain = most_gain = float(np.mean([half.loss for half in halves])) - whole.loss
        if total.ndim == 2:
            # Halves show the gain of a loss that falls as 1 / t. With weak trees, a classifier's
            # loss falls for far longer than that.
            deviations, noise = _within_classes(parts, targets.y)
            likely, most = (
                whole.loss - evaluate(_without_noise(total, deviations, share), n_trees).loss
                for share in (min(noise, _MOST_NOISE), _NOISE_ERROR * noise)
            )
            most_gain = max(gain, likely, most) if noise <= _MOST_NOISE else math.inf
            gain = (gain + likely) / 2

        # Rows without a vote become fewer as 1 / t, and faster if halves had many more of them.
        unvoted, unvoted_pace = max(scored.loss - whole.loss, 0.0), 1.0
        if unvoted > 0:
            of_half = validation.evaluate(mean_of(sums[0], n_trees // 2)).loss - halves[0].loss
            unvoted_pace += math.log2(max(of_half / unvoted, 1.0))
        explained = _BY_ROWS * (by_rows + whole.terms.step**2)
        return PartialScore(
            n_trees,
            whole.loss,
            replace(whole.terms, limits=scored.terms.limits),
            gain=gain,
            most_gain=most_gain,
            variance=variance,
            common_share=1 - explained / variance if variance > explained > 0 else 0.0,
            is_jumpy=is_log or reads_classes(name),
            unvoted=unvoted,
            unvoted_pace=unvoted_pace,
        )
    return None


def _variances(halves: list[Evaluation]) -> tuple[float, float]:
    """Give the variance of the loss that pairs of halves show, and the part that rows explain."""
    losses = np.array([half.loss for half in halves])
    variance = float(np.mean(np.square(losses[::2] - losses[1::2]))) / 4
    terms = [half.terms.contributions for half in halves if half.terms is not None]
    if len(terms) < len(halves):
        return math.nan, math.nan
    differences = np.array(terms[::2], dtype=float) - terms[1::2]
    return variance, float(np.square(differences).sum(axis=1).mean()) / 4


def _within_classes(parts: Floats, y: Any) -> tuple[Floats, float]:
    """Give how each row's votes deviate from its class's mean, and how much of that is noise.

    That share is the variance that the parts show by differing, over that of the deviations.
    """
    _, classes, counts = np.unique(y, return_inverse=True, return_counts=True)
    by_class, starts = np.argsort(classes), np.cumsum(counts) - counts
    sums = np.array([np.add.reduceat(part[by_class], starts) for part in parts])
    means = sums / counts[:, np.newaxis]
    deviations = parts.sum(axis=0) - means.sum(axis=0)[classes]
    spread = float(np.vdot(deviations, deviations))
    squares = float(np.vdot(parts, parts) - np.vdot(sums, means))
    noise = (N_PARTS * squares - spread) / (N_PARTS - 1)
    return deviations, max(noise / spread, 0.0) if spread > 0 else 1.0


def _without_noise(total: Floats, deviations: Floats, share: float) -> Floats:
    """Move each row's votes towards its class's mean, so that their variance falls by `share`."""
    return np.maximum(total - (1 - math.sqrt(max(1 - share, 0.0))) * deviations, 0.0)
