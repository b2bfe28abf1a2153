"""The scheduler: the trials that are needed next, as a function of the accepted ones.

Every candidate first runs one split, or takes one training step on it. The best becomes the leader
and runs all the splits, because rivals are measured against it. Then the first of these that
applies is done. The leader is improved, since a better or a more exact one prunes more. Rivals
whose training is too uncertain take a step. Rivals that are short of the stage's splits run more.
Estimates from the first steps on every split are refined. Last, the winner is finished.

A learning curve is bounded by that of a finished fit, so the best of each kind is finished first.
A rival that is stopped on one split, and is still in the race, is stopped likewise on the next. For
a fit that cannot pause, the first step on a split stands for its whole run to the cutoff.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sk_fcft._procedure.arrays import Floats, Mask
from sk_fcft._procedure.deficit import cannot_win
from sk_fcft._procedure.schedule import Stage, comparison_counts
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.cost import Cost, Steps
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Goal, Need

# Of the rivals that could still win, one in so many takes a step at once, and at least so many do.
_ONE_IN = 3
_LEAST_STEPPING = 3


@dataclass(frozen=True)
class Scheduler:
    """The policy at one comparison.

    Attributes
    ----------
    costs : sequence of Cost
        For each candidate, how it can be advanced. The members of a group have the same one.
    """

    store: TrialStore
    standings: Standings
    stage: Stage
    plan: Plan
    costs: Sequence[Cost]

    def needs(self) -> list[Need]:
        """List what must be known before the next comparison; nothing, once the stage is over."""
        needs = self._start() or self._race() or self._conclude()
        needs = self._rest_of_failed() + needs + self._free_with(needs)
        originals = (need._replace(candidate=self.store.original(need.candidate)) for need in needs)
        return list(dict.fromkeys(originals))

    def _start(self) -> list[Need]:
        """Run the first split of each candidate that has none."""
        order = self.plan.order
        needs = []
        for index in _indices(self.standings.n_splits == 0):
            count = self.plan.n_open_splits
            decline = self.store.declines.get(index)
            # If a fast path raised an error, rerun that split with the estimator's own `fit`. That
            # tells a bug in the fast path from a failing candidate.
            if decline is not None and decline.is_fault:
                count = max(count, order.index(decline.split) + 1)
            can_pause = self.plan.stops_early and self.costs[index].steps is not Steps.NONE
            goal = Goal.STEP if can_pause else Goal.FINISH
            needs += [Need(index, split, goal) for split in order[:count]]
        return needs

    def _race(self) -> list[Need]:
        """Bring the remaining candidates to the stage's tolerance, and to its number of splits."""
        now = self.standings
        if (leader := now.leader) is None:
            return []
        # If no rival can be ahead by more than the stage's resolution, they all can wait.
        if not self._is_last_stage and now.regret(leader) <= self.stage.resolution:
            return []
        if needs := self._finish_references():
            return needs
        if now.partial[leader]:
            return self._find_leader(leader)
        if (self._steps_first | self._short_of_splits).any():
            return self._improve_leader(leader) or self._train_rivals() or self._add_splits()
        return self._refine_estimates(leader)

    def _finish_references(self) -> list[Need]:
        """Finish the best fit of each kind that has no finished one yet, on the first split."""
        store = self.store
        first = self.plan.order[0]
        unfinished = _indices(self.standings.remaining & store.has_curve & ~store.final[:, first])
        best: dict[str, int] = {}
        for index in sorted(unfinished, key=lambda index: store.loss[index, first]):
            trial = store.latest[index].get(first)
            if trial and trial.outlook and trial.outlook.kind not in store.finished_by_kind:
                best.setdefault(trial.outlook.kind, index)
        return self._finish(best.values(), 1)

    def _find_leader(self, leader: int) -> list[Need]:
        """Train those that may still win on their first split. Then run all the leader's splits."""
        now = self.standings
        bounds = now.loss - now.training_below
        contenders = self._steps_first & self._contenders(bounds)
        needs = self._step_best_first(contenders, self._steps_first, bounds)
        return needs or self._run_splits(leader, len(self.plan.order))

    def _improve_leader(self, leader: int) -> list[Need]:
        """Finish a leader that is an estimate, or else a rival that is likely to replace it."""
        now = self.standings
        # Finishing the leader costs less than the whole fits of a rival that it could then prune.
        is_estimate = self._on_every_split[leader] and not now.final[leader]
        if is_estimate and (now.remaining & ~self._on_every_split).any():
            return self._complete(leader)
        # If a rival leads by over ε/2 on its splits, finish it first: a better leader prunes more.
        ahead = now.remaining & now.partial & ~self._steps_first
        ahead &= now.loss < now.loss[leader] - now.epsilon / 2
        if not ahead.any():
            return []
        best = int(np.where(ahead, now.loss, np.inf).argmin())
        return self._run_splits(best, len(self.plan.order))

    def _train_rivals(self) -> list[Need]:
        """Take a step with the candidates whose training is too uncertain for the stage."""
        now = self.standings
        if not self._steps_first.any():
            return []
        unfinished = now.remaining & ~now.final & ~self._splits_first
        return self._step_best_first(self._steps_first, unfinished, now.loss - now.below)

    def _add_splits(self) -> list[Need]:
        """Bring each rival that is short of the stage's splits to its next comparison."""
        now = self.standings
        # Watching a fit has its cost, which one that is level with the leader would not repay.
        trails = now.loss > now.loss[now.leader] + now.epsilon / 2
        by_steps = self._splits_first | (self.store.has_curve & (trails | ~now.final))
        counts = comparison_counts(len(self.plan.order))
        needs = []
        for index in _indices(self._short_of_splits):
            count = min(n_splits for n_splits in counts if n_splits > now.n_splits[index])
            add = self._begin_splits if by_steps[index] else self._run_splits
            needs += add(index, count)
        return needs

    def _refine_estimates(self, leader: int) -> list[Need]:
        """Once no split is left to add, take a step with the unsettled that step on every split.

        The leader goes alone until it has ended or lost the lead. Any winner must be trained to its
        end, and an exact score rules its rivals out sooner.
        """
        now = self.standings
        unsure = now.remaining & now.unsettled & self._on_every_split
        if not (self._has_all_splits and unsure.any()):
            return []
        goes_alone = self._on_every_split[leader] and not now.final[leader]
        return self._steps([leader] if goes_alone else _indices(unsure))

    def _conclude(self) -> list[Need]:
        """Finish training the winner on every split. If it gets worse, its rivals come back."""
        leader = self.standings.leader
        is_decided = self._is_last_stage or not self.standings.has_rivals
        if leader is None or not is_decided:
            return []
        if needs := self._complete(leader):
            return needs
        if self.store.latest[leader][self.plan.largest].needs_confirming:
            return [Need(leader, self.plan.largest, Goal.CONFIRM)]
        return []

    def _rest_of_failed(self) -> list[Need]:
        """Run the other splits of a failed candidate, for the table and for the warning."""
        return [
            Need(index, split, Goal.FINISH)
            for index in _indices(self.store.erred)
            for split in self.plan.order
            if not self.store.ran[index, split]
        ]

    def _free_with(self, needs: Iterable[Need]) -> list[Need]:
        """List the trials that cost next to nothing once `needs` are run."""
        store = self.store
        shared = {
            (self.costs[need.candidate], need.split, work): None
            for need in needs
            if need.goal is Goal.FINISH and (work := store.shared_work(need.candidate))
        }
        return [
            Need(index, split, Goal.FINISH)
            for cost, split, work in shared
            for index in cost.sizes
            if self.costs[index] is cost
            and not store.ran[index, split]
            and store.shared_work(index) == work
        ]

    @property
    def _has_all_splits(self) -> bool:
        """Whether the stage asks for every split."""
        return self.stage.n_splits in (0, len(self.plan.order))

    @property
    def _is_last_stage(self) -> bool:
        return self._has_all_splits and self.stage.resolution <= self.standings.epsilon

    @cached_property
    def _on_every_split(self) -> Mask:
        return np.array([cost.steps is Steps.ON_EVERY_SPLIT for cost in self.costs])

    @cached_property
    def _in_one_run(self) -> Mask:
        return np.array([cost.steps is Steps.IN_ONE_RUN for cost in self.costs])

    @cached_property
    def _splits_first(self) -> Mask:
        """Those for which a first step on another split costs less than going on."""
        now = self.standings
        deficit = now.loss - now.loss[now.leader]
        with np.errstate(invalid="ignore"):
            allowance = self.store.allowance.sum(axis=1) / now.n_splits
            for_splits = now.below - now.training_below + allowance
            loses_on_splits_run = cannot_win(deficit, now.training_below, now.epsilon)
            # As it stands, it is not ruled out on the splits that are left. More steps cannot help.
            is_too_close = ~(cannot_win(deficit, for_splits, now.epsilon) | np.isnan(for_splits))
        is_stopped = self.store.has_curve & loses_on_splits_run & is_too_close
        has_splits_left: Mask = (self._in_one_run | is_stopped) & now.partial & ~now.final
        return self._on_every_split | has_splits_left

    @cached_property
    def _steps_first(self) -> Mask:
        """The unsettled that need steps on the splits that they have begun, before any more."""
        return self.standings.remaining & self.standings.unsettled & ~self._splits_first

    @cached_property
    def _short_of_splits(self) -> Mask:
        now = self.standings
        return now.remaining & now.partial & (now.n_splits < self.stage.n_splits)

    def _contenders(self, bounds: Floats) -> Mask:
        """Mark the leader, and those whose optimistic bound beats it by more than ε."""
        now = self.standings
        contenders: Mask = bounds < now.loss[now.leader] - now.epsilon
        contenders[now.leader] = True
        return contenders

    def _run_splits(self, index: int, count: int) -> list[Need]:
        """Bring a candidate to `count` splits: with a first step on each, or else to its end."""
        if self._on_every_split[index]:
            return self._begin_splits(index, count)
        if count == len(self.plan.order):
            return self._complete(index)
        return self._finish([index], count)

    def _begin_splits(self, index: int, count: int) -> list[Need]:
        """Take a first step on each of the first `count` splits that a candidate has not begun."""
        new = (split for split in self.plan.order[:count] if not self.store.ran[index, split])
        return [Need(index, split, Goal.STEP) for split in new]

    def _complete(self, index: int) -> list[Need]:
        """Finish a candidate on every split, with the smaller ones that its fits score for free."""
        index = self.store.original(index)
        n_splits = len(self.plan.order)
        if not (needs := self._finish([index], n_splits)):
            return []
        cost = self.costs[index]
        free = [other for other in cost.smaller(index) if self.costs[other] is cost]
        return needs + self._finish(free, n_splits)

    def _finish(self, indices: Iterable[int], count: int) -> list[Need]:
        """Train candidates to their end on the first `count` splits."""
        return [
            Need(index, split, Goal.FINISH)
            for index in indices
            for split in self.plan.order[:count]
            if not self.store.final[index, split]
        ]

    def _step_best_first(self, asked: Mask, unfinished: Mask, bounds: Floats) -> list[Need]:
        """Take a step with the `asked` candidates, or first with the best of the `unfinished`.

        Of those that can train one at a time, the leader and the rivals with the best bounds go
        first. They need training whoever wins, and the rest may then need none.
        """
        now = self.standings
        is_packed = np.array([cost.steps is Steps.SIDE_BY_SIDE for cost in self.costs])
        alone = _indices(unfinished & self._contenders(bounds) & ~is_packed)
        rivals = sorted(set(alone) - {now.leader}, key=lambda i: (bounds[i], now.loss[i], i))
        first = rivals[: max(len(rivals) // _ONE_IN, _LEAST_STEPPING)]
        first += [index for index in alone if index == now.leader]
        others = _indices(asked & is_packed if first else asked)
        return self._steps(sorted(first + others))

    def _steps(self, indices: Iterable[int]) -> list[Need]:
        """Go on with the splits that each candidate has begun: for a step, if its fit can pause."""
        needs = []
        for index in indices:
            trials = [trial for _, trial in sorted(self.store.latest[index].items())]
            trials = [trial for trial in trials if not trial.final]
            if self.store.has_curve[index]:  # The others may have gone far enough already.
                trials = sorted(trials, key=lambda trial: -trial.below)[:1]
            needs += [
                Need(index, trial.split, Goal.FINISH)
                if self._in_one_run[index]
                else Need(candidate=index, split=trial.split, goal=Goal.STEP, step=trial.step)
                for trial in trials
            ]
        return needs


def unscored(store: TrialStore) -> list[Need]:
    """List the models that were left part of the way, and lack some of their scores."""
    return [
        Need(trial.candidate, trial.split, goal=Goal.SCORE, step=trial.step)
        for trial in store.trials()
        if trial.scores is None
        and trial.failure is None
        and store.original(trial.candidate) == trial.candidate
    ]


def _indices(mask: Mask) -> list[int]:
    return list(np.flatnonzero(mask).tolist())
