"""The candidates as systems of the stage loop: which of them runs next, and on which split."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sk_fcft._families.interface import Order
from sk_fcft._procedure.arrays import Indices
from sk_fcft._procedure.comparison import ExactComparison
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.schedule import Stage, looks
from sk_fcft._procedure.systems import OutOfBudgetError, Progress, Reports
from sk_fcft._search.board import Board
from sk_fcft._search.standing import Standings
from sk_fcft._search.task import Task
from sk_fcft._search.trainers import Trainers, Wishes


@dataclass
class Search:
    """Decides the work of each round, from the standings alone: never from a clock or a worker.

    Attributes
    ----------
    epsilon : float
        The tolerance that is worked to.
    significance : float
        The probability of failure that is allowed to the families.
    all_splits, finish_all : bool
        Run every split at once; train every candidate to its end at once.
    """

    task: Task
    board: Board
    race: Race
    trainers: Trainers
    standings: Standings
    epsilon: float
    significance: float
    deadline: float
    all_splits: bool
    finish_all: bool

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Give a spell, or more splits, to each candidate whose turn it is."""
        race, leader = self.race, self.race.leader
        if leader is None or not indices:
            first = self._splits(self.task.n_splits if self.all_splits else 1)
            return self._run(dict.fromkeys(indices, first), finish=self.finish_all)
        if race.partial[leader]:
            # The first split is to find a leader that is worth all the others.
            contenders = self._contenders(leader)
            return self._resume(contenders) if contenders else self.finish([leader], stage)
        if (challenger := self._challenger(leader)) is not None:
            return self.finish([challenger], stage)
        unsettled = [index for index in indices if race.unsettled[index]]
        if unsettled:
            return self._resume(self._next_in_line(unsettled, leader))
        counts = looks(self.task.n_splits)
        following = {i: min(count for count in counts if count > race.n_splits[i]) for i in indices}
        return self._run({i: self._left(i, count) for i, count in following.items()}, finish=True)

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Train the candidates on every split, until they are fit to be handed back."""
        n_splits = self.task.n_splits
        wishes = {index: self._left(index, n_splits) for index in indices}
        for smaller in (each for i in indices if wishes[i] for each in self._smaller(i)):
            if left := self._left(smaller, n_splits):
                wishes[smaller] = left
                if not self.race.remaining[smaller]:
                    self.race.restore(smaller, "the fits of a larger size score it for free")
        return self._run(wishes, finish=True)

    @property
    def comparison(self) -> ExactComparison:
        """The pruning rule, at the tolerance that is worked to."""
        return ExactComparison(self.epsilon, self._break_tie)

    def measure(self) -> None:
        """Measure the candidates that have splits left against the best that has none."""
        self.comparison.rank(self.race)
        for index in np.flatnonzero(self.race.partial & ~self.race.failed).tolist():
            self.race.revise(index, self.standings.of(index, self.race.leader))

    def stop(self) -> None:
        """Settle on a leader, when the race has been cut short."""
        self.measure()
        while (leader := self.race.leader) is not None:
            works = list(self.trainers.catch_up(leader))
            if not works:
                break
            for work in works:
                self.race.record(leader, self._with_work(leader, work))
            self.measure()

    def _break_tie(self, tied: Indices) -> int:
        """Let the family of the best of the tied candidates pick; of one model, its least size."""
        family = self.trainers.groups[int(tied[0])].family
        own = [index for index in tied.tolist() if self.trainers.groups[index].family is family]
        picked = family.break_tie({index: self.task.candidates[index] for index in own})
        return next((index for index in self._smaller(picked) if index in own), picked)

    def _smaller(self, index: int) -> list[int]:
        """List the candidates that are the first members of this one, the smallest first."""
        group, groups = self.trainers.groups[index], self.trainers.groups
        sizes = {i: group.family.size(self.task.candidates[i]) for i in group.members}
        smaller = [i for i in sizes if sizes[i] < sizes[index] and groups[i] == group]
        return sorted(smaller, key=sizes.__getitem__)

    def _contenders(self, leader: int) -> list[int]:
        """Pick who is to train on, going by the first split alone."""
        unsettled = np.flatnonzero(self.race.remaining & self.race.unsettled).tolist()
        hopes = {i: self.race.loss[i] - self.board.optimization_error(i)[0] for i in unsettled}
        bar = self.race.loss[leader] - self.epsilon
        threats = [index for index in unsettled if hopes[index] < bar or index == leader]
        return self._in_turn(threats, leader, hopes, bar)

    def _next_in_line(self, asked: list[int], leader: int) -> list[int]:
        race = self.race
        unfinished = np.flatnonzero(race.remaining & ~race.final).tolist()
        hopes = {index: race.loss[index] - race.below[index] for index in unfinished}
        return self._in_turn(asked, leader, hopes, race.loss[leader] - self.epsilon)

    def _in_turn(
        self, asked: list[int], leader: int, hopes: dict[int, float], bar: float
    ) -> list[int]:
        """Of the candidates that take turns, pick the leader and its most hopeful rivals.

        These need training whoever wins, be it for this stage or a later one. They may raise the
        bar so far that the rest need none.
        """
        taking_turns = {i for i in hopes if self.trainers.groups[i].family.takes_turns}
        threats = [i for i in taking_turns if i != leader and hopes[i] < bar]
        threats.sort(key=lambda index: (hopes[index], self.race.loss[index], index))
        chosen = threats[: max(len(threats) // 3, 3)] + [leader] * (leader in taking_turns)
        others = [index for index in asked if index not in taking_turns]
        return sorted(others + (chosen or [index for index in asked if index in taking_turns]))

    def _bars(self) -> dict[int, float]:
        """Give the loss on the first split that each rival must be able to beat, to train on.

        The most hopeful come first. This is a guess, which decides only what is trained ahead.
        """
        race, leader = self.race, self.race.leader
        if leader is None or not self.trainers.trains_ahead:
            return {}
        bar = self.board.losses[leader, self.standings.order[0]] - self.epsilon
        bars, unfinished = {leader: math.inf}, np.flatnonzero(race.remaining & ~race.final).tolist()
        below = {index: float(self.board.optimization_error(index)[0]) for index in unfinished}
        for index in sorted(unfinished, key=lambda index: race.loss[index] - below[index]):
            # Once the leader has run every split, those that a rival has not run give it room.
            has_room = not race.partial[leader] and race.below[index] > below[index]
            bars.setdefault(index, bar + (race.below[index] - below[index] if has_room else 0))
        return bars

    def _challenger(self, leader: int) -> int | None:
        """Find a rival so far ahead on its splits that it would be the better one to measure by."""
        race = self.race
        ahead = race.remaining & race.partial & ~race.unsettled
        ahead &= race.loss < race.loss[leader] - self.epsilon / 2
        return int(np.where(ahead, race.loss, np.inf).argmin()) if ahead.any() else None

    def _splits(self, count: int) -> list[int]:
        return self.standings.order[:count]

    def _left(self, index: int, count: int) -> list[int]:
        """List those of the first `count` splits on which a candidate has training left."""
        results = self.board.results[index]
        return [
            s
            for s in self._splits(count)
            if not (s in results and results[s].report.progress.final)
        ]

    def _resume(self, indices: Sequence[int]) -> Reports:
        return self._run({i: self._left(i, self.race.n_splits[i]) for i in indices}, finish=False)

    def _run(self, wishes: Wishes, *, finish: bool) -> Iterator[tuple[int, Progress]]:
        order = Order([], self.epsilon, self.significance, finish, self.deadline)
        worked = any(wishes.values())
        while any(wishes.values()):
            for index, work in self.trainers.train(wishes, order, {} if finish else self._bars()):
                if not self.board.results[index]:  # It is starting again, the plain way.
                    self.race.loss[index] = np.nan
                yield index, self._with_work(index, work)
            # A candidate that failed still runs its other splits, for the table and the warning.
            failed = () if order.out_of_time() else self.board.failures
            wishes = {i: sorted({*self.standings.order} - {*self.board.results[i]}) for i in failed}
        self.measure()
        if worked and time.time() > self.deadline:
            raise OutOfBudgetError

    def _with_work(self, index: int, work: Progress) -> Progress:
        return replace(
            self.standings.of(index, self.race.leader, bounded=False),
            n_train_samples=work.n_train_samples,
            n_validation_samples=work.n_validation_samples,
            seconds=work.seconds,
        )
