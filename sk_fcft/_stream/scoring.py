"""What the workers run to score a model on the validation batches."""

import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from sk_fcft._execution.evaluation import describe_error
from sk_fcft._families.learner import Learner
from sk_fcft._scoring.quiet import UNDEFINED, ignoring
from sk_fcft._scoring.responses import Responses
from sk_fcft._stream.blocks import Block, joined
from sk_fcft._stream.jobs import BatchFeatures, Context, Result
from sk_fcft._stream.pooling import is_pooled, predicted, responses_of


class Scored(NamedTuple):
    """A batch's result, and for each scorer that is pooled, the predictions in place of a score."""

    result: Result
    predictions: dict[str, Block]


def score(context: Context, learner: Learner, features: BatchFeatures) -> Scored:
    """Call the scorers on a validation batch."""
    block = features.held_out
    scoring = context.scoring
    predictions = dict[str, Block]()
    assert block is not None
    if features.failure or not block.has_weight:
        return Scored(Result(failure=features.failure), predictions)
    is_weighted = block.weights is not None and context.candidate.score_params[scoring.deciding]
    result = Result(0, block.size, weight=float(block.weights.sum() if is_weighted else block.size))
    model = replace(learner, columns=None).export()
    responses = Responses(model, block.rows)

    def call(name: str) -> None:
        validation = context.validation(name, features)
        if is_pooled(validation.scorer):
            predictions[name] = predicted(validation.scorer, model, block)
        else:
            result.scores.update(scoring.read(name, validation.call(model, responses)))

    _call_each(context, result, names=scoring.scorers, call=call)
    return Scored(result, predictions)


def result_of(scored: Scored) -> Result:
    """Return the result without the predictions."""
    return scored.result


def pool(context: Context, learner: Learner, is_last: bool, *batches: Scored) -> Result:
    """Call the pooled scorers on the predictions of all the batches so far.

    Until the last batch, a metric may be undefined only because a class has not been seen yet.
    """
    result = Result()
    with_rows = [batch.predictions for batch in batches if batch.result.n_scored]

    def call(name: str) -> None:
        rows = joined(*(each[name] for each in with_rows))
        validation = context.validation(
            name,
            BatchFeatures(steps=None, train=None, held_out=rows, raw_held_out=None, columns=None),
        )
        try:
            returned = validation.call(learner.model, responses_of(learner.model, rows))
        except UNDEFINED as error:
            if is_last:
                raise
            result.complaints.append(f"{name!r}: {describe_error(error)}")
        else:
            result.scores.update(context.scoring.read(name, returned))

    first = with_rows[0] if with_rows else ()
    names = [name for name in first if all(name in each for each in with_rows)]
    with nullcontext() if is_last else ignoring(Warning):
        _call_each(context, result, names, call=call)
    return result


def _call_each(
    context: Context, result: Result, names: Iterable[str], call: Callable[[str], Any]
) -> None:
    """An error is the candidate's failure if that scorer decides, and otherwise a complaint."""
    started = time.perf_counter()
    for name in names:
        own = result if name == context.scoring.deciding else Result()
        with context.guarding(own):
            call(name)
        if own.failure and own is not result:
            result.complaints.append(f"{name!r}: {own.failure}")
    result.score_seconds = time.perf_counter() - started
