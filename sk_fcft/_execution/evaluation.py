"""Score a model as GridSearchCV would, and add that to its trial."""

import math
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from sk_fcft._data.rows import Rows
from sk_fcft._execution.outcome import Outcome
from sk_fcft._execution.predictions import predict
from sk_fcft._execution.task import Task
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Group
from sk_fcft._families.reading import Reading
from sk_fcft._scoring.blocks import N_BLOCKS
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import quietly
from sk_fcft._scoring.responses import Responses, StandIn
from sk_fcft._scoring.scorers import Scores
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._scoring.validation import Validation
from sk_fcft._trials.trial import Trial

# With fewer rows in a block, the splits' own scores say as much.
_LEAST_BLOCK = 10


def describe_error(error: Exception) -> str:
    """Return an error as text, which any worker can send and which keeps no data alive."""
    return f"{type(error).__name__}: {error}"


def add_scores(trial: Trial, reading: Reading, *, task: Task, fold: Fold, group: Group) -> Outcome:
    """Add the scores that the family has not computed, and the model if it is worth keeping."""
    scorer = task.scoring.for_candidate(task.candidates[trial.candidate])
    is_only_score = scorer.reads_predictions and not (task.scoring.is_multiple or task.train_scores)
    model = group.family.model(fold, trial.candidate, reading.state) if trial.final else None
    if is_only_score and trial.terms is not None:
        trial = replace(trial, scores={})
    elif trial.final:
        trial = _with_scores(trial, model, task=task, fold=fold, must_score=group.is_fast_path)
    if trial.failure is not None and group.is_fast_path:
        return Outcome(replace(trial, failure=None, declined=trial.failure))
    bounds = limits(scorer.name) if scorer.name or trial.terms is None else trial.terms.limits
    is_usable = not (reading.is_stand_in or trial.needs_confirming or trial.failure)
    predicted = None
    if task.return_predictions and trial.final and not (trial.needs_confirming or trial.failure):
        assert fold.held_out is not None
        with quietly():  # An error is raised later, if these predictions are wanted.
            predicted = predict(model, task.return_predictions, fold.held_out)
    whole = model.like if type(model) is StandIn else model
    trial = replace(trial, limits=bounds)
    return Outcome(trial, model=whole if is_usable else None, predicted=predicted)


def score_unfinished(trial: Trial, model: Any, *, task: Task, fold: Fold) -> Trial:
    """Add the other scores to the trial of a model that was left part of the way."""
    trial = _with_scores(trial, model, task=task, fold=fold, must_score=False)
    return replace(trial, n_validation_samples=0, is_reused=False)


def _with_scores(trial: Trial, model: Any, *, task: Task, fold: Fold, must_score: bool) -> Trial:
    """Call every scorer. With `must_score`, an error in the one that decides is raised."""
    assert fold.held_out is not None
    started = time.perf_counter()
    scoring = task.scoring
    score_all = partial(_score_all, task, trial.candidate, model, must_score=must_score)
    responses = Responses(model, fold.held_out)
    test, errors = score_all(responses, fold.held_out)

    loss = trial.loss
    failure = None
    if trial.final:
        failure = errors.get(scoring.deciding)
        loss = task.failed_loss if failure else 0.0 - test[scoring.key(test)]
        if not (failure or math.isfinite(loss)):
            failure = f"The score is {-loss}: the metric is undefined, or the model diverged."
            loss = math.nan
    terms = trial.terms
    if failure is None and terms is None and task.wants_terms:
        validation = validation_on(
            task, index=trial.candidate, name=scoring.deciding, rows=fold.held_out
        )
        terms = _terms(task, trial.split, validation, model=model, responses=responses, loss=loss)
    seconds = time.perf_counter() - started

    scores = {"test": test}
    complaints = list(errors.items())
    if task.train_scores:
        scores["train"], errors = score_all(Responses(model, fold.train), fold.train)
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
    """Return the means to call one of a candidate's scorers on some rows."""
    candidate = task.candidates[index]
    scorer = task.scoring.for_candidate(candidate, name)
    return Validation(rows, task.scoring, scorer, params=rows.take(candidate.score_params[name]))


def _score_all(
    task: Task, index: int, model: Any, responses: Responses, rows: Rows, *, must_score: bool
) -> tuple[Scores, dict[str, str]]:
    """Return the scores, and the error of each scorer that gave none."""
    scores = {}
    errors = {}
    for name in task.scoring.scorers:
        try:
            returned = validation_on(task, index, name, rows=rows).call(model, responses)
            scores.update(task.scoring.read(name, returned))
        except Exception as error:
            if task.must_raise(error) or (must_score and name == task.scoring.deciding):
                raise
            errors[name] = describe_error(error)
    return scores, errors


def _terms(
    task: Task, split: int, validation: Validation, model: Any, responses: Responses, loss: float
) -> RowTerms | None:
    """Find terms by row, or else by blocks. With several splits, an unknown scorer needs none."""
    # An estimator with a `score` of its own need not be able to predict.
    with quietly() if validation.scorer.likely_metric else nullcontext():
        if terms := validation.terms_by_row(responses, loss):
            return terms
    row_groups = task.dataset.splits[split].row_groups
    worth_it = validation.scorer.reads_predictions and len(row_groups) >= _LEAST_BLOCK * N_BLOCKS
    if worth_it or task.n_splits == 1:
        return validation.terms_by_blocks(model, responses, loss, row_groups)
    return None
