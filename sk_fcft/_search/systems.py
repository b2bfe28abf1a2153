"""The candidates as systems of the stage loop. A candidate is its models on all the splits."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sk_fcft._families.interface import Order, Report
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.schedule import Stage
from sk_fcft._procedure.systems import OutOfBudgetError, Progress, Reports
from sk_fcft._search.plan import Job, Plan
from sk_fcft._search.workers import Spell, Workers


@dataclass
class Tally:
    """A candidate's latest report on one split, and the time that it has taken there."""

    report: Report | None = None
    fit_seconds: float = 0.0
    score_seconds: float = 0.0

    def add(self, report: Report) -> None:
        """Take in a spell."""
        self.report = report
        self.fit_seconds += report.progress.seconds - report.score_seconds
        self.score_seconds += report.score_seconds


@dataclass
class CandidateSystems:
    """Sends candidates to train, and merges what they report on their splits.

    Attributes
    ----------
    raise_errors : bool
        Let a candidate's exception end the run.
    finish_all : bool
        Train every candidate to its end at once, so that nothing is saved by pruning.
    tallies : dict
        For each candidate, a `Tally` per split.
    """

    plan: Plan
    workers: Workers
    race: Race
    epsilon: float
    deadline: float
    raise_errors: bool
    finish_all: bool
    tallies: dict[int, list[Tally]] = field(init=False)

    def __post_init__(self) -> None:
        task = self.plan.task
        self.tallies = {i: [Tally() for _ in task.splits] for i in range(len(task.candidates))}

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Give one more spell to each candidate whose turn it is."""
        leader = self.race.leader
        if leader is None or not indices:
            return self._run(Order(indices, finish=self.finish_all))
        others = [index for index in indices if not self._is_incremental(index)]
        return self._run(Order(sorted(others + self._next_in_line(indices, leader))))

    def _next_in_line(self, asked: Sequence[int], leader: int) -> list[int]:
        """Pick the incremental candidates to train: the leader, and its most hopeful rivals.

        These need training whoever wins, be it for this stage or a later one. They may raise the
        bar so far that the rest need none.
        """
        race, hopes = self.race, self.race.loss - self.race.below
        unfinished = [
            index
            for index in np.flatnonzero(race.remaining & ~race.final).tolist()
            if self._is_incremental(index)
        ]
        threats = [
            i for i in unfinished if i != leader and hopes[i] < race.loss[leader] - self.epsilon
        ]
        threats.sort(key=lambda index: (hopes[index], race.loss[index]))
        chosen = threats[: max(len(threats) // 3, 3)] + [leader] * (leader in unfinished)
        return chosen or [index for index in unfinished if index in asked]

    def _is_incremental(self, index: int) -> bool:
        return self.plan.seats[index][0].job.trainer.solver == "partial_fit"

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Train the candidates until they are fit to be handed back."""
        return self._run(Order(indices, finish=True))

    def _run(self, order: Order) -> Iterator[tuple[int, Progress]]:
        failures = self.plan.failures
        for index in order.indices:
            if index in failures:
                yield index, _failure(failures[index])
        spells = self._spells(replace(order, deadline=self.deadline))
        waiting: dict[int, int] = defaultdict(int)
        for _, own in spells:
            for index in own.indices:
                waiting[index] += 1
        fresh: dict[int, list[Progress]] = defaultdict(list)
        # However short the time, one candidate is trained, so that there is a model to hand back.
        n_certain = len(self.plan.task.splits) if np.isnan(self.race.loss).all() else 0
        for (job, own), outcome in self.workers.run(spells, n_certain):
            if isinstance(outcome, Exception):
                if self.raise_errors:
                    raise outcome
                for index in [index for index in own.indices if index not in failures]:
                    failures[index] = outcome
                    yield index, _failure(outcome)
                continue
            for index, report in outcome.items():
                self.tallies[index][job.split].add(report)
                fresh[index].append(report.progress)
                if len(fresh[index]) == waiting[index] and index not in failures:
                    yield index, self._merged(index, fresh[index])
        if spells and time.time() > self.deadline:
            raise OutOfBudgetError

    def _spells(self, order: Order) -> list[Spell]:
        members: dict[Job, list[int]] = defaultdict(list)
        for index in order.indices:
            if index in self.plan.failures:
                continue
            for seat, tally in zip(self.plan.seats[index], self.tallies[index], strict=True):
                if tally.report is None or not tally.report.progress.final:
                    members[seat.job].append(index)
        return [(job, replace(order, indices=indices)) for job, indices in members.items()]

    def _merged(self, index: int, fresh: list[Progress]) -> Progress:
        latest = [tally.report.progress for tally in self.tallies[index] if tally.report]
        loss, below, above = np.mean([(p.loss, p.below, p.above) for p in latest], axis=0)
        return Progress(
            loss,
            below,
            above,
            all(progress.final for progress in latest),
            sum(progress.n_train_samples for progress in fresh),
            sum(progress.n_validation_samples for progress in fresh),
            sum(progress.seconds for progress in fresh),
        )


def _failure(error: Exception) -> Progress:
    return Progress(failure=f"{type(error).__name__}: {error}")
