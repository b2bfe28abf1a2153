"""The streamed search: train in one order of batches, prune on the way, and then validate."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from sk_fcft._bounds.new_data import Gap
from sk_fcft._data.settings import Settings
from sk_fcft._execution.callbacks import CallbackTask
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._execution.task import Task
from sk_fcft._families.learner import Learner
from sk_fcft._procedure.progress import Bar
from sk_fcft._procedure.schedule import Stage
from sk_fcft._scoring.tolerance import Tolerance
from sk_fcft._search.base import BaseSearch, OutOfTimeError, unscreened_note
from sk_fcft._stream.batches import Batches
from sk_fcft._stream.estimators import is_screened
from sk_fcft._stream.jobs import Result
from sk_fcft._stream.pruner import StreamPruner
from sk_fcft._stream.runs import Run
from sk_fcft._stream.trainer import Trainer
from sk_fcft._trials.plan import Plan

# Batches differ, so a curve must span this many before it shows how much that moves it.
_LEAST_STEPS = 3
_SOLVER = "streamed"


class StreamedSearch(BaseSearch):
    """A search whose rows stay on Dask's workers.

    A pruned candidate's bound is held against the winner's final score on the validation batches.
    If it does not hold there, the candidate comes back and its training is at least doubled.

    Parameters
    ----------
    n_rows : (int, int or None)
        The rows of X, and of `X_val` if that validates.
    """

    def __init__(
        self,
        task: Task,
        batches: Batches,
        learners: Sequence[Learner],
        *,
        n_rows: tuple[int, int | None],
        settings: Settings,
        started: float,
        file: TrialFile | None,
        callbacks: CallbackTask | None,
    ) -> None:
        deadline = started + (settings.max_time or math.inf)
        plan = Plan([0], skips_splits=False, deadline=deadline)
        firsts = [
            index for index, candidate in task.candidates.items() if candidate.repeats is None
        ]
        super().__init__(task, settings, plan)
        self._batches = batches
        self._n_rows = n_rows
        self._firsts = firsts
        self._trainer = Trainer(task, batches, learners, file=file)
        self._first_pass: dict[int, int] = {}

    def __exit__(self, *exception: Any) -> None:
        self._trainer.close()

    def run(self) -> None:
        baseline = self._trainer.start()
        task = self.task
        batches = self._batches
        self.tolerance = Tolerance.of(self._settings.epsilon, baseline)
        self._runs = {
            index: Run.start(task.candidates[index], task.scoring, self._settings.solver)
            for index in self._firsts
        }
        self._pruner = StreamPruner(self._runs, self.store, batches, settings=self._settings)
        self._compare(1)
        total = batches.n_steps + len(batches.validation)
        with closing(Bar(self.names, self._settings.verbose, total)) as self._bar:
            try:
                self._train()
                while self._validate():
                    self._train()
            except (OutOfTimeError, KeyboardInterrupt) as stop:
                self.cut_short = stop
                self._compare(self.stage.number)
            self._show(total, "done" if self.cut_short is None else "stopped")

    def count_reused(self) -> int:
        return len(set(self._firsts) - self._trainer.trained)

    def solvers(self) -> list[str]:
        return [_SOLVER] * len(self.names)

    def regret(self, index: int) -> float:
        # Until the validation batches have been scored, the sample's own error is not allowed for.
        return super().regret(index) if self.cut_short is None else math.inf

    def count_validation_rows(self) -> int:
        n_rows, n_held_out = self._n_rows
        if n_held_out is None and len(self._first_pass) == len(self._batches.train):
            return n_rows - sum(self._first_pass.values())
        return n_held_out or round(self._settings.validation_fraction * n_rows)

    def notes(self) -> list[str]:
        notes = super().notes() + self._pruner.notes()
        if self._settings.may_estimate and not self._batches.is_even:
            notes.append(
                "The blocks differ so much in size that nothing was pruned. Repartition the data "
                "into blocks of like size."
            )
        stopped = (self.task.candidates[i].last for i, run in self._runs.items() if run.is_pruned)
        notes += [unscreened_note(model) for model in stopped if not is_screened(model)][:1]
        scorers = map(self.task.scoring.for_candidate, self.task.candidates.values())
        if len(self._batches.validation) > 1 and not all(s.reads_predictions for s in scorers):
            notes.append(
                "A score is the mean of the scorer's values on the batches. A scoring that is "
                "given by name, or by make_scorer, would score their rows together."
            )
        return notes

    def gaps(self, winner: int) -> list[Gap | None]:
        own = self._runs[self.store.original(winner)]
        rivals = (run for run in self._runs.values() if run is not own and run.failure is None)
        return [own.gap_to(rival) for rival in rivals]

    def kept_model(self, index: int) -> Any:
        return self.model(index)

    def model(self, index: int) -> Any:
        index = self.store.original(index)
        return self._trainer.model(index, self._runs[index].n_steps)

    def refit(self, index: int) -> tuple[Any, float]:
        started = time.perf_counter()
        return self._trainer.refit(self.store.original(index)), time.perf_counter() - started

    def _train(self) -> None:
        """Train the candidates that remain to their end, those that are furthest behind first."""
        batches = self._batches
        runs = self._runs
        while unfinished := self._pruner.unfinished():
            step = min(runs[index].n_steps for index in unfinished)
            indices = [index for index in unfinished if runs[index].n_steps == step]
            self._check_time()
            may_prune = self._settings.may_estimate and batches.is_even
            is_bounded = may_prune and step + 1 >= _LEAST_STEPS
            for index, result in self._trainer.train(indices, step).items():
                runs[index].add_training(result)
                if step < len(batches.train):
                    self._first_pass[step] = result.n_rows
            leader = self._pruner.leader_on_sample()
            for index in indices:
                runs[index].forecast(
                    None if leader is None else runs[leader],
                    n_calls=(step + 1) * batches.n_calls,
                    limit=batches.n_steps * batches.n_calls,
                    significance=self._settings.alpha / 2 if is_bounded else 0.0,
                )
                self._check_bound(index)
            self._drop_broken_bounds()
            self._pruner.prune(self.tolerance.working)
            self._compare(max(self._stage_of(step), self.stage.number))
            self._show(step + 1, f"trained on {step + 1:,} of {batches.n_steps:,} batches")

    def _check_bound(self, index: int) -> None:
        run = self._runs[index]
        if run.failure is None:
            has_ended = run.n_steps == self._batches.n_steps
            self.check.add(_SOLVER, index, run.loss, run.below, run.above, final=has_ended)

    def _drop_broken_bounds(self) -> None:
        self.check.review(self.tolerance.working)
        for run in self._runs.values() if self.check.dropped else ():
            if run.n_steps < self._batches.n_steps:
                run.has_bound = False
                run.below = math.inf
                run.is_pruned = False

    def _validate(self) -> bool:
        """Score batches until the comparison is decided. Tell whether a candidate came back."""
        pruner = self._pruner
        runs = self._runs
        n_steps = self._batches.n_steps
        number = max(self._stage_of(n_steps - 1), self.stage.number) + 1
        self.tolerance = self.tolerance.given_best(pruner.best_loss())
        while indices := pruner.to_validate(self.tolerance.working):
            self._score({i: runs[i].n_steps for i in indices}, len(runs[indices[0]].validated))
        results = [result for run in runs.values() for result in run.validated]
        if results and not any(result.n_scored or result.failure for result in results):
            raise ValueError(
                "No rows with any weight were held out to validate on. Raise validation_fraction, "
                "or pass X_val and y_val."
            )
        self._compare(number)
        return bool(pruner.unfinished())

    def _score(self, n_steps: dict[int, int], start: int) -> None:
        """Score candidates that have had `start` validation batches, until the next comparison."""
        trainer = self._trainer
        n_batches = len(self._batches.validation)
        results = []
        stop = self._pruner.next_pooling(start) if trainer.pools else start + 1
        for place in range(start, stop):
            self._check_time()
            results.append(trainer.score(n_steps, place))
            title = f"validated on {place + 1:,} of {n_batches:,} batches"
            self._show(self._batches.n_steps + place, title)
        pooled = trainer.pool(n_steps, stop) if trainer.pools else {}
        for index in n_steps:
            own = [result[index] for result in results]
            self._runs[index].add_validation(own, pooled.get(index, Result()), self.task.scoring)

    def _stage_of(self, step: int) -> int:
        """Each stage ends with twice the batches of the one before, and the last with all."""
        n_steps = self._batches.n_steps
        n_stages = self._settings.n_stages or max(int(math.log2(n_steps / _LEAST_STEPS)) + 1, 1)
        return max(n_stages - int(math.log2(n_steps / (step + 1))), 1)

    def _compare(self, number: int) -> None:
        epsilon = self.tolerance.working
        self.stage = Stage(
            number, resolution=epsilon, tolerance=epsilon / 2, significance=self._settings.alpha / 2
        )
        self.standings = self._pruner.standings(epsilon)
        self.history.record(self.stage, self.standings, self.store)

    def _check_time(self) -> None:
        if time.time() > self.plan.deadline and not np.isnan(self.standings.loss).all():
            raise OutOfTimeError

    def _show(self, count: int, title: str) -> None:
        self._bar.tell_of_prunings(self.history.entries.values())
        news = f"candidates left: {self.standings.remaining.sum()}"
        self._bar.show(count, title, news, self.standings.leader)
