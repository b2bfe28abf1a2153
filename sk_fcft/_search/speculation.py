"""The trials that are likely to be needed soon, for workers that would otherwise be idle.

These are guesses. They may read anything, even times, since they decide only what is run early.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sk_fcft._execution.waiting import Waiting
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.deficit import cannot_win
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.cost import Cost, Steps
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Goal, Need

# Each step that waits holds a copy of its model.
_MOST_STEPS_AHEAD = 6
# The refit is started early for at most this many candidates at a time.
_MOST_REFITS = 3
# A search waits for its last job to end, so none may take much longer than those that are needed.
_MOST_SLOWER = 2.0
# One more split moves a candidate's gap by about this share of its interval.
_MOST_SURPRISE = 0.15


@dataclass(frozen=True)
class Speculation:
    """The guesses at one moment. `standings` are from before the trials that are being run."""

    store: TrialStore
    standings: Standings
    plan: Plan
    costs: Sequence[Cost]
    waiting: Waiting

    def likely(self, needs: Sequence[Need], *, refit: bool) -> Iterator[Need]:
        """Return the likeliest first. `needs` are being run now."""
        store = self.store
        now = self.standings
        live = [
            index
            for index in np.flatnonzero(now.remaining & ~store.failed).tolist()
            if self.costs[index].may_run_early and store.original(index) == index
        ]
        if not store.ran.any():
            ready = [index for index in live if self._is_ready_for_splits(index)]
            yield from (self._beginning(i, split) for split in self.plan.order[1:] for i in ready)
            return
        if np.isnan(store.loss).all():
            return

        gaps = self._gaps
        live = sorted((index for index in live if not np.isnan(gaps[index])), key=gaps.__getitem__)
        pausing = [index for index in live if self.costs[index].steps is not Steps.IN_ONE_RUN]
        yield from self._further_steps(pausing)

        ready = [i for i in self._quick_enough(live, needs) if self._is_ready_for_splits(i)]
        refits = self._refits(ready) if refit else []
        # Once a leader has run every split, its refit is surer than any rival's next split.
        if refits and not (now.partial[refits[0].candidate] or gaps[refits[0].candidate]):
            yield refits.pop(0)
        yield from (need for _, need in heapq.merge(*map(self._further_splits, ready)))
        # A rival's refit is worth starting only if it is ahead, or if nothing is ruled out yet.
        yield from (need for need in refits if not (self._has_leader and gaps[need.candidate]))

    @property
    def _has_leader(self) -> bool:
        """Whether the leader has run every split, so that rivals can be pruned."""
        leader = self.standings.leader
        return leader is not None and not self.standings.partial[leader]

    @cached_property
    def _losses(self) -> Floats:
        """The store's losses, with the final ones that are still waiting."""
        early = self.waiting.final_loss
        return np.where(np.isnan(early) | self.store.final, self.store.loss, early)

    @cached_property
    def _gaps(self) -> Floats:
        """How far each candidate is behind the best, on the splits that it shares with one."""
        store = self.store
        reference = self.standings.leader
        if reference is None or store.failed[reference] or not store.ran[reference].any():
            reference = int(np.nanargmin(np.fmin.reduce(store.loss, axis=1)))
        deficits = self._losses - self._losses[reference]
        with np.errstate(invalid="ignore"):
            gaps = np.nansum(deficits, axis=1) / (~np.isnan(deficits)).sum(axis=1)
        return np.asarray(gaps - np.nanmin(gaps))

    def _is_ready_for_splits(self, index: int) -> bool:
        """Return whether a candidate can be given more splits before it has taken more steps."""
        has_ended = self.store.final[index, self.plan.order[0]]
        return bool(has_ended or self.costs[index].steps not in (Steps.ALONE, Steps.SIDE_BY_SIDE))

    def _beginning(self, index: int, split: int) -> Need:
        store = self.store
        by_steps = self.costs[index].steps is Steps.ON_EVERY_SPLIT
        if store.has_curve[index]:
            was_stopped = (store.ran[index] & ~store.final[index]).any()
            by_steps = was_stopped or self._gaps[index] > self.standings.epsilon / 2
        return Need(index, split, Goal.STEP if by_steps else Goal.FINISH)

    def _quick_enough(self, indices: Sequence[int], needs: Sequence[Need]) -> list[int]:
        """Leave out those whose fits take much longer than the best one's and the needed ones."""
        store = self.store
        seconds = store.work[:, 2] / store.ran.sum(axis=1).clip(1)
        usual = np.median(seconds[store.ran.any(axis=1)])
        timed = {int(np.nanargmin(self._gaps)), *(need.candidate for need in needs)}
        longest = _MOST_SLOWER * max(seconds[index] or usual for index in timed)
        return [index for index in indices if seconds[index] <= longest]

    def _refits(self, best_first: Sequence[int]) -> list[Need]:
        return [
            Need(index, 0, Goal.REFIT)
            for index in best_first[:_MOST_REFITS]
            if self._gaps[index] < self.standings.epsilon
            and self.store.final[index, self.plan.order[0]]
        ]

    def _further_steps(self, live: Sequence[int]) -> Iterator[Need]:
        """Train on those that may still beat the best by ε, the least far ahead first."""
        store = self.store
        now = self.standings
        ranked = []
        for index in live:
            gap = self._gaps[index]
            # The part of its interval that is for the splits that it has not run.
            for_splits = float(now.below[index]) - float(now.training_below[index])
            if not (math.isfinite(for_splits) and self._has_leader):
                for_splits = 0.0
            for split in np.flatnonzero(store.ran[index] & ~store.final[index]).tolist():
                accepted = store.latest[index][split]
                ahead = self.waiting.steps_after(accepted)
                last = ahead[-1].trial if ahead else accepted
                deficit = gap + last.loss - accepted.loss
                reach = last.below + last.margin / math.sqrt(store.ran[index].sum()) + for_splits
                may_win = gap == 0 or not cannot_win(deficit, reach, now.epsilon)
                if may_win and not last.final and len(ahead) < _MOST_STEPS_AHEAD:
                    rank = len(ahead), gap > 0, deficit - reach
                    ranked.append(
                        (rank, Need(candidate=index, split=split, goal=Goal.STEP, step=last.step))
                    )
        yield from (need for _, need in sorted(ranked))

    def _further_splits(self, index: int) -> Iterator[tuple[float, Need]]:
        """Rank a candidate's splits by how clearly those before them will have ruled it out.

        That is its gap plus ε, over its interval. After m of S splits, the interval is in
        proportion to √((S - m) / m).
        """
        now = self.standings
        gap = self._gaps[index]
        n_splits = len(self.plan.order)
        n_run = int(now.n_splits[index])
        has_interval = 0 < n_run < n_splits and 0 < now.below[index] < math.inf
        is_bounded = has_interval and self._has_leader and self.plan.alike
        width = now.epsilon or 1.0
        if is_bounded:
            width = now.below[index] / math.sqrt((n_splits - n_run) / n_run)
        n_unknown = 0
        for n_before, split in enumerate(self.plan.order):
            if not np.isnan(self._losses[index, split]):
                continue
            clarity = (gap + now.epsilon) / width * math.sqrt(n_before / (n_splits - n_before))
            # The splits before it that are not known yet can still move the gap.
            if is_bounded and gap > 0 and clarity > 1 + _MOST_SURPRISE * math.sqrt(n_unknown):
                return
            yield clarity, self._beginning(index, split)
            n_unknown += 1
