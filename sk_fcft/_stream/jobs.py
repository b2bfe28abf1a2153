"""What the workers run to train. No job changes its arguments, so Dask can run any again."""

import copy
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.dataset import Dataset, Split
from sk_fcft._data.features import transform_by
from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.inputs import check_features
from sk_fcft._data.pipelines import is_passthrough
from sk_fcft._data.rows import Params, fresh
from sk_fcft._data.seeds import seeded
from sk_fcft._execution.baseline import measure_baseline
from sk_fcft._execution.evaluation import describe_error
from sk_fcft._execution.task import Task
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.learner import Learner
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.scorers import Scores, Scoring
from sk_fcft._scoring.tolerance import Baseline
from sk_fcft._scoring.validation import Validation
from sk_fcft._stream.blocks import Block
from sk_fcft._stream.estimators import is_stateless

N_PARTS = 64


@dataclass
class Result:
    """What one candidate did with one batch. It is stored as it is in a file of trials.

    Attributes
    ----------
    n_rows, n_scored : int
        The rows that it was trained on, and that it was scored on.
    points : list of (int, float, float)
        For the learning curve: the number of calls so far, the loss, and its standard error.
    terms, step
        At the last point: the per-row terms, added up in `N_PARTS` parts of the sample, and how far
        one more mistake would move the loss. Both are scaled to a sample of one row.
    scores, weight
        Of a validation batch, or of several that are pooled: the scores, and the rows' weight.
    """

    n_rows: int = 0
    n_scored: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0
    points: list[tuple[int, float, float]] = field(default_factory=list)
    terms: list[float] = field(default_factory=list)
    step: float = 0.0
    scores: Scores = field(default_factory=dict)
    weight: float = 0.0
    complaints: list[str] = field(default_factory=list)
    failure: str | None = None


@dataclass(frozen=True)
class Context:
    """A candidate, and how it is scored. Its metadata name the arguments that take weights."""

    candidate: Candidate
    scoring: Scoring
    raises: bool
    entropy: tuple[int, ...]

    @property
    def takes_arrays(self) -> bool:
        """Whether the last step would convert a frame of numbers itself, again in every call."""
        last = self.candidate.last
        is_plain = _is_scikit_learns(last) and not any(map(is_estimator, vars(last).values()))
        return is_plain and self.scoring.reads_predictions(self.candidate)

    @contextmanager
    def guarding(self, result: Result) -> Iterator[None]:
        """Seed the global generators, and make an exception the candidate's failure."""
        try:
            with seeded(*self.entropy), surfacing_interrupts():
                yield
        except Exception as error:
            if self.raises:
                raise
            result.failure = describe_error(error)

    def validation(self, name: str, features: "BatchFeatures") -> Validation:
        """Return the means to call one of the scorers on a last step."""
        scorer = self.scoring.for_candidate(self.candidate, name)
        steps = features.steps or ()
        block = features.held_out if scorer.reads_predictions else features.raw_held_out
        assert block is not None
        return Validation(
            block.rows,
            self.scoring,
            scorer,
            params=_weighted(self.candidate.score_params[name], block),
            assemble=lambda last: self.candidate.around(copy.deepcopy(steps), last),
        )


@dataclass(frozen=True)
class BatchFeatures:
    """A Pipeline's first steps after a batch, and the rows as they leave those steps.

    `columns` are the names that the training rows had before they were made an array.
    """

    steps: tuple[Any, ...] | None
    train: Block | None
    held_out: Block | None
    raw_held_out: Block | None
    columns: Any
    failure: str | None = None

    def __sizeof__(self) -> int:
        return sum(part.__sizeof__() for part in (self.train, self.held_out))


def prepare(
    context: Context,
    steps: tuple[Any, ...] | None,
    is_new: bool,
    train: Block | None,
    held_out: Block | None,
) -> BatchFeatures:
    """Pass the rows through the steps. If the training rows are new, the steps learn from them."""
    result = Result()
    raw = held_out
    with context.guarding(result):
        steps = copy.deepcopy(steps)
        if train is not None and train.has_weight:
            steps, train = _through_steps(
                context.candidate, fitted=steps, is_new=is_new, block=train
            )
        if held_out is not None and held_out.has_weight and steps:
            held_out = replace(held_out, X=check_features(transform_by(steps, fresh(held_out.X))))
    columns = None
    if context.takes_arrays:
        (train, columns) = _as_array(train)
        (held_out, _) = _as_array(held_out)
    return BatchFeatures(
        steps, train, held_out, raw_held_out=raw, columns=columns, failure=result.failure
    )


def _as_array(block: Block | None) -> tuple[Block | None, Any]:
    if block is None or not isinstance(X := block.X, pd.DataFrame) or X.empty:
        return block, None
    dtypes = set(X.dtypes)
    is_numeric = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)
    if not (is_numeric and all(type(name) is str for name in X.columns)):
        return block, None
    array = np.ascontiguousarray(X.to_numpy(np.result_type(*dtypes)))
    y = np.asarray(block.y) if isinstance(block.y, pd.Series) else block.y
    return Block(array, y, block.weights), np.asarray(X.columns, dtype=object)


def _through_steps(
    candidate: Candidate, fitted: tuple[Any, ...] | None, is_new: bool, block: Block
) -> tuple[tuple[Any, ...], Block]:
    steps = fitted or tuple(map(candidate.unfitted_step, range(len(candidate.steps))))
    X = fresh(block.X) if steps else block.X
    for step, own in zip(steps, candidate.steps, strict=True):
        if is_passthrough(step):
            continue
        if fitted is None and is_stateless(step):
            step.fit(X, block.y, **_weighted(own.params, block))
        elif is_new and not is_stateless(step):
            step.partial_fit(X, block.y, **_weighted(own.params, block))
        X = step.transform(X)
    return steps, replace(block, X=check_features(X))


def steps_of(features: BatchFeatures) -> tuple[Any, ...] | None:
    """Return the fitted steps without the rows."""
    return features.steps


def train(
    context: Context, learner: Learner, calls: range, scored: Sequence[int], features: BatchFeatures
) -> tuple[Learner, Result]:
    """Divide a batch among some calls of `partial_fit`, and score after those in `scored`."""
    batch = features.train
    learner = copy.deepcopy(learner)
    assert batch is not None
    result = Result(batch.size, failure=features.failure)
    model = learner.model
    ends = np.linspace(0, batch.size, len(calls) + 1).astype(int)
    # scikit-learn's own estimators do not write to the rows, which the other candidates share.
    is_safe = _is_scikit_learns(model)
    validation = context.validation(context.scoring.deciding, features) if scored else None
    with context.guarding(result):
        for call, start, stop in zip(() if result.failure else calls, ends, ends[1:], strict=False):
            started = time.perf_counter()
            rows = batch.take(slice(start, stop) if is_safe else np.arange(start, stop))
            if rows.has_weight:
                params = _weighted(context.candidate.last_params, rows) | learner.arguments
                model.partial_fit(*((rows.X,) if rows.y is None else (rows.X, rows.y)), **params)
            result.fit_seconds += time.perf_counter() - started
            if validation is not None and call in scored:
                _add_point(result, call, validation, model=model)
    if features.columns is not None:
        learner = replace(learner, columns=features.columns)
    return learner, result


def _add_point(result: Result, call: int, validation: Validation, model: Any) -> None:
    """A score may be undefined early on. What is wrong with a scorer shows in the validation."""
    started = time.perf_counter()
    with quietly(*UNDEFINED, AttributeError):
        scored = validation.evaluate(model)
        error = math.nan if scored.terms is None else scored.terms.standard_error
        if math.isfinite(scored.loss):
            result.points.append((call, scored.loss, error))
            if scored.terms is not None:
                n_rows = validation.rows.size
                sums = np.bincount(np.arange(n_rows) % N_PARTS, scored.terms.contributions)
                result.terms = (sums * math.sqrt(n_rows)).tolist()
                result.step = scored.terms.step * n_rows
    result.n_scored += validation.rows.size
    result.score_seconds += time.perf_counter() - started


def baseline(task: Task, sample: Block) -> Baseline:
    """Score a constant prediction on the sample of validation rows."""
    if not sample.has_weight:
        return Baseline()
    first = task.candidates[0]
    rows = sample.rows
    params = {name: _weighted(own, sample) for name, own in first.score_params.items()}
    dataset = Dataset(rows, rows, {0: Split(None, None, rows.places)})
    task = replace(task, candidates={0: replace(first, score_params=params)}, dataset=dataset)
    return measure_baseline(task)


def _is_scikit_learns(estimator: Any) -> bool:
    return type(estimator).__module__.startswith("sklearn.")


def _weighted(params: Params, block: Block) -> Params:
    return {} if block.weights is None else {name: block.weights.copy() for name in params}
