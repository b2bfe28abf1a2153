"""The scheduler: the trials that are needed next, as a function of the accepted ones."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sk_fcft._procedure.arrays import Floats, Mask
from sk_fcft._procedure.schedule import Stage, looks
from sk_fcft._search.plan import Plan
from sk_fcft._search.pruner import Standings
from sk_fcft._search.store import TrialStore
from sk_fcft._search.trial import Goal, Need


def needed(store: TrialStore, standings: Standings, stage: Stage, plan: Plan) -> list[Need]:
    """List what must be known before the next comparison; nothing, once the stage is over."""
    scheduler = _Scheduler(store, standings, stage, plan)
    # A candidate that failed still runs its other splits, for the table and for the warning.
    rest = scheduler.finish(_indices(store.erred), len(plan.order), only_new=True)
    needs = scheduler.start() or scheduler.race() or scheduler.conclude()
    return _distinct(store, rest + needs + _free_with(store, needs))


def _distinct(store: TrialStore, needs: Iterable[Need]) -> list[Need]:
    return list(dict.fromkeys(n._replace(candidate=store.original(n.candidate)) for n in needs))


def _free_with(store: TrialStore, needs: Iterable[Need]) -> list[Need]:
    """List the trials that cost next to nothing once `needs` are run."""
    jobs = {
        (store.groups[need.candidate], need.split, work): None
        for need in needs
        if need.goal is Goal.FINISH and (work := store.shared_work(need.candidate))
    }
    return [
        Need(index, split, Goal.FINISH)
        for group, split, work in jobs
        for index in group.members
        if store.groups[index] is group
        and not store.ran[index, split]
        and store.shared_work(index) == work
    ]


def unscored(store: TrialStore) -> list[Need]:
    """List the models that were left part of the way, and lack some of their scores."""
    return [
        Need(trial.candidate, trial.split, Goal.SCORE, trial.step)
        for own in store.latest
        for trial in own.values()
        if trial.scores is None
        and trial.failure is None
        and store.original(trial.candidate) == trial.candidate
    ]


@dataclass(frozen=True)
class _Scheduler:
    store: TrialStore
    standings: Standings
    stage: Stage
    plan: Plan

    def start(self) -> list[Need]:
        """Run the first split of each candidate that has none."""
        needs, order = [], self.plan.order
        for index in _indices(self.standings.n_splits == 0):
            count, decline = (
                1 if self.plan.skips_splits else len(order),
                self.store.declines.get(index),
            )
            if decline is not None and decline.is_fault:  # Whose fault it was shows on that split.
                count = max(count, order.index(decline.split) + 1)
            by_steps = self.plan.stops_early and self.store.groups[index].family.resumes
            needs += [Need(index, s, Goal.STEP if by_steps else Goal.FINISH) for s in order[:count]]
        return needs

    def race(self) -> list[Need]:
        """Bring the remaining candidates to the stage's tolerance, and to its number of splits."""
        now, leader = self.standings, self.standings.leader
        if leader is None:
            return []
        # Rivals that this stage cannot tell from the leader can wait for a later one.
        if not self._is_last and now.regret(leader) <= self.stage.resolution:
            return []
        n_splits, extrapolated = len(self.plan.order), self._extrapolated
        unsettled = now.remaining & now.unsettled & ~extrapolated
        if now.partial[leader]:
            # The first split is to find a leader that is worth all the others.
            bounds = now.loss - now.training_below
            contenders = unsettled & self._contenders(bounds)
            return self._step(contenders, unsettled, bounds) or self._run(leader, n_splits)
        short = now.remaining & now.partial & (now.n_splits < self.stage.n_splits)
        if not (short | unsettled).any():
            return self._refine(leader) if self.stage.n_splits in (0, n_splits) else []
        # Whole fits of a rival cost more than it does to make the leader's score exact.
        if extrapolated[leader] and not now.final[leader] and (~extrapolated & now.remaining).any():
            return self._complete(leader)
        # A rival that is well ahead on its splits would be the better one to measure by.
        ahead = now.remaining & now.partial & ~unsettled
        ahead &= now.loss < now.loss[leader] - now.epsilon / 2
        if ahead.any():
            return self._run(int(np.where(ahead, now.loss, np.inf).argmin()), n_splits)
        if unsettled.any():
            unfinished = now.remaining & ~now.final & ~extrapolated
            return self._step(unsettled, unfinished, now.loss - now.below)
        counts = looks(n_splits)
        return [
            need
            for index in _indices(short)
            for need in self._run(index, min(n for n in counts if n > now.n_splits[index]))
        ]

    def conclude(self) -> list[Need]:
        """Make a leader that has won fit to be handed back. If it fades, its rivals come back."""
        leader, split = self.standings.leader, self.plan.largest
        if leader is None or not (self._is_last or self.standings.remaining.sum() == 1):
            return []
        if needs := self._complete(leader):
            return needs
        return [Need(leader, split, Goal.CONFIRM)] * self.store.latest[leader][
            split
        ].needs_confirming

    def finish(self, indices: Iterable[int], count: int, *, only_new: bool = False) -> list[Need]:
        """Train candidates to their end on the first `count` splits."""
        return [
            Need(index, split, Goal.FINISH)
            for index in indices
            for split in self.plan.order[:count]
            if (trial := self.store.latest[index].get(split)) is None
            or not (only_new or trial.final or trial.finished_to <= self.standings.epsilon)
        ]

    @property
    def _is_last(self) -> bool:
        is_finest = self.stage.resolution <= self.standings.epsilon
        return is_finest and self.stage.n_splits in (0, len(self.plan.order))

    @cached_property
    def _extrapolated(self) -> Mask:
        return np.array([group.family.extrapolates for group in self.store.groups.values()])

    def _run(self, index: int, count: int) -> list[Need]:
        """Bring a candidate to `count` splits: with a first step on each, or else to its end."""
        if self._extrapolated[index]:
            new = (split for split in self.plan.order[:count] if not self.store.ran[index, split])
            return [Need(index, split, Goal.STEP) for split in new]
        return (
            self._complete(index) if count == len(self.plan.order) else self.finish([index], count)
        )

    def _refine(self, leader: int) -> list[Need]:
        """Take extrapolated candidates a step further.

        The leader goes alone until it has ended or lost the lead. Any winner must be trained to its
        end, and an exact score rules its rivals out sooner.
        """
        now = self.standings
        unsure = now.remaining & now.unsettled & self._extrapolated
        if not unsure.any():
            return []
        return self._steps(
            [leader] if not now.final[leader] and self._extrapolated[leader] else _indices(unsure)
        )

    def _complete(self, index: int) -> list[Need]:
        """Finish a candidate on every split, with those that its fits score for free."""
        index, count = self.store.original(index), len(self.plan.order)
        if not (needs := self.finish([index], count)):
            return []
        group = self.store.groups[index]
        free = [other for other in group.smaller(index) if self.store.groups[other] is group]
        return needs + self.finish(free, count)

    def _contenders(self, bounds: Floats) -> Mask:
        """Mark the leader, and those whose optimistic bound beats it by more than ε."""
        now = self.standings
        contenders: Mask = bounds < now.loss[now.leader] - now.epsilon
        contenders[now.leader] = True
        return contenders

    def _step(self, asked: Mask, unfinished: Mask, bounds: Floats) -> list[Need]:
        """Train some candidates a little further on the splits that they have begun.

        Of those that can train one at a time, the leader and the rivals with the best bounds go
        first. They need training whoever wins, and the rest may then need none.
        """
        now, groups = self.standings, self.store.groups
        alone = [
            i
            for i in _indices(unfinished & self._contenders(bounds))
            if groups[i].family.is_separable
        ]
        rivals = sorted(set(alone) - {now.leader}, key=lambda i: (bounds[i], now.loss[i], i))
        first = rivals[: max(len(rivals) // 3, 3)] + [i for i in alone if i == now.leader]
        others = [i for i in _indices(asked) if not (first and groups[i].family.is_separable)]
        return self._steps(sorted(first + others))

    def _steps(self, indices: Iterable[int]) -> list[Need]:
        return [
            Need(index, split, Goal.STEP, trial.step)
            for index in indices
            for split, trial in sorted(self.store.latest[index].items())
            if not trial.final
        ]


def _indices(mask: Mask) -> list[int]:
    return list(np.flatnonzero(mask).tolist())
