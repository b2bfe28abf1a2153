"""Race recorded fits on one split, as a search with one worker does."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from sk_fcft._bounds.learning_curve import Reference, lowest_final_loss, pauses_of
from sk_fcft._procedure.learning import Point
from sk_fcft._procedure.schedule import TIE_SHARE
from tests.support.races.recordings import Fit, Pool

# What decides the order: nothing, a first epoch that is then repeated, or the first pause.
Look = Literal["none", "one epoch", "first pause"]


class Outcome(NamedTuple):
    """Whether the winner was over ε worse than the best, and the saving in steps."""

    missed: bool
    speed: float

    @classmethod
    def of(cls, fits: Sequence[Fit], winner: Fit, n_steps: int, epsilon: float) -> "Outcome":
        """Judge a race that took `n_steps` in all."""
        regret = winner.points[-1].loss - min(fit.points[-1].loss for fit in fits)
        return cls(regret > epsilon * (1 + 1e-9), sum(f.points[-1].n_iter for f in fits) / n_steps)


def race(fits: Sequence[Fit], pool: Pool, look: Look = "none", alpha: float = 0.05) -> Outcome:
    """Finish the first fit, and run each of the others until the best so far rules it out."""
    if look != "none":
        fits = sorted(fits, key=lambda fit: _loss_at_look(fit, look))
    leader = fits[0]
    n_steps = leader.points[-1].n_iter + len(fits) * (look == "one epoch")
    for fit in fits[1:]:
        last = _last_point(fit, leader, pool, alpha)
        n_steps += last.n_iter
        if last is fit.points[-1] and last.loss < leader.points[-1].loss:
            leader = fit
    return Outcome.of(fits, leader, n_steps, pool.epsilon)


def _pauses(fit: Fit) -> range:
    return pauses_of(fit.outlook.limit, may_end_early=fit.may_end_early)


def _scored(fit: Fit) -> list[Point]:
    """Keep the points that a monitor would have scored."""
    first = _pauses(fit).start
    *points, end = fit.points
    return [*(p for p in points if 2 * p.n_iter >= first or p.n_iter.bit_count() == 1), end]


def _loss_at_look(fit: Fit, look: Look) -> float:
    step = 1 if look == "one epoch" else _pauses(fit).start
    return next((point for point in fit.points if point.n_iter >= step), fit.points[-1]).loss


def _last_point(fit: Fit, leader: Fit, pool: Pool, alpha: float) -> Point:
    reference = Reference(_scored(leader), leader.outlook.limit)
    tied = leader.points[-1].loss + TIE_SHARE * pool.epsilon
    points = _scored(fit)
    pauses = _pauses(fit)
    for count, point in enumerate(points[:-1], 1):
        if point.n_iter in pauses and point.loss > tied:
            lowest = lowest_final_loss(points[:count], fit.outlook, reference, alpha / 2)
            if max(lowest.loss, pool.perfect) >= tied - pool.epsilon:
                return point
    return points[-1]
