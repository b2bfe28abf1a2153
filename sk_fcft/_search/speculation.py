"""The trials that are likely to be needed soon, for workers that would otherwise be idle.

These are guesses. They may read anything, even times, since they decide only what is run early.
"""

import heapq
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._search.plan import Plan
from sk_fcft._search.pruner import Standings
from sk_fcft._search.store import TrialStore
from sk_fcft._search.trial import Goal, Need

# Each step that waits holds a copy of its model.
_MOST_STEPS_AHEAD = 6
# The refit is started early for at most this many candidates at a time.
_MOST_REFITS = 3
# A search waits for its last job to end, so none may take much longer than those that are needed.
_MOST_SLOWER = 2.0
# One more split moves a candidate's gap by about this share of its interval.
_MOST_SURPRISE = 0.15


def likely(
    store: TrialStore, standings: Standings, plan: Plan, needs: Sequence[Need], *, refit: bool
) -> Iterator[Need]:
    """Give the likeliest first. `needs` are being run now, and `standings` are from before them."""
    live = [
        index
        for index in np.flatnonzero(standings.remaining & ~store.failed).tolist()
        if store.groups[index].family.is_separable and store.original(index) == index
    ]
    if not store.ran.any():
        whole = [index for index in live if _goes_by_splits(store, index)]
        yield from (_beginning(store, i, split) for split in plan.order[1:] for i in whole)
        return
    if np.isnan(store.loss).all():
        return
    gaps, seconds = _gaps(store, standings), store.work[:, 2] / store.ran.sum(axis=1).clip(1)
    live = sorted((index for index in live if not np.isnan(gaps[index])), key=gaps.__getitem__)
    yield from _further_steps(store, standings, live, gaps)

    usual = np.median(seconds[store.ran.any(axis=1)])
    timed = {int(np.nanargmin(gaps)), *(need.candidate for need in needs)}
    longest = _MOST_SLOWER * max(seconds[index] or usual for index in timed)
    ended = [i for i in live if seconds[i] <= longest and _goes_by_splits(store, i, plan.order[0])]
    refits = [
        Need(i, 0, Goal.REFIT)
        for i in ended[:_MOST_REFITS]
        if refit and gaps[i] < standings.epsilon and store.final[i, plan.order[0]]
    ]
    # Once a leader has run every split, its refit is surer than any rival's next split.
    n_sure = sum(not standings.partial[n.candidate] and not gaps[n.candidate] for n in refits[:1])
    yield from refits[:n_sure]
    splits = (_further_splits(store, standings, plan, index, gaps[index]) for index in ended)
    yield from (need for _, need in heapq.merge(*splits))
    # A rival's refit is worth starting only if it is ahead, or if nothing is ruled out yet.
    is_open = standings.leader is None or standings.partial[standings.leader]
    yield from (need for need in refits[n_sure:] if is_open or not gaps[need.candidate])


def _goes_by_splits(store: TrialStore, index: int, first: int = 0) -> bool:
    """Tell whether a candidate can be given more splits before it has taken more steps."""
    family = store.groups[index].family
    return bool(store.final[index, first] or family.extrapolates or not family.resumes)


def _beginning(store: TrialStore, index: int, split: int) -> Need:
    return Need(index, split, Goal.STEP if store.groups[index].family.extrapolates else Goal.FINISH)


def _gaps(store: TrialStore, standings: Standings) -> Floats:
    """Estimate how far each candidate is behind the best, on the splits that it shares with one."""
    losses, reference = store.early_loss, standings.leader
    if reference is None or store.failed[reference] or not store.ran[reference].any():
        reference = int(np.nanargmin(np.fmin.reduce(store.loss, axis=1)))
    deficits = losses - losses[reference]
    with np.errstate(invalid="ignore"):
        gaps = np.nansum(deficits, axis=1) / (~np.isnan(deficits)).sum(axis=1)
    return np.asarray(gaps - np.nanmin(gaps))


def _further_steps(
    store: TrialStore, standings: Standings, live: Sequence[int], gaps: Floats
) -> Iterator[Need]:
    """Train on those that may still beat the best by ε, the least far ahead first."""
    ranked = []
    for index in live:
        for split in np.flatnonzero(store.ran[index] & ~store.final[index]).tolist():
            steps = store.steps(index, split)
            last = steps[-1].trial
            for_splits = float(standings.below[index]) - float(standings.training_below[index])
            has_room = math.isfinite(for_splits) and not standings.partial[standings.leader]
            bound = gaps[index] + last.loss - steps[0].trial.loss - last.below
            bound -= last.margin / math.sqrt(store.ran[index].sum())
            bound -= for_splits if has_room else 0.0
            may_win = gaps[index] == 0 or bound < -standings.epsilon
            if may_win and not last.final and len(steps) <= _MOST_STEPS_AHEAD:
                rank = len(steps), gaps[index] > 0, bound
                ranked.append((rank, Need(index, split, Goal.STEP, last.step)))
    yield from (need for _, need in sorted(ranked))


def _further_splits(
    store: TrialStore, standings: Standings, plan: Plan, index: int, gap: float
) -> Iterator[tuple[float, Need]]:
    """Rank a candidate's splits by how clearly those before them will have ruled it out.

    That is its gap plus ε, over its interval, which after m of S splits shrinks as √((S - m) / m).
    """
    n_splits, n_run = len(plan.order), int(standings.n_splits[index])
    is_bounded = standings.leader is not None and not standings.partial[standings.leader]
    is_bounded &= 0 < n_run < n_splits and plan.alike and 0 < standings.below[index] < math.inf
    width = standings.epsilon or 1.0
    if is_bounded:
        width = standings.below[index] / math.sqrt((n_splits - n_run) / n_run)
    n_unknown = 0
    for n_before, split in enumerate(plan.order):
        if np.isnan(store.early_loss[index, split]):
            clarity = (
                (gap + standings.epsilon) / width * math.sqrt(n_before / (n_splits - n_before))
            )
            # The splits before it that are not known yet can still move the gap.
            if is_bounded and gap > 0 and clarity > 1 + _MOST_SURPRISE * math.sqrt(n_unknown):
                return
            yield clarity, _beginning(store, index, split)
            n_unknown += 1
