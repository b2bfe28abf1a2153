"""Score a model as GridSearchCV would, and make a trial of it."""

import math
import time
from dataclasses import replace
from typing import Any

from sk_fcft._data.rows import Rows
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Family, Report
from sk_fcft._scoring.blocks import N_BLOCKS
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.scorers import Scores, ScoringSetupError
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._scoring.validation import Validation
from sk_fcft._search.task import Task
from sk_fcft._search.trial import Trial

# With fewer rows in a block, the splits' own scores say as much.
_LEAST_BLOCK = 10
_REPORTED = (
    *("loss", "below", "above", "margin", "final", "terms", "basis"),
    *("needs_confirming", "shared_work"),
)


def describe_error(error: Exception) -> str:
    """Give an error as text, which any worker can send and which keeps no data alive."""
    return f"{type(error).__name__}: {error}"


def evaluate(
    task: Task, fold: Fold, family: Family, trial: Trial, report: Report
) -> tuple[Trial, Any]:
    """Fill in a trial from a family's report. Give its model too, if that could be handed back."""
    left_to_scorer = report.final and math.isnan(report.loss)
    if report.declined or not (left_to_scorer or math.isfinite(report.loss)):
        return replace(trial, declined=report.declined or "The score is not defined."), None
    scorer = task.scoring.for_candidate(task.candidates[trial.candidate])
    is_all = scorer.reads_predictions and not (task.scoring.is_multiple or task.train_scores)
    trial = replace(
        trial,
        **{name: getattr(report, name) for name in _REPORTED},
        n_validation_samples=report.n_validation_samples,
        scores={} if is_all and report.terms is not None else None,
    )
    model = family.model(fold, trial.candidate, report.state) if report.final else None
    if report.final and trial.scores is None:
        trial = _with_scores(task, fold, trial, model, must_score=family.is_fast_path)
    if trial.failure is not None and family.is_fast_path:
        return replace(trial, failure=None, declined=trial.failure), None
    bounds = limits(scorer.name) if scorer.name or trial.terms is None else trial.terms.limits
    is_usable = not (report.is_stand_in or report.needs_confirming or trial.failure)
    return replace(trial, limits=bounds), model if is_usable else None


def score_unfinished(task: Task, fold: Fold, trial: Trial, model: Any) -> Trial:
    """Add the other scores to the trial of a model that was left part of the way."""
    return replace(_with_scores(task, fold, trial, model, must_score=False), n_validation_samples=0)


def _with_scores(task: Task, fold: Fold, trial: Trial, model: Any, *, must_score: bool) -> Trial:
    """Call every scorer. With `must_score`, an error in the one that decides is raised."""
    assert fold.held_out is not None
    started, scoring, index = time.perf_counter(), task.scoring, trial.candidate
    responses = Responses(model, fold.held_out)
    test, errors = _score_all(task, index, model, responses, fold.held_out, must_score)
    loss, terms, failure = trial.loss, trial.terms, None
    if trial.final:
        # GridSearchCV tells of a scorer's error in the same way whether or not that one decides.
        failure = (errors.get if scoring.like_grid_search else errors.pop)(scoring.deciding, None)
        loss = task.failed_loss if failure else 0.0 - test[scoring.key(test)]
        if not (failure or math.isfinite(loss)):
            failure = f"The score is {-loss}: the metric is undefined, or the model diverged."
            loss = math.nan
    if failure is None and terms is None and task.wants_terms:
        validation = validation_on(task, index, scoring.deciding, fold.held_out)
        terms = _terms(task, trial.split, validation, model, responses, loss)
    seconds = time.perf_counter() - started

    scores, complaints = {"test": test}, [*errors.items()]
    if task.train_scores:
        on_train = Responses(model, fold.train)
        scores["train"], errors = _score_all(task, index, model, on_train, fold.train, must_score)
        complaints += errors.items()
    return replace(
        trial,
        loss=loss,
        failure=failure,
        terms=terms,
        scores=scores,
        complaints=tuple(f"{name!r}: {text}" for name, text in complaints),
        n_validation_samples=trial.n_validation_samples + fold.held_out.size,
        score_seconds=trial.score_seconds + seconds,
    )


def validation_on(task: Task, index: int, name: str, rows: Rows) -> Validation:
    """Give the means to call one of a candidate's scorers on some rows."""
    candidate = task.candidates[index]
    scorer = task.scoring.for_candidate(candidate, name)
    return Validation(rows, task.scoring, scorer, rows.take(candidate.score_params[name]))


def _score_all(
    task: Task, index: int, model: Any, responses: Responses, rows: Rows, must_score: bool
) -> tuple[Scores, dict[str, str]]:
    """Give the scores, and the error of each scorer that gave none."""
    scores, errors = {}, {}
    for name in task.scoring.scorers:
        try:
            returned = validation_on(task, index, name, rows).call(model, responses)
            scores.update(task.scoring.read(name, returned))
        except Exception as error:
            is_misuse = task.scoring.like_grid_search and isinstance(error, ScoringSetupError)
            is_fatal = must_score and name == task.scoring.deciding
            if is_misuse or is_fatal or task.error_score == "raise":
                raise
            errors[name] = describe_error(error)
    return scores, errors


def _terms(
    task: Task, split: int, validation: Validation, model: Any, responses: Responses, loss: float
) -> RowTerms | None:
    """Find terms by row, or else by blocks. With several splits, an unknown scorer needs none."""
    if terms := validation.terms_by_row(responses, loss):
        return terms
    row_groups = task.dataset.splits[split].row_groups
    worth_it = validation.scorer.reads_predictions and len(row_groups) >= _LEAST_BLOCK * N_BLOCKS
    if worth_it or task.n_splits == 1:
        return validation.terms_by_blocks(model, responses, loss, row_groups)
    return None
