"""Bound the loss that a fit will end with, from its learning curve and that of a finished fit.

docs/how-it-works.md has the formula. No such bound can be proved, since any curve may jump late.
The constants are set by how often whole searches miss, which docs/guarantee.md reports.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from sk_fcft._procedure.learning import Outlook, Point

# No fit has a bound before this step. One that can run many steps first pauses at twice as many.
_FIRST_STEP = LEAST_REPORTS = 4
USUAL_FIRST_PAUSE = 8
# A fit may go on to gain this many times what the reference did.
_GAIN_FACTOR = 2.5
# A fit has a bound only between these shares of its steps. Stopping it later would save little,
# and many schedules lower the rate there, which changes the order of the candidates.
_LEAST_SHARE = 0.15
_MOST_SHARE = 2 / 3
# A fit that ends by its own rule may run this many times as long as the reference did.
_LENGTH_FACTOR = 4.0
# A fit whose rate may rise must have made this share of the progress that the reference made.
_LEAST_PROGRESS = 0.2
# A loss has not slowed down if it falls at over this share of its earlier pace.
_STEADY = 0.9
# A training loss has moved if it changed by over the first of these shares of itself in the last
# half of the steps, and has levelled off if it changed by under the second.
_MOVED = 0.1
_LEVELLED_OFF = 0.01
# The constants above are those for this significance. A higher one loosens them only a little.
_USUAL_SIGNIFICANCE = 0.025
_LEAST_CAUTION = 0.85


class Reference(NamedTuple):
    """The curve of a finished fit, up to its last step, and the most steps that it could run."""

    points: Sequence[Point]
    limit: int


class Lowest(NamedTuple):
    """The lowest validation loss that a fit is taken to end with.

    Attributes
    ----------
    loss : float
        The bound, or -inf if there is none.
    extrapolated : float
        What the fit's own curve leads to. `loss` is lower still where the fit may catch up with the
        reference. That holds on every split at once, so only this part varies between splits.
    """

    loss: float = -math.inf
    extrapolated: float = -math.inf


def is_scoring_step(step: int) -> bool:
    """Return whether a fit is scored after this step: three times in each doubling.

    >>> list(filter(is_scoring_step, range(1, 35)))
    [1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32]
    """
    leading, rest = divmod(step, 1 << max(step.bit_length() - 3, 0))
    return rest == 0 and leading < 7


def pauses_of(limit: int, *, may_end_early: bool = True) -> range:
    """Return the steps among which a fit pauses at each scoring step, to be compared with others.

    >>> pauses_of(100), pauses_of(100, may_end_early=False)
    (range(8, 67), range(13, 67))
    """
    first = min(max(limit // 10, _FIRST_STEP), USUAL_FIRST_PAUSE)
    if not may_end_early:
        first = max(first, round(_LEAST_CAUTION * _LEAST_SHARE * limit))
    return range(first, int(_MOST_SHARE * limit) + 1)


def lowest_final_loss(
    points: Sequence[Point], outlook: Outlook, reference: Reference, significance: float
) -> Lowest:
    """Bound the validation loss that a fit will end with.

    `points` are its scoring steps so far. Their training losses may be NaN. `significance` is the
    share of searches that the bound may cause to miss.
    """
    now = points[-1]
    end = reference.points[-1]
    caution = max((_USUAL_SIGNIFICANCE / significance) ** 0.25, _LEAST_CAUTION)
    stretch = max(outlook.limit / reference.limit, 1.0)
    length = min(outlook.limit, _LENGTH_FACTOR * stretch * end.n_iter)
    earliest = max(_FIRST_STEP, caution * _LEAST_SHARE * length)
    is_in_time = earliest <= now.n_iter <= _MOST_SHARE * outlook.limit
    covers_last_half = len(points) >= 3 and points[0].n_iter <= now.n_iter / 2
    if not (is_in_time and covers_last_half and now.loss > end.loss):
        return Lowest()
    same_share = now.n_iter / stretch
    if _may_jump(points, outlook, reference, same_share):
        return Lowest()

    movement = sum(
        abs(later.loss - earlier.loss)
        for earlier, later in pairwise(points)
        if later.n_iter > now.n_iter / 2
    )
    best = min(reference.points, key=attrgetter("loss"))
    is_rising = points[-3].loss < points[-2].loss < now.loss
    # A fit that overfits gains nothing from the training that helped the reference.
    overfits = is_rising and now.train_loss < best.train_loss
    gain = 0.0 if overfits else _at(reference.points, same_share).loss - end.loss
    # A fit that is slower than the reference may repeat the fall of its last half in each further
    # doubling. Without a training loss to show that it slows down, it may keep its pace.
    times_as_long = max(length / now.n_iter, 1.0)
    n_falls = math.log2(times_as_long) if math.isfinite(now.train_loss) else 2 * (times_as_long - 1)
    descent = n_falls * (_at(points, now.n_iter / 2).loss - now.loss)
    extrapolated = now.loss - caution * max(movement + _GAIN_FACTOR * max(gain, 0.0), descent)
    if outlook.may_go_back:
        extrapolated = min(extrapolated, *(point.loss for point in points))
    return Lowest(extrapolated if overfits else min(extrapolated, best.loss), extrapolated)


def _may_jump(
    points: Sequence[Point], outlook: Outlook, reference: Reference, same_share: float
) -> bool:
    """Return whether a fit may be about to gain more than the two curves show.

    `same_share` is the reference's step that corresponds to the fit's last. Progress is read from
    the training losses, or from the validation losses if any of those is not known.
    """
    now = points[-1]
    length = reference.points[-1].n_iter
    own = [_at(points, share * now.n_iter) for share in (0, 1 / 2, 3 / 4, 1)]
    theirs = [_at(reference.points, n) for n in (0, same_share / 2, same_share, length / 2, length)]
    has_train_loss = all(math.isfinite(point.train_loss) for point in own + theirs)
    loss_of = attrgetter("train_loss" if has_train_loss else "loss")
    first, half, recent, latest = map(loss_of, own)
    their_first, their_before, their_now, their_half, their_last = map(loss_of, theirs)
    start = max(first, their_first)
    has_begun = start - latest >= _LEAST_PROGRESS * (start - their_last)

    noise = _LEVELLED_OFF * abs(latest) if has_train_loss else 0.0
    keeps_pace = recent - latest > max(_STEADY * (half - recent), noise)
    # A metric of classes stays the same until predictions cross the decision threshold.
    may_be_learning = not (has_begun or outlook.has_no_plateau)
    if has_train_loss:
        may_be_learning = abs(half - latest) > _MOVED * abs(latest)
    hides_progress = now.loss == points[-3].loss and may_be_learning

    # The reference went on to fall faster than it just had, as it does when the rate is lowered.
    their_fall = their_now - their_last
    at_same_pace = (their_before - their_now) * (length - same_share) / (same_share / 2)
    least_fall = _MOVED * abs(their_now) if has_train_loss else 0.0
    expects_jump = their_fall > max(at_same_pace, least_fall)
    # A reference that can learn no more shows nothing of a fit that is learning, or is as far. A
    # score has no natural zero, so its changes are held against the reference's whole progress.
    scale = abs(their_last if has_train_loss else start - their_last)
    has_levelled_off = abs(their_half - their_last) < _LEVELLED_OFF * scale
    is_learning = has_train_loss and half - latest > noise
    may_pass = is_learning or latest - their_last < _MOVED * scale
    may_outgrow = has_levelled_off and may_pass and not outlook.has_no_plateau

    may_wake = outlook.is_warming_up or (outlook.may_speed_up and not has_begun)
    return any((keeps_pace, hides_progress, expects_jump, may_outgrow, may_wake))


def _at(points: Sequence[Point], step: float) -> Point:
    """Interpolate a curve's losses between its points. Beyond its ends, return those."""
    place = bisect_left(points, step, key=lambda point: point.n_iter)
    if place in (0, len(points)):
        return points[min(place, len(points) - 1)]
    before = points[place - 1]
    after = points[place]
    share = (after.n_iter - step) / (after.n_iter - before.n_iter)
    return Point(
        round(step),
        train_loss=after.train_loss + share * (before.train_loss - after.train_loss),
        loss=after.loss + share * (before.loss - after.loss),
    )
