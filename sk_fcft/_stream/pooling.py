"""Score the predictions of several blocks together, for a metric that is not a mean over rows.

The F1, ROC AUC or R² of all the rows can be far from the mean of the blocks' own values, above all
if a class is rare or the rows are sorted.
"""

from dataclasses import replace
from typing import Any

from sk_fcft._data.rows import Rows
from sk_fcft._scoring.responses import Responses, StandIn
from sk_fcft._scoring.scorers import Scorer
from sk_fcft._stream.blocks import Block

# Each of these is the weighted mean of its values on the blocks.
_MEANS = "accuracy", "neg_log_loss", "neg_mean_squared_error", "neg_mean_absolute_error"


def is_pooled(scorer: Scorer) -> bool:
    """Return whether a scorer must, and can, be called on the predictions of all the blocks."""
    return scorer.reads_predictions and scorer.name not in _MEANS


class _AskedError(Exception):
    """Stops a scorer as soon as it has asked for a method."""


def predicted(scorer: Scorer, model: Any, block: Block) -> Block:
    """Return the block with the predictions that the scorer reads in place of X."""

    def respond(method: str, rows: Rows) -> Any:
        raise _AskedError(method)

    try:
        scorer(Responses(StandIn(model, respond), block.rows), None, block.y, {})
    except _AskedError as asked:
        return replace(block, X=getattr(model, asked.args[0])(block.rows.features()))
    raise AssertionError(f"{scorer.function} asked for no predictions.")


def responses_of(model: Any, predictions: Block) -> Responses:
    """Stand in for a model with what `predicted` gave."""
    return Responses(StandIn(model, lambda method, rows: predictions.X), predictions.rows)
