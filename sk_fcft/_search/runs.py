"""Take the fits that cannot pause through their steps, one fit after the other."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sk_fcft._execution.cutoff import Cutoff
from sk_fcft._execution.dispatcher import Dispatcher
from sk_fcft._execution.references import References
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Goal, Need, Trial


@dataclass(frozen=True)
class Runs:
    """Meets the scheduler's needs at one comparison.

    A step of a fit that cannot pause stands for its run up to the cutoff. These runs come last and
    in turn, so that each is held against the best fit before it.

    Attributes
    ----------
    obtain : callable
        ``obtain(needs, later, references)`` bounds the trials of `needs` by `references`, accepts
        them, and gives them. Idle workers start on the needs in `later`.
    """

    store: TrialStore
    dispatcher: Dispatcher
    plan: Plan
    epsilon: float
    obtain: Callable[[Sequence[Need], Sequence[Need], References], list[Trial]]

    def meet(self, needs: Sequence[Need]) -> None:
        """Put the trials of these needs into the store."""
        steps = [need for need in needs if self._is_run(need)]
        others = [need for need in needs if not self._is_run(need)]
        looks = [need._replace(goal=Goal.LOOK) for need in steps if self._needs_look(need)]
        later = [] if looks else _joined(self._in_turn(steps))
        self.obtain(others + looks, later, References.of(self.store, self.plan, self.epsilon))

        # A look can end a fit, or leave its candidate to its own `fit`.
        runs = self._in_turn([n for n in steps if self._is_run(n) and not self._has_ended(n)])
        for place, run in enumerate(runs):
            self._run_to_cutoff(run, later=_joined(runs[place + 1 :]))

    def _is_run(self, need: Need) -> bool:
        return need.goal is Goal.STEP and self.dispatcher.groups[need.candidate].is_one_run

    def _has_ended(self, need: Need) -> bool:
        return bool(self.store.final[need.candidate, need.split])

    def _needs_look(self, need: Need) -> bool:
        has_rivals = len(self.store.latest) > 1
        is_first = need.split == self.plan.order[0]
        return has_rivals and is_first and self.dispatcher.groups[need.candidate].family.looks_first

    def _in_turn(self, steps: Sequence[Need]) -> list[tuple[Need, ...]]:
        """Give the needs of each fit. Those that have had a look come last, the best first."""

        def loss_at_look(run: Sequence[Need]) -> float:
            look = self.store.latest[run[0].candidate].get(run[0].split)
            return -math.inf if look is None else look.loss

        return sorted(self.dispatcher.in_running_order(steps), key=loss_at_look)

    def _run_to_cutoff(self, needs: Sequence[Need], later: Sequence[Need]) -> None:
        """Accept the steps of one fit, until it has ended or all its candidates are ruled out."""
        split = needs[0].split
        cutoff = Cutoff.of(self.store, needs, self.plan, self.epsilon)
        references = References() if cutoff is None else cutoff.references
        while needs:
            going = [trial for trial in self.obtain(needs, later, references) if not trial.final]
            if cutoff is not None and all(map(cutoff.stops, going)):
                return
            needs = [Need(trial.candidate, split, Goal.STEP, step=trial.step) for trial in going]


def _joined(runs: Sequence[Sequence[Need]]) -> list[Need]:
    return [need for run in runs for need in run]
