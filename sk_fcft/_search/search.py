"""The search loop, which is the paper's Algorithm 1, and the winner's model."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from sk_fcft._bounds.new_data import Gap, Rival, gaps_over_splits
from sk_fcft._data.settings import Settings
from sk_fcft._data.side_effects import may_have_side_effects
from sk_fcft._execution.baseline import BaselineCall
from sk_fcft._execution.callbacks import CallbackTask, reported_to
from sk_fcft._execution.dispatcher import Dispatcher, WorkOrder
from sk_fcft._execution.executors import make_executor
from sk_fcft._execution.executors.pickling import opened
from sk_fcft._execution.executors.remote import Caller
from sk_fcft._execution.models import QUICK_FIT, KeptModels
from sk_fcft._execution.predictions import KeptPredictions, Predicted, predict
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._execution.task import Task
from sk_fcft._families import break_tie
from sk_fcft._families.interface import Group, StagedFamily
from sk_fcft._procedure.schedule import Stage, make_schedule
from sk_fcft._scoring.tolerance import Tolerance
from sk_fcft._search.base import BaseSearch, OutOfTimeError, unscreened_note
from sk_fcft._search.history import History
from sk_fcft._search.progress import FitsBar, make_bar
from sk_fcft._search.pruner import Pruner
from sk_fcft._search.scheduler import Scheduler, unscored
from sk_fcft._search.speculation import Speculation
from sk_fcft._search.turns import Turn, Turns
from sk_fcft._trials.cost import Cost
from sk_fcft._trials.plan import make_plan, make_stages
from sk_fcft._trials.trial import Goal, Need, Trial


class Search(BaseSearch):
    """A search over splits of rows that are in memory. `_run_stages` is its main loop."""

    _bar: FitsBar
    # Callbacks hear of the race's jobs under this task, and of the refit under `_fit_callbacks`.
    _search_callbacks: CallbackTask | None = None

    def __init__(
        self,
        task: Task,
        groups: Sequence[Group],
        *,
        settings: Settings,
        started: float,
        file: TrialFile | None,
        callbacks: CallbackTask | None,
    ) -> None:
        plan = make_plan(
            task.dataset,
            settings,
            started,
            n_candidates=task.n_candidates,
            forecasts=any(group.needs_alpha for group in groups),
        )
        super().__init__(task, settings, plan)
        self._fit_callbacks = callbacks
        self._first_groups = groups

        gives_model = bool(settings.refit) or settings.conventions.always_has_model
        needs_models = gives_model and (not self.will_refit or settings.max_time is not None)
        self._models = KeptModels(
            task.cache.budget if needs_models else 0, plan.largest, task.n_splits
        )
        self._predictions = KeptPredictions()
        self._executor = make_executor(task, settings, Caller(needs_models))
        group_of = {index: group for group in groups for index in group.members}
        self._dispatcher = Dispatcher(
            task,
            {index: group_of[self.store.original(index)] for index in task.candidates},
            plan=plan,
            store=self.store,
            executor=self._executor,
            file=file,
            models=self._models,
            predictions=self._predictions,
        )

        self._has_side_effects = cache(lambda index: may_have_side_effects(task.candidates[index]))
        row_groups = [split.row_groups for split in task.dataset.splits.values()]
        tie_break = partial(break_tie, task.candidates, self._dispatcher.groups)
        self._pruner = Pruner(plan, row_groups, tie_break)

    def __exit__(self, *exception: Any) -> None:
        try:
            self._dispatcher.close(abort=exception[0] is not None)
        finally:
            self.task.cache.clear()
            self._predictions.close()

    def run(self) -> None:
        baseline = self._executor.run(BaselineCall(self.task))
        self.tolerance = Tolerance.of(self._settings.epsilon, baseline)
        self._dispatcher.open(self.tolerance.working)
        self._compare(self._stages()[0])
        if self._fit_callbacks is not None:
            self._search_callbacks = self._fit_callbacks.within("search", is_leaf=False)
        with closing(make_bar(self.task, self._settings)) as self._bar:
            try:
                with reported_to(self._search_callbacks, self.task.dataset.rows):
                    self._race()
            except KeyboardInterrupt as stop:
                self.cut_short = stop
            if self.cut_short is not None:
                self._withdraw_estimates()
                self._compare(self.stage)
            self._bar.tell_of_prunings(self.history.entries.values())
            self._bar.update(self.store, self.standings, n_workers=1, is_last=True)

    def _race(self) -> None:
        try:
            self._scale_tolerance()
            self._run_stages(self._stages())
            self._tighten_tolerance()
        except OutOfTimeError as stop:
            self.cut_short = stop
        # Give the models that were left part of the way their other scores.
        order = WorkOrder(unscored(self.store), self.standings.epsilon)
        for outcome in self._dispatcher.obtain(order):
            trial = outcome.trial
            # A stored trial has the bound that another search gave it.
            own = self.store.latest[trial.candidate][trial.split]
            self.store.accept(replace(trial, below=own.below, allowance=own.allowance))

    def _withdraw_estimates(self) -> None:
        """Give each unfinished model its own loss, since the winner is handed over as it stands."""
        for trial in list(self.store.trials()):
            shift = trial.measured_loss - trial.loss
            is_original = self.store.original(trial.candidate) == trial.candidate
            if is_original and not trial.final and abs(shift) > 0:
                below = max(trial.below + shift, 0.0)
                above = max(trial.above - shift, 0.0)
                measured = replace(trial, loss=trial.measured_loss, below=below, above=above)
                self.store.accept(replace(measured, n_validation_samples=0))

    def _run_stages(self, stages: Sequence[Stage]) -> None:
        """In each stage, train and compare in turn until the scheduler needs nothing more."""
        for stage in stages:
            self._compare(stage)
            while needs := self._needs():
                self._train(needs)
                self._compare(stage)
                self._bar.tell_of_prunings(self.history.entries.values())
            now = self.standings
            is_decided = not now.has_rivals and now.regret(now.leader) <= now.epsilon
            if is_decided or now.leader is None:
                return

    def _needs(self) -> list[Need]:
        scheduler = Scheduler(
            self.store, self.standings, stage=self.stage, plan=self.plan, costs=self._costs()
        )
        return scheduler.needs()

    def _train(self, needs: Sequence[Need]) -> None:
        """The lower level: run the trials that are needed, and put them into the store."""
        now = self.standings
        self._dispatcher.waiting.drop_refits(now.remaining)
        turns = Turns(self.store, self._dispatcher, self.plan, epsilon=now.epsilon)
        for turn in turns.of(needs):
            likely = partial(self._likely_after, turn)
            order = WorkOrder(
                turn.needs, now.epsilon, likely=likely, callbacks=self._search_callbacks
            )
            for outcome in self._dispatcher.obtain(order):
                trial = turn.references.bound(outcome.trial)
                turn.accepted.append(trial)
                self.store.accept(trial)
                self._check_bound(trial)
                self._bar.tell_of_trial(trial)
                self._bar.update(self.store, now, n_workers=self._executor.size)
        if time.time() > self.plan.deadline and self.store.ran.any():
            raise OutOfTimeError

    def _compare(self, stage: Stage) -> None:
        """The upper level: find the leader, prune, and record that in the history."""
        epsilon = self.tolerance.working
        self.check.review(epsilon)
        dropped = self.check.dropped
        distrusted = []
        if dropped:
            distrusted = [i for i, name in enumerate(self.solvers()) if name in dropped]
        self.stage = stage
        self.standings = self._pruner.judge(
            self.store,
            epsilon,
            stage.tolerance,
            distrusted=distrusted,
            is_cut_short=self.cut_short is not None,
        )
        self.history.record(stage, self.standings, self.store)

    def _check_bound(self, trial: Trial) -> None:
        """Test a fit's earlier intervals against its new one."""
        has_score = trial.declined is None and trial.failure is None
        is_checkable = trial.final or trial.basis == "estimated"
        if trial.goal.trains and has_score and is_checkable:
            self.check.add(
                self._dispatcher.groups[trial.candidate].family.name,
                (trial.candidate, trial.split),
                trial.loss,
                below=trial.below + trial.margin,
                above=trial.above + trial.margin,
                final=trial.final,
            )

    def solvers(self) -> list[str]:
        return [group.family.name for group in self._dispatcher.groups.values()]

    def _costs(self) -> list[Cost]:
        return [group.cost for group in self._dispatcher.groups.values()]

    def _likely_after(self, turn: Turn) -> Iterator[Need]:
        """Yield the needs of the turns to come, and then the guesses."""
        yield from turn.later
        # Callbacks are to hear only of jobs that are needed.
        if self._search_callbacks is not None or not self._executor.may_speculate:
            return
        speculation = Speculation(
            self.store,
            self.standings,
            plan=self.plan,
            costs=self._costs(),
            waiting=self._dispatcher.waiting,
        )
        for need in speculation.likely(turn.needs, refit=self.will_refit):
            if need.goal is not Goal.REFIT or self._may_refit_early(need.candidate):
                yield need

    def _may_refit_early(self, index: int) -> bool:
        """Return whether a refit is harmless, and needs nothing that the splits are yet to find."""
        return not (self.task.candidates[index].takes_validation or self._has_side_effects(index))

    def _stages(self) -> list[Stage]:
        return make_stages(
            self.plan,
            self.task.n_candidates,
            epsilon=self.tolerance.working,
            settings=self._settings,
        )

    def _scale_tolerance(self) -> None:
        """Where only the scores can show their scale, set "auto" from the first trials."""
        scorer = self.task.scoring.for_candidate(self.task.candidates[0])
        is_known = scorer.name is not None or self.tolerance.baseline.has_units
        if self.tolerance.is_auto and not is_known:
            self._train(self._needs())
            first_losses = self.store.loss[:, self.plan.order[0]]
            self.tolerance = self.tolerance.given_first_losses(first_losses)
            self.history = History(self.task.n_candidates)

    def _tighten_tolerance(self) -> None:
        """Run one more stage, for as long as the best loss calls for a tighter tolerance."""
        while self.standings.leader is not None:
            self.tolerance = self.tolerance.given_best(float(np.nanmin(self.standings.loss)))
            if self.tolerance.working >= self.standings.epsilon:
                return
            (closer,) = make_schedule(1, self.tolerance.working, self._settings.alpha)
            n_splits = self.task.n_splits if self.plan.skips_splits else 0
            self._run_stages([replace(closer, number=self.stage.number + 1, n_splits=n_splits)])

    # The selector calls the rest once the race is over.

    def notes(self) -> list[str]:
        was_stopped = (self.store.ran & ~self.store.final).any(axis=1)
        for index in np.flatnonzero(was_stopped).tolist():
            family = self._dispatcher.groups[index].family
            candidate = self.task.candidates[index]
            if isinstance(family, StagedFamily) and not family.was_screened_on(candidate):
                return [*super().notes(), unscreened_note(candidate.last)]
        return super().notes()

    def obstacles(self) -> dict[int, str]:
        found: dict[int, str] = {}
        for group in self._first_groups:
            # A smaller size costs nothing, whether or not it could be stopped.
            is_largest = group.cost.is_largest()
            found |= {i: cause for i, cause in group.obstacles.items() if is_largest[i]}
            for index in group.members if group.is_staged else ():
                if (trial := self.store.declines.get(index)) and not trial.is_fault:
                    found[index] = str(trial.declined).removeprefix("DeclinedError: ")
        has_score = self.store.ran.any(axis=1) & ~self.store.erred
        return {index: found[index] for index in sorted(found) if has_score[index]}

    def gaps(self, winner: int) -> list[Gap | None]:
        losses = self.store.loss
        standings = self.standings
        terms = [
            {split: trial.terms for split, trial in trials_by_split.items()}
            for trials_by_split in self.store.latest
        ]
        rivals = [
            Rival(
                losses[winner] - losses[index],
                standings.training_above[winner] + standings.training_below[index],
                terms[index],
                is_ruled_out=not standings.remaining[index],
            )
            for index in np.flatnonzero(~standings.failed).tolist()
            if index != winner
        ]
        return gaps_over_splits(self.task.dataset, terms[winner], rivals)

    def kept_model(self, index: int) -> Any:
        any_split = self.will_refit or self.cut_short is not None
        model = self._models.take(index, self.store.latest[index], any_split=any_split)
        return opened(model, self.task.candidates[index].estimator)

    def model(self, index: int) -> Any:
        index = self.store.original(index)
        trials = self.store.latest[index]
        split = max(sorted(trials), key=lambda split: self.task.dataset.train(split).size)
        if isinstance(self.cut_short, KeyboardInterrupt) and trials[split].final:
            # Candidates that shared their work are each charged only a part of it.
            members = self._dispatcher.groups[index].members
            shared = filter(None, (self.store.latest[member].get(split) for member in members))
            if sum(trial.fit_seconds for trial in shared) > QUICK_FIT:
                return None
        return self._model_on(index, split)

    def predictions(self, index: int, method: str) -> list[Predicted]:
        index = self.store.original(index)
        found = []
        for split in self.task.dataset.splits:
            predicted = self._predictions.get(index, split)
            if predicted is None:
                pairwise = self.task.candidates[index].pairwise
                rows = self.task.dataset.validation(split, pairwise=pairwise)
                predicted = predict(self._model_on(index, split), method, rows)
            assert predicted is not None
            found.append(predicted)
        return found

    def _model_on(self, index: int, split: int) -> Any:
        step = self.store.latest[index][split].step
        return self._fetch(Need(candidate=index, split=split, goal=Goal.MODEL, step=step))[0]

    def refit(self, index: int) -> tuple[Any, float]:
        n_steps = self.store.best_n_iter(index) or 0
        return self._fetch(Need(self.store.original(index), 0, Goal.REFIT, step=n_steps))

    def _fetch(self, need: Need) -> tuple[Any, float]:
        """Get a model from a worker; from this process after Ctrl-C, or if it cannot be sent."""
        order = WorkOrder([need], self.standings.epsilon, callbacks=self._fit_callbacks)
        if isinstance(self.cut_short, KeyboardInterrupt):
            self._dispatcher.close(abort=True)
        else:
            # As under GridSearchCV, any file that the fits write is written last by this one.
            if self._has_side_effects(need.candidate):
                self._dispatcher.wait()
            (outcome,) = self._dispatcher.obtain(order)
            model = opened(outcome.model, self.task.candidates[need.candidate].estimator)
            if model is not None:
                return model, outcome.trial.fit_seconds
        outcome = self._dispatcher.run_here(order)
        return outcome.model, outcome.trial.fit_seconds
