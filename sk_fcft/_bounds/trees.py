"""Estimate a forest's loss from its first trees. docs/guarantee.md has the method."""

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
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._scoring.validation import Validation

N_PARTS = 8
# Seven ways to halve eight parts, whose differences are uncorrelated.
_HALVES = hadamard(N_PARTS)[1:] > 0
# The loss does not fall quite as 1 / t. The error in the gain is about this share of it.
_GAIN_ERROR = 0.3
# A loss that jumps with single votes has errors of this many times the variance that halves show.
_JUMPY = 2.0
# For the log loss, a class that no tree has voted for counts as having this much of one vote.
_LEAST_VOTE = 0.15


class Estimate(NamedTuple):
    """A loss and the bounds on its error, as in `Report`."""

    loss: float
    below: float
    above: float
    margin: float


@dataclass(frozen=True)
class PartialScore:
    """The loss of t trees, and what their halves show.

    Attributes
    ----------
    gain : float
        How much higher the mean loss of a half is.
    variance : float
        A quarter of the mean squared difference between the losses of two halves.
    is_jumpy : bool
        Whether one vote can move the loss by a step.
    unvoted : float
        What `loss` leaves out: the rest of the log loss of rows whose class has no vote.
    undecided : float
        For a metric of predicted classes, what the rows on which two halves disagree are worth.
    """

    n_trees: int
    loss: float
    terms: RowTerms
    gain: float
    variance: float
    is_jumpy: bool
    unvoted: float
    undecided: float

    def extrapolate(self, size: int, significance: float) -> Estimate:
        """Estimate the loss of `size` trees, with a margin that holds at every step at once."""
        left = 1 - self.n_trees / size
        variance = (self.variance + self.terms.step**2) * math.sqrt(left)
        variance += (_GAIN_ERROR * left * self.gain) ** 2
        error = math.sqrt(variance * (_JUMPY if self.is_jumpy else 1))
        # A class that none of t trees has voted for stays without a vote with a chance of t / T.
        staying = (1 - left) * self.unvoted
        # Where noise decides many votes, the loss falls more slowly than 1 / t and for longer. That
        # is so on every split, so it cannot be part of the margin.
        slow_gain = left * self.undecided**3
        return Estimate(
            float(np.clip(self.loss - left * self.gain, *self.terms.limits)) + staying,
            below=staying + slow_gain,
            above=self.unvoted - staying,
            margin=error * -float(stdtrit(len(_HALVES), significance / 2)),
        )


def read(
    validation: Validation, mean_of: Callable[[Floats, int], Any], parts: Floats, n_trees: int
) -> PartialScore | None:
    """Score all the trees and their halves. Give None if that shows no error to go by.

    ``mean_of(total, n)`` gives the model of n trees whose predictions add up to `total`.
    """
    name, targets, total = validation.scorer.likely_name, validation.targets, parts.sum(axis=0)
    is_log = name == "neg_log_loss"

    def evaluate(total: Floats, count: int) -> Any:
        if is_log and targets is not None:
            model = mean_of(total.clip(_LEAST_VOTE), count)
            return targets.evaluate(name, Responses(model, validation.rows))
        return validation.evaluate(mean_of(total, count))

    with quietly(*UNDEFINED):
        scored = validation.evaluate(mean_of(total, n_trees))
        if scored.terms is None:
            return None
        whole: Any = evaluate(total, n_trees) if is_log else scored
        losses, votes = [], []
        for own in (parts[side].sum(axis=0) for half in _HALVES for side in (half, ~half)):
            losses.append(evaluate(own, n_trees // 2).loss)
            votes.append(own.argmax(axis=1) if reads_classes(name) else 0)
        halves = np.reshape(losses, (-1, 2))
        n_undecided = np.count_nonzero(np.not_equal(votes[::2], votes[1::2])) / len(_HALVES)
        variance = float(np.mean(np.diff(halves) ** 2)) / 4
        if 0 < variance + whole.terms.step < math.inf:
            return PartialScore(
                n_trees,
                whole.loss,
                replace(whole.terms, limits=scored.terms.limits),
                gain=float(halves.mean()) - whole.loss,
                variance=variance,
                is_jumpy=is_log or reads_classes(name),
                unvoted=max(scored.loss - whole.loss, 0.0),
                undecided=min(float(n_undecided * whole.terms.step), 1.0),
            )
    return None
