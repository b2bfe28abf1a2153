"""What the three search classes share: the course of `fit`, the summary, and pickling."""

import time
from contextlib import ExitStack, closing
from dataclasses import replace
from inspect import signature
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.conventions import Conventions
from sk_fcft._data.fingerprint import has_callbacks
from sk_fcft._data.seeds import MOST_SEED
from sk_fcft._data.settings import Settings
from sk_fcft._execution.callbacks import CallbackTask, reported_to
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._procedure.history import history_frame
from sk_fcft._procedure.learning import curves_frame
from sk_fcft._procedure.storage import State, stamped, upgraded
from sk_fcft._scoring.scorers import SINGLE, Scoring, resolve_scoring
from sk_fcft._search.base import BaseSearch
from sk_fcft._selector import out_of_fold, report, verdict
from sk_fcft._selector.gathering import Data, gather_or_stream
from sk_fcft._selector.migrations import MIGRATIONS, frames_as_arrays, frames_from_arrays
from sk_fcft._selector.promise import make_guarantee, name_obstacle
from sk_fcft._selector.results import deciding_metric, make_cv_results
from sk_fcft._selector.setup import SetUp, set_up
from sk_fcft._selector.streaming import set_up_streaming
from sk_fcft._selector.tracking import autologged

_RESULTS = "best_estimator_", "best_index_", "best_params_", "best_score_", "refit_time_"
_PREDICTIONS = "cv_predictions_", "cv_prediction_rows_"


class RacingMixin:
    """A subclass has its `Conventions`, and says how to list its candidates."""

    _conventions: ClassVar[Conventions]
    scoring: Any
    refit: Any
    random_state: Any
    best_index_: int
    best_estimator_: Any

    def summary(self) -> str:
        """Report who won, what is guaranteed, what work was skipped, and who was pruned and why.

        Returns
        -------
        summary : str
            A few paragraphs, and the other candidates in order of their scores.
        """
        if not hasattr(self, "cv_results_"):  # After Ctrl-C there can be results, but no model.
            check_is_fitted(self)
        return report.summary_text(report.Report.of(self))

    def _race(self, kind: type, data: Data) -> None:
        """Run a search from start to end. `kind` is the class whose arguments are its settings."""
        settings = Settings.of(self, signature(kind).parameters, self._conventions)
        data = gather_or_stream(data, settings)
        started = time.time()
        with ExitStack() as stack:
            stack.enter_context(autologged(self, data.X, data.y))
            file = None
            if settings.storage is not None:
                file = stack.enter_context(closing(TrialFile(settings.storage)))
            task, start, hooks = self._set_up(data, settings, self._seed(file))
            callbacks = None
            if has_callbacks(self):
                context = self._init_callback_context(max_subtasks=1 + bool(self.refit))  # type: ignore[attr-defined]
                callbacks = CallbackTask(context, self, hooks)
            stack.enter_context(reported_to(callbacks, task.dataset.rows))
            search = start(settings=settings, started=started, file=file, callbacks=callbacks)
            stack.enter_context(search)
            search.run()
            self._conclude(search, settings)
            try:
                # Predictions may take further fits, and the refit is to be the last fit of all.
                if settings.return_predictions is not None and search.cut_short is None:
                    self._store_predictions(search, settings.return_predictions)
            except KeyboardInterrupt as interrupt:
                search.cut_short = interrupt
            finally:
                self._store_model(search)
            if isinstance(search.cut_short, KeyboardInterrupt):
                raise search.cut_short

    def _seed(self, file: TrialFile | None) -> int:
        seed = int(self._seed_generator().randint(MOST_SEED))
        return file.remember_seed(seed) if file and self.random_state is None else seed

    def _seed_generator(self) -> np.random.RandomState:
        generator: np.random.RandomState = check_random_state(self.random_state)
        return generator

    def _set_up(self, data: Data, settings: Settings, seed: int) -> SetUp:
        scoring = resolve_scoring(self.scoring, self.refit)
        scoring = replace(scoring, allows_other_classes=self._conventions.checks_inputs)
        candidates = self._candidates(scoring, y=data.y, seed=seed if settings.storage else None)
        candidates = [candidate.with_seed(seed) for candidate in candidates]
        prepare = set_up if data.n_bytes is None else set_up_streaming
        return prepare(self, candidates, data, scoring=scoring, settings=settings, seed=seed)

    def _candidates(self, scoring: Scoring, y: Any, seed: int | None) -> list[Candidate]:
        """Build and check the candidates. With `seed`, random ones must be drawn repeatably."""
        raise NotImplementedError

    def _conclude(self, search: BaseSearch, settings: Settings) -> None:
        """Pick the winner and store the results, which takes no training."""
        verdict.report_failures(search, settings)
        results = make_cv_results(search, settings)
        metric = deciding_metric(search.task, search.store)
        if self._conventions.failures_compete:
            verdict.warn_of_scores(results, search)
        winner = verdict.pick_winner(search, settings, results, metric=metric)
        self._store_results(search, settings, results, metric=metric, winner=winner)
        verdict.warn_of_faults(search)
        if search.standings.best and hasattr(self, "best_score_"):
            verdict.warn_of_tolerance(search, settings, self.guarantee_)

    def _store_results(
        self,
        search: BaseSearch,
        settings: Settings,
        results: dict[str, Any],
        metric: str,
        winner: int,
    ) -> None:
        """Replace the results of any earlier fit."""
        task = search.task
        store = search.store
        standings = search.standings
        search.history.conclude(standings, winner, -results[f"mean_test_{metric}"])
        guarantee = make_guarantee(search, winner, settings)
        for name in (*_RESULTS, *_PREDICTIONS, "n_features_in_", "feature_names_in_"):
            vars(self).pop(name, None)
        self.best_index_ = winner
        best = standings.best
        if not callable(settings.refit):
            best = list(dict.fromkeys([winner, *best]))[: settings.n_best]
        self.best_indices_ = np.array(best, dtype=int)
        self.best_params_ = results["params"][winner]
        self.best_score_ = float(results[f"mean_test_{metric}"][winner])
        self._models = [candidate.model_name for candidate in task.candidates.values()]
        self.best_name_ = self._models[winner]
        self.best_n_iter_ = store.best_n_iter(winner)
        self.cv_results_ = results
        self.guarantee_ = guarantee
        self.survivors_ = np.union1d(np.flatnonzero(standings.remaining), [winner])
        self.epsilon_ = search.tolerance.working
        self.pruning_history_ = history_frame(
            search.history.entries.values(), search.names, search.solvers(), greater_is_better=True
        )
        self.learning_curves_ = curves_frame(store.curves)
        self.scorer_ = task.scoring.public(task.candidates[winner].estimator)
        self.multimetric_ = task.scoring.is_multiple or metric != SINGLE
        self.n_splits_ = task.n_splits

        # Candidate, rows, score: for plots.
        self._trace = np.reshape(search.history.trace, (-1, 3)) * [1, 1, -1]
        known = task.scoring.for_candidate(task.candidates[winner]).name
        self._score_name = metric if metric != SINGLE else known or SINGLE
        self._is_estimate = standings.is_estimate
        self._n_unfinished: int | None = int((store.ran & ~store.final).sum())
        self._n_finished = store.final.sum(axis=1)
        self._n_kinds = len({type(candidate.last) for candidate in task.candidates.values()})
        self._n_reused = search.count_reused()
        self._obstacle = name_obstacle(search, winner, settings)

    def _store_model(self, search: BaseSearch) -> None:
        """Refit the winner. If that is not wanted, or is interrupted, use its model of a split."""
        winner = self.best_index_
        if (kept := search.kept_model(winner)) is not None:
            self.best_estimator_ = kept
        if search.will_refit:
            try:
                self.best_estimator_, self.refit_time_ = search.refit(winner)
                return
            except KeyboardInterrupt as interrupt:
                search.cut_short = interrupt
        if kept is None and (model := search.model(winner)) is not None:
            self.best_estimator_ = model
        elif kept is None and search.cut_short is not None:
            search.cut_short.add_note(
                "The scores are kept, but there is no best_estimator_, since that would take "
                "another fit. To get one, fit the candidate of best_index_."
            )
        if self.refit and search.cut_short is None:
            self.refit_time_ = 0.0

    def _store_predictions(self, search: BaseSearch, method: str) -> None:
        rows, order = out_of_fold.rows_and_order(search.task.dataset)
        predictions = {}
        for index in self.best_indices_.tolist():
            if not search.store.erred[index]:
                y = out_of_fold.labels_of(search.task.candidates[index], search.task.dataset.rows.y)
                splits = search.predictions(index, method)
                predictions[index] = out_of_fold.joined(splits, method, order, y=y)
        self.cv_predictions_ = predictions
        self.cv_prediction_rows_ = rows

    def __getstate__(self) -> State:
        return frames_as_arrays(stamped(super().__getstate__()))  # type: ignore[arg-type]

    def __setstate__(self, state: State) -> None:
        super().__setstate__(upgraded(frames_from_arrays(state), MIGRATIONS))  # type: ignore[misc]
