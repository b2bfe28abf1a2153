"""One selection: the race of a task's candidates, and the winner's model."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from sk_fcft._data.seeds import seeded
from sk_fcft._data.settings import Settings
from sk_fcft._families.interface import Group
from sk_fcft._procedure.comparison import regret_bound
from sk_fcft._procedure.progress import ProgressBar
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.schedule import make_schedule, split_schedule
from sk_fcft._procedure.stages import run_stages
from sk_fcft._procedure.systems import OutOfBudgetError
from sk_fcft._scoring.tolerance import Tolerance
from sk_fcft._search.baseline import measure_baseline
from sk_fcft._search.board import Board
from sk_fcft._search.callbacks import Watcher, watched
from sk_fcft._search.remote import Caller
from sk_fcft._search.search import Search
from sk_fcft._search.standing import Standings
from sk_fcft._search.task import Task
from sk_fcft._search.trainers import Trainers
from sk_fcft._search.workers import Workers

# The least probability of failure at which estimates have been measured: see docs/guarantee.md.
LEAST_ALPHA = 0.01


class Selection:
    """Puts a search together under the user's settings, and runs it.

    Attributes
    ----------
    tolerance : Tolerance
        What was requested, and what is worked to.
    cut_short : OutOfBudgetError, KeyboardInterrupt or None
        What ended the race early, if anything did.
    """

    def __init__(
        self,
        task: Task,
        groups: Sequence[Group],
        settings: Settings,
        started: float,
        watcher: Watcher | None,
    ) -> None:
        self.task, self._settings, self._watcher = task, settings, watcher
        self.names = [candidate.name for candidate in task.candidates.values()]
        self.cut_short: OutOfBudgetError | KeyboardInterrupt | None = None
        self.tolerance = Tolerance.of(settings.epsilon, measure_baseline(task))
        epsilon, alpha = self.tolerance.working, settings.alpha
        # A callable may pick any candidate, by any column of the results.
        finish_all = callable(settings.refit) or (alpha < LEAST_ALPHA and not settings.exact)
        all_splits = finish_all or settings.exact or task.n_splits == 1
        if all_splits:
            self._schedule = make_schedule(task.n_candidates, epsilon, alpha, settings.n_stages)
        else:
            self._schedule = split_schedule(task.n_splits, epsilon, alpha, settings.n_stages)

        needs_models = not self.will_refit or settings.max_time is not None
        self.race = Race(task.n_candidates, self._schedule[0])
        self.board = Board(task, task.cache.budget * needs_models)
        self._workers = Workers(task, settings.n_jobs, settings.pre_dispatch, Caller(needs_models))
        self._searching = watcher and watcher.within("search", is_leaf=False)
        n_folds = task.n_splits if all_splits else 1
        self._trainers = Trainers(
            task, groups, self.board, self.race, self._workers, self._searching, n_folds
        )
        # As in the paper, half of α is for the lower level, unless that has no use for it.
        for_training = alpha / 2 * any(group.family.spends_alpha for group in groups)
        self.search = Search(
            task,
            self.board,
            self.race,
            self._trainers,
            Standings(task, self.board, alpha - for_training, racing=not all_splits),
            epsilon,
            for_training,
            deadline=started + (settings.max_time or math.inf),
            all_splits=all_splits,
            finish_all=finish_all,
        )
        self._model: Any = None

    @property
    def winner(self) -> int:
        """The index of the selected candidate."""
        assert self.race.leader is not None
        return self.race.leader

    @property
    def solvers(self) -> list[str]:
        """The name of each candidate's family."""
        return [self._trainers.groups[index].family.name for index in self.task.candidates]

    @property
    def will_refit(self) -> bool:
        """Whether the winner is yet to be trained on more rows than it has had."""
        wanted = self._settings.refit and self.task.dataset.held_out is None
        return bool(wanted and self.cut_short is None)

    def run(self) -> None:
        """Run the stages. It raises only if there is no model to hand back."""
        bar = ProgressBar(self.names, len(self._schedule), self._settings.verbose, self._work)
        with self._workers:
            try:
                with bar, watched(self._searching, self.task.dataset.rows):
                    self._race(bar)
            except (OutOfBudgetError, KeyboardInterrupt) as stop:
                self.cut_short = stop
                self.search.stop()
            if self.race.leader is None:
                self._raise_for_no_model()
            if not isinstance(self.cut_short, KeyboardInterrupt):
                self._trainers.score_unfinished(self.search.epsilon)

    def overrule(self, choice: Any) -> None:
        """Select the candidate that a callable `refit` has picked."""
        if not isinstance(choice, Integral) or not 0 <= int(choice) < len(self.names):
            raise ValueError(f"refit must return the index of a candidate; got {choice!r}.")
        if np.isnan(self.race.loss[int(choice)]):
            raise ValueError(f"refit picked {self.names[int(choice)]!r}, which has no model.")
        self.race.select(int(choice))
        self.race.reached = regret_bound(self.race, int(choice))

    def model(self, *, if_kept: bool = False) -> Any:
        """Give the winner as trained on a split; with `if_kept`, None if that takes more work."""
        if self._model is None:
            any_split = if_kept or self.cut_short is not None
            self._model = self.board.take_model(self.winner, any_split=any_split)
        if self._model is None and not if_kept:
            self._model = self._trainers.model(self.winner, self.search.epsilon)
        return self._model

    def refit(self) -> Any:
        """Train the winner on all the rows."""
        fold, family = self.task.whole_fold(self.winner), self._trainers.groups[self.winner].family
        watcher = self._watcher and self._watcher.within("refit-with-best-params")
        fold.watching = watcher.fitting(fold.train) if watcher else None
        hint = self.board.results[self.winner][self.board.largest_split(self.winner)].report.hint
        with seeded(*fold.entropy, 0, 0):
            return family.refit(fold, lambda: hint or self.model(), self.search.epsilon)

    def causes(self) -> str:
        """List the candidates that failed, by their errors."""
        names = defaultdict(list)
        for index, result in sorted(self.board.failures.items()):
            names[result.report.progress.failure].append(self.names[index])
        return "\n".join(f"- {'; '.join(own)}\n  {cause}" for cause, own in names.items())

    def _work(self) -> str:
        n_all = self.task.n_splits * len(self.names)
        return f"{self.race.n_splits.sum()}/{n_all} splits run" if self.task.n_splits > 1 else ""

    def _race(self, bar: ProgressBar) -> None:
        search, race, last = self.search, self.race, self._schedule[-1]
        run_stages(race, search, search.comparison, self._schedule, bar.show)
        if race.leader is None:
            return
        self.tolerance = self.tolerance.given_best(float(np.nanmin(race.loss)))
        if self.tolerance.working < search.epsilon:
            search.epsilon, race.finished[:] = self.tolerance.working, False
            (closer,) = make_schedule(1, search.epsilon, self._settings.alpha)
            closer = replace(closer, number=race.stage.number + 1, n_splits=last.n_splits)
            run_stages(race, search, search.comparison, [closer], bar.show)

    def _raise_for_no_model(self) -> None:
        failures = self.board.failures.values()
        if isinstance(self.cut_short, KeyboardInterrupt):
            raise self.cut_short
        if len(failures) < len(self.names):
            raise TimeoutError(
                f"max_time ran out before any candidate had a score.\n{self.causes()}"
            )
        kind = TypeError if all(each.is_type_error for each in failures) else ValueError
        raise kind(
            f"All {len(failures)} candidates failed; error_score='raise' shows the traceback.\n"
            f"{self.causes()}"
        )
