"""Divide the needs of one comparison into turns, so that fits which cannot pause run in turn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sk_fcft._execution.cutoff import Cutoff
from sk_fcft._execution.dispatcher import Dispatcher
from sk_fcft._execution.references import References
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Goal, Need, Trial


@dataclass(frozen=True)
class Turn:
    """Needs that are met at once.

    Attributes
    ----------
    later : sequence of Need
        Those of the turns to come, on which idle workers start.
    references : References
        What bounds its trials.
    accepted : list of Trial
        The search adds each trial that it has put into the store.
    """

    needs: Sequence[Need]
    later: Sequence[Need]
    references: References
    accepted: list[Trial] = field(default_factory=list)


@dataclass(frozen=True)
class Turns:
    """The order of the work at one comparison.

    A step of a fit that cannot pause stands for its run up to the cutoff. These runs come last and
    in turn, so that each is held against the best fit before it.
    """

    store: TrialStore
    dispatcher: Dispatcher
    plan: Plan
    epsilon: float

    def of(self, needs: Sequence[Need]) -> Iterator[Turn]:
        """Yield each turn once the trials of the one before are in the store."""
        steps = [need for need in needs if self._is_run(need)]
        others = [need for need in needs if not self._is_run(need)]
        looks = [need._replace(goal=Goal.LOOK) for need in steps if self._needs_look(need)]
        later = [] if looks else _joined(self._in_turn(steps))
        references = References.of(self.store, self.plan, (need.split for need in needs))
        yield Turn(others + looks, later, references)

        # A look can end a fit, or leave its candidate to its own `fit`.
        runs = self._in_turn([n for n in steps if self._is_run(n) and not self._has_ended(n)])
        for place, run in enumerate(runs):
            yield from self._up_to_cutoff(run, later=_joined(runs[place + 1 :]))

    def _is_run(self, need: Need) -> bool:
        return need.goal is Goal.STEP and self.dispatcher.groups[need.candidate].is_one_run

    def _has_ended(self, need: Need) -> bool:
        return bool(self.store.final[need.candidate, need.split])

    def _needs_look(self, need: Need) -> bool:
        has_rivals = len(self.store.latest) > 1
        is_first = need.split == self.plan.order[0]
        return has_rivals and is_first and self.dispatcher.groups[need.candidate].cost.looks_first

    def _in_turn(self, steps: Sequence[Need]) -> list[tuple[Need, ...]]:
        """Return the needs of each fit. Those that have had a look come last, the best first."""

        def loss_at_look(run: Sequence[Need]) -> float:
            look = self.store.latest[run[0].candidate].get(run[0].split)
            return -math.inf if look is None else look.loss

        return sorted(self.dispatcher.in_running_order(steps), key=loss_at_look)

    def _up_to_cutoff(self, needs: Sequence[Need], later: Sequence[Need]) -> Iterator[Turn]:
        """Yield the steps of one fit, until it has ended or all its candidates are ruled out."""
        split = needs[0].split
        cutoff = Cutoff.of(self.store, needs, self.plan, self.epsilon)
        references = References() if cutoff is None else cutoff.references
        while needs:
            yield (turn := Turn(needs, later, references))
            going = [trial for trial in turn.accepted if not trial.final]
            if cutoff is not None and all(map(cutoff.stops, going)):
                return
            needs = [Need(trial.candidate, split, Goal.STEP, step=trial.step) for trial in going]


def _joined(runs: Sequence[Sequence[Need]]) -> list[Need]:
    return [need for run in runs for need in run]
