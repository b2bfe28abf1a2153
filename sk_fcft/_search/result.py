"""Score a model that has stopped training, as GridSearchCV would."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from sk_fcft._data.rows import Rows
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Report
from sk_fcft._scoring.blocks import N_BLOCKS
from sk_fcft._scoring.evidence import Evidence
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.scorers import Scores
from sk_fcft._scoring.validation import Validation
from sk_fcft._search.task import Task

# With fewer rows in a block, the splits' own scores say as much.
_LEAST_BLOCK = 10


@dataclass(frozen=True)
class Result:
    """What is known of a candidate on one split.

    Attributes
    ----------
    scores : dict or None
        The scores on each side, "test" and "train"; None while it has not been asked for them.
        The loss of `report` stands for the one that decides.
    model : estimator or None
        The fitted candidate, until the search takes it.
    complaints : tuple of str
        The errors of scorers that do not decide.
    if_pruned : Result or None
        With all its scores, where it is unfinished and cannot be scored later.
    """

    report: Report
    scores: dict[str, Scores] | None = None
    model: Any = None
    complaints: tuple[str, ...] = ()
    if_pruned: "Result | None" = None

    @property
    def is_type_error(self) -> bool:
        """Whether the candidate failed with a TypeError, in training or in scoring."""
        return (self.report.progress.failure or "").startswith("TypeError:")


def describe_error(error: Exception) -> str:
    """Give an error as text, which any worker can send and which keeps no data alive."""
    return f"{type(error).__name__}: {error}"


def is_unscored(task: Task, index: int, report: Report) -> bool:
    """Tell whether the results need more of a candidate than a trainer's report has."""
    scorer = task.scoring.for_candidate(task.candidates[index])
    several = task.scoring.is_multiple or not scorer.reads_predictions
    return several or task.train_scores or report.evidence is None


def score_model(
    task: Task, split: int, fold: Fold, index: int, model: Any, report: Report, *, shortcut: bool
) -> Result:
    """Call every scorer. A `shortcut` leaves an error in the deciding one to the plain way."""
    assert fold.held_out is not None
    started, scoring, progress = time.perf_counter(), task.scoring, report.progress
    responses = Responses(model, fold.held_out)
    test, errors = _score_all(task, index, model, responses, fold.held_out, shortcut)
    loss, evidence, failure = progress.loss, report.evidence, None
    if progress.final:
        failure = errors.pop(scoring.deciding, None)
        loss = math.nan if failure else 0.0 - test[scoring.key(test)]
        if not (failure or math.isfinite(loss)):
            failure = f"The score is {-loss}: the metric is undefined, or the model diverged."
    if failure is None and evidence is None and task.n_candidates > 1:
        validation = validation_on(task, index, scoring.deciding, fold.held_out)
        evidence = _evidence(task, split, validation, model, responses, loss)
    seconds = time.perf_counter() - started

    scores, complaints = {"test": test}, [*errors.items()]
    if task.train_scores:
        on_train = Responses(model, fold.train)
        scores["train"], errors = _score_all(task, index, model, on_train, fold.train, shortcut)
        complaints += errors.items()
    progress = replace(
        progress,
        loss=loss,
        failure=failure,
        n_validation_samples=progress.n_validation_samples + fold.held_out.size,
        seconds=progress.seconds + seconds,
    )
    report = replace(
        report, progress=progress, evidence=evidence, score_seconds=report.score_seconds + seconds
    )
    return Result(report, scores, model, tuple(f"{name!r}: {text}" for name, text in complaints))


def validation_on(task: Task, index: int, name: str, rows: Rows) -> Validation:
    """Give the means to call one of a candidate's scorers on some rows."""
    candidate = task.candidates[index]
    scorer = task.scoring.for_candidate(candidate, name)
    return Validation(rows, task.scoring, scorer, rows.take(candidate.score_params[name]))


def _score_all(
    task: Task, index: int, model: Any, responses: Responses, rows: Rows, shortcut: bool
) -> tuple[Scores, dict[str, str]]:
    """Give the scores, and the error of each scorer that gave none."""
    scores, errors = {}, {}
    for name in task.scoring.scorers:
        try:
            returned = validation_on(task, index, name, rows).call(model, responses)
            scores.update(task.scoring.read(name, returned))
        except Exception as error:
            if task.error_score == "raise" or (shortcut and name == task.scoring.deciding):
                raise
            errors[name] = describe_error(error)
    return scores, errors


def _evidence(
    task: Task, split: int, validation: Validation, model: Any, responses: Responses, loss: float
) -> Evidence | None:
    """Find evidence by row, or else by blocks. Several splits can speak for an opaque scorer."""
    if evidence := validation.evidence_by_row(responses, loss):
        return evidence
    units = task.dataset.splits[split].units
    worth_it = validation.scorer.reads_predictions and len(units) >= _LEAST_BLOCK * N_BLOCKS
    if worth_it or task.n_splits == 1:
        return validation.evidence_by_blocks(model, responses, loss, units)
    return None
