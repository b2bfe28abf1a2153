"""The search loop, which is the paper's Algorithm 1, and the winner's model."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sk_fcft._bounds.new_data import Gap, Rival, gaps_over_splits
from sk_fcft._bounds.screened import unscreened_note
from sk_fcft._data.settings import Settings
from sk_fcft._families import break_tie
from sk_fcft._families.interface import Group
from sk_fcft._procedure.schedule import Stage, make_schedule
from sk_fcft._scoring.tolerance import Tolerance
from sk_fcft._search import scheduler, speculation
from sk_fcft._search.base import BaseSearch, OutOfTimeError
from sk_fcft._search.baseline import BaselineCall
from sk_fcft._search.callbacks import CallbackTask, watched
from sk_fcft._search.dispatcher import Dispatcher
from sk_fcft._search.executors import make_executor
from sk_fcft._search.executors.pickling import PickledModel
from sk_fcft._search.executors.remote import Caller
from sk_fcft._search.history import History
from sk_fcft._search.jobs import make_jobs
from sk_fcft._search.models import KeptModels
from sk_fcft._search.plan import make_plan, make_stages
from sk_fcft._search.progress import make_bar
from sk_fcft._search.pruner import Pruner
from sk_fcft._search.repeat import RepeatCall
from sk_fcft._search.storage.archive import Archive
from sk_fcft._search.storage.file import TrialFile
from sk_fcft._search.task import Task
from sk_fcft._search.trial import Goal, Need, Trial


class Search(BaseSearch):
    """A search over splits of rows that are in memory."""

    def __init__(
        self,
        task: Task,
        groups: Sequence[Group],
        settings: Settings,
        started: float,
        file: TrialFile | None,
        watcher: CallbackTask | None,
    ) -> None:
        super().__init__(task, groups, settings, make_plan(task, groups, settings, started))
        self._watcher = watcher
        row_groups = [split.row_groups for split in task.dataset.splits.values()]
        tie_break = partial(break_tie, task.candidates, self.store.groups)
        self._pruner = Pruner(self.plan, row_groups, tie_break)
        needs_models = not self.will_refit or settings.max_time is not None
        self._models = KeptModels(task.cache.budget * needs_models, self.plan.largest)
        self._archive = Archive(file, task, self.plan)
        self._executor = make_executor(task, settings, Caller(needs_models))
        self._dispatcher = Dispatcher(
            task, self.plan, self.store, self._executor, self._archive, self._models
        )

    def __exit__(self, *exception: Any) -> None:
        try:
            self._dispatcher.close(abort=exception[0] is not None)
        finally:
            self.task.cache.clear()

    def run(self) -> None:
        settings, task = self._settings, self.task
        self.tolerance = Tolerance.of(settings.epsilon, self._executor.run(BaselineCall(task)))
        self._archive.open(self.store, self._repeat)
        self._compare(self._stages()[0])
        self._dispatcher.watcher = self._watcher and self._watcher.within("search", is_leaf=False)
        with closing(make_bar(task, settings)) as self._bar:
            try:
                with watched(self._dispatcher.watcher, task.dataset.rows):
                    self._race()
            except KeyboardInterrupt as stop:
                self.cut_short = stop
            if self.cut_short is not None:
                self._compare(self.stage)
            self._bar.tell_of_prunings(self.history.entries.values())
            self._bar.update(self.store, self.standings, 1, is_last=True)

    def notes(self) -> list[str]:
        notes = super().notes()
        for index, group in self.store.groups.items():
            was_stopped = (self.store.ran[index] & ~self.store.final[index]).any()
            if was_stopped and not group.family.was_screened_on(self.task.candidates[index]):
                return [*notes, unscreened_note(self.task.candidates[index].last)]
        return notes

    def gaps(self, winner: int) -> list[Gap | None]:
        losses, standings = self.store.loss, self.standings
        terms = [{split: each.terms for split, each in own.items()} for own in self.store.latest]
        rivals = [
            Rival(
                losses[winner] - losses[index],
                standings.training_above[winner] + standings.training_below[index],
                terms[index],
            )
            for index in np.flatnonzero(~standings.failed).tolist()
            if index != winner
        ]
        return gaps_over_splits(self.task.dataset, terms[winner], rivals)

    def kept_model(self, index: int) -> Any:
        any_split = self.will_refit or self.cut_short is not None
        return self._opened(index, self._models.take(index, any_split=any_split))

    def model(self, index: int) -> Any:
        index = self.store.original(index)
        trials, sizes = self.store.latest[index], self.task.dataset.train
        split = max(sorted(trials), key=lambda split: sizes(split).size)
        return self._fetch(Need(index, split, Goal.MODEL, trials[split].step))[0]

    def refit(self, index: int) -> tuple[Any, float]:
        self._dispatcher.watcher = self._watcher
        return self._fetch(Need(self.store.original(index), 0, Goal.REFIT))

    def _repeat(self, need: Need) -> Trial:
        plan = replace(self.plan, deadline=math.inf)
        (job,) = make_jobs(self.store, plan, [need], self.tolerance.working)
        trial: Trial = self._executor.run(RepeatCall(job))
        return trial

    def _race(self) -> None:
        try:
            self._find_scale()
            self._run_stages(self._stages())
            self._tighten()
        except OutOfTimeError as stop:
            self.cut_short = stop
        unscored = scheduler.unscored(self.store)
        list(self._dispatcher.obtain(unscored, self.standings.epsilon))

    def _stages(self) -> list[Stage]:
        return make_stages(
            self.plan, self.task.n_candidates, self.tolerance.working, self._settings
        )

    def _find_scale(self) -> None:
        """Where only the scores can show their scale, set "auto" from the first trials."""
        settings, scorer = self._settings, self.task.scoring.for_candidate(self.task.candidates[0])
        is_known = scorer.name is not None or self.tolerance.baseline.has_units
        if settings.like_grid_search and settings.epsilon == "auto" and not is_known:
            self._obtain(scheduler.needed(self.store, self.standings, self.stage, self.plan))
            self.tolerance = self.tolerance.given_first_losses(
                self.store.loss[:, self.plan.order[0]]
            )
            self.history = History(self.task.n_candidates)

    def _run_stages(self, stages: Sequence[Stage]) -> None:
        for stage in stages:
            self._compare(stage)
            while needs := scheduler.needed(self.store, self.standings, stage, self.plan):
                self._obtain(needs)
                self._compare(stage)
                self._bar.tell_of_prunings(self.history.entries.values())
            now = self.standings
            is_decided = now.remaining.sum() == 1 and now.regret(now.leader) <= now.epsilon
            if is_decided or now.leader is None:
                return

    def _obtain(self, needs: Sequence[Need]) -> None:
        store, now = self.store, self.standings
        likely = partial(speculation.likely, store, now, self.plan, needs, refit=self.will_refit)
        self._dispatcher.leader = now.leader
        store.drop_refits(now.remaining)
        for outcome in self._dispatcher.obtain(needs, now.epsilon, likely):
            self._check_bound(outcome.trial)
            self._bar.tell_of_trial(outcome.trial)
            self._bar.update(store, now, self._executor.size)
        if time.time() > self.plan.deadline and store.ran.any():
            raise OutOfTimeError

    def _check_bound(self, trial: Trial) -> None:
        is_training = trial.goal in (Goal.STEP, Goal.FINISH)
        is_sound = trial.declined is None and trial.failure is None
        if is_training and is_sound and (trial.final or trial.basis == "estimated"):
            self.check.add(
                self.store.groups[trial.candidate].family.name,
                (trial.candidate, trial.split),
                trial.loss,
                below=trial.below + trial.margin,
                above=trial.above + trial.margin,
                final=trial.final,
            )

    def _compare(self, stage: Stage) -> None:
        epsilon = self.tolerance.working
        self.check.review(epsilon)
        self.stage = stage
        self.standings = self._pruner.judge(
            self.store, epsilon, stage.tolerance, distrusted=self.check.dropped
        )
        self.history.record(stage, self.standings, self.store)

    def _tighten(self) -> None:
        """Run one more stage, for as long as the best loss calls for a tighter tolerance."""
        while self.standings.leader is not None:
            self.tolerance = self.tolerance.given_best(float(np.nanmin(self.standings.loss)))
            if self.tolerance.working >= self.standings.epsilon:
                return
            (closer,) = make_schedule(1, self.tolerance.working, self._settings.alpha)
            n_splits = self.task.n_splits * self.plan.skips_splits
            self._run_stages([replace(closer, number=self.stage.number + 1, n_splits=n_splits)])

    def _fetch(self, need: Need) -> tuple[Any, float]:
        """Get a model from a worker; from this process after Ctrl-C, or if it cannot be sent."""
        epsilon = self.standings.epsilon
        if isinstance(self.cut_short, KeyboardInterrupt):
            self._dispatcher.close(abort=True)
        else:
            (outcome,) = self._dispatcher.obtain([need], epsilon)
            if (model := self._opened(need.candidate, outcome.model)) is not None:
                return model, outcome.trial.fit_seconds
        outcome = self._dispatcher.run_here(need, epsilon)
        return outcome.model, outcome.trial.fit_seconds

    def _opened(self, index: int, model: Any) -> Any:
        unfitted = self.task.candidates[index].estimator
        return model.open(unfitted) if isinstance(model, PickledModel) else model
