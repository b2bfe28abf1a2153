"""Turn the wish to train candidates on splits into spells, and their results into the board."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sk_fcft._families import plain_group
from sk_fcft._families.interface import Group, Order
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.systems import Progress
from sk_fcft._search.ahead import is_hopeful
from sk_fcft._search.backlog import Backlog
from sk_fcft._search.board import Board
from sk_fcft._search.callbacks import Watcher
from sk_fcft._search.result import Result, is_unscored
from sk_fcft._search.spell import Spell, run_spell
from sk_fcft._search.task import Task
from sk_fcft._search.workers import Workers

# For each candidate, the splits on which it is to be trained.
Wishes = Mapping[int, Sequence[int]]


class Trainers:
    """The groups, and the state of each on the splits where it has training left.

    `n_folds` is how many splits a group may be training on at once.

    Attributes
    ----------
    groups : dict
        Each candidate's group.
    trains_ahead : bool
        Whether there are workers to keep busy, and no callbacks that follow each spell.
    """

    def __init__(
        self,
        task: Task,
        groups: Sequence[Group],
        board: Board,
        race: Race,
        workers: Workers,
        watcher: Watcher | None,
        n_folds: int,
    ) -> None:
        self._task, self._board, self._race = task, board, race
        self._workers, self._watcher, self._n_folds = workers, watcher, n_folds
        self.groups = {index: group for group in groups for index in group.members}
        self._open: dict[tuple[Group, int], Spell] = {}
        self._backlog = Backlog(board)
        self.trains_ahead = workers.size > 1 and watcher is None

    def train(
        self, wishes: Wishes, order: Order, bars: Mapping[int, float]
    ) -> Iterator[tuple[int, Progress]]:
        """Run a spell of each group on each split, and give each candidate's work as it comes in.

        A candidate on which a shortcut fails starts again the plain way, on the same splits.
        Workers with time to spare train those in `bars` ahead, the first ones first.
        """
        while wishes:
            again: dict[int, list[int]] = {}
            for index, split, result in self._results(wishes, order, bars):
                if index in again:
                    continue
                if result.report.progress.failure and self.groups[index].family.is_shortcut:
                    again[index] = sorted({*wishes[index], *self._board.results[index]})
                    self.groups[index] = plain_group(index)
                    self._board.forget(index)
                    self._backlog.forget(index)
                    yield index, Progress(seconds=result.report.progress.seconds)
                else:
                    self._board.add(index, split, result, self._race.leader)
                    yield index, result.report.progress
                del result  # Its model is not to outlive the next fit.
            wishes = again

    def catch_up(self, index: int) -> Iterator[Progress]:
        """Take in what a candidate has been trained ahead, so that its model is as reported."""
        for split in list(self._board.results[index]):
            for result in self._backlog.take(index, split, every=True):
                if not result.report.progress.failure:
                    self._board.add(index, split, result, self._race.leader)
                    yield result.report.progress

    def score_unfinished(self, epsilon: float) -> None:
        """Get the remaining scores of the candidates that were left part of the way."""
        scored, wishes = [], defaultdict(list)
        for index, results in enumerate(self._board.results):
            for split, result in results.items():
                if result.if_pruned is not None:
                    scored.append((index, split, result.if_pruned))
                elif result.scores is None and is_unscored(self._task, index, result.report):
                    wishes[index].append(split)
        for spell in self._workers.run(self._as_they_stand(wishes, epsilon), 0):
            scored += [(i, spell.split, replace(r, model=None)) for i, r in spell.results.items()]
        for index, split, result in scored:
            if result.scores is not None:
                self._board.add(index, split, result, None)

    def model(self, index: int, epsilon: float) -> Any:
        """Give a candidate's model of its largest split: as it stands, or else trained again."""
        split, model = self._board.largest_split(index), None
        spell = Spell(self.groups[index], split, Order([index], epsilon, finish=True))
        if not self._board.results[index][split].report.progress.final:
            (spell,) = self._as_they_stand({index: [split]}, epsilon)
        while model is None:
            done = run_spell(self._task, spell)
            result = done.results[index]
            if result.report.progress.failure is not None:
                raise ValueError(
                    f"The winner failed a second fit. {result.report.progress.failure}"
                )
            model = result.model
            spell = replace(done, known={index: result.report})
        return model

    def _results(
        self, wishes: Wishes, order: Order, bars: Mapping[int, float]
    ) -> Iterator[tuple[int, int, Result]]:
        """Give the results that were made ahead, and then those of new spells."""
        missing = defaultdict(list)
        for index, splits in wishes.items():
            for split in splits:
                ready = self._backlog.take(index, split, every=order.finish)
                yield from ((index, split, result) for result in ready)
                if not ready or (order.finish and is_hopeful(ready[-1].report, math.inf)):
                    missing[index].append(split)
        # However short the time, one spell is run, so that there is a model to hand back.
        n_certain = 0 if any(self._has_score(i) for i in self.groups) else 1
        spells = self._spells(missing, order)
        if self.trains_ahead and not order.finish:
            spells = self._backlog.fill(spells, self._open, bars, self._workers.size)
        for spell in self._workers.run(spells, n_certain):
            for index in list(spell.results):
                if self.groups[index] == spell.group:
                    if spell.split in missing.get(index, ()):
                        yield index, spell.split, spell.results.pop(index)
                    self._backlog.add(index, spell)
            self._store(replace(spell, results={}, later={}, leeway=None, is_spare=False))

    def _has_score(self, index: int) -> bool:
        return bool(self._board.results[index]) and index not in self._board.failures

    def _spells(self, wishes: Wishes, order: Order, *, watched: bool = True) -> list[Spell]:
        members: dict[tuple[Group, int], list[int]] = defaultdict(list)
        for index, splits in wishes.items():
            for split in splits:
                members[self.groups[index], split].append(index)
        spells = []
        for group, split in sorted(members, key=self._turn):
            spell = self._open.get((group, split)) or Spell(
                group, split, order, n_folds=self._n_folds
            )
            indices, watcher = members[group, split], self._watcher if watched else None
            spells.append(
                replace(
                    spell,
                    order=replace(order, indices=indices, hints=self._hints(indices, split)),
                    watcher=watcher and watcher.within("candidate-split-evaluation"),
                    results={},
                )
            )
        return spells

    def _hints(self, indices: Sequence[int], split: int) -> dict[int, Any]:
        results = self._board.results
        new = [index for index in indices if results[index] and split not in results[index]]
        hints = {index: next(iter(results[index].values())).report.hint for index in new}
        return {index: hint for index, hint in hints.items() if hint is not None}

    def _turn(self, key: tuple[Group, int]) -> tuple[Any, ...]:
        """Put spells that share a Pipeline prefix side by side, so it need not be kept long."""
        group, split = key
        steps = self._task.candidates[group.members[0]].steps
        shared = [step.prefix for step in steps if step.prefix in self._task.kept]
        return split, shared, group.members[0]

    def _as_they_stand(self, wishes: Wishes, epsilon: float) -> list[Spell]:
        spells = self._spells(wishes, Order([], epsilon), watched=False)
        for spell in spells:
            reports = {i: self._board.results[i][spell.split].report for i in spell.order.indices}
            spell.known = {index: report.without_work() for index, report in reports.items()}
        return spells

    def _store(self, spell: Spell) -> None:
        """Keep a trainer for as long as one of its candidates may come back to it."""
        results = [
            self._board.results[index].get(spell.split)
            for index in spell.group.members
            if self.groups[index] == spell.group
        ]
        if spell.trainer and any(each and not each.report.progress.final for each in results):
            self._open[spell.group, spell.split] = spell
        else:
            self._open.pop((spell.group, spell.split), None)
