"""Call a fitted model, or its scorer, on a collection one block at a time."""

import math
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.rows import Params, Rows, count_rows, fresh
from sk_fcft._scoring.responses import Responses, StandIn
from sk_fcft._scoring.scorers import Scorer, Scoring
from sk_fcft._stream.blocks import Block, concatenated, delayed_blocks
from sk_fcft._stream.collections import block_sizes, blocks_of, compute, task

# Each of these is the weighted mean of its values on the blocks.
_MEANS = "accuracy", "neg_mean_squared_error", "neg_mean_absolute_error"


def respond_by_blocks(model: Any, method: str, X: Any) -> Any:
    """Give a lazy Dask array of a method's results; a Dask DataFrame, if they are frames."""
    blocks, shared = blocks_of(X), _shared(model)
    first = (compute(task(_no_rows_of, method)(shared, block))[0] for block in blocks)
    if (meta := next((each for each in first if each is not None), None)) is None:
        raise ValueError("X has 0 samples.")
    results = [task(_respond, method, meta)(shared, block) for block in blocks]
    if isinstance(meta, pd.DataFrame):
        return import_module("dask.dataframe").from_delayed(results, meta=meta)
    array, sizes = import_module("dask.array"), block_sizes(X) or [math.nan] * len(blocks)
    parts = [
        array.from_delayed(result, (size, *meta.shape[1:]), meta.dtype, meta=meta)
        for result, size in zip(results, sizes, strict=True)
    ]
    return array.concatenate(parts, allow_unknown_chunksizes=True)


def score_by_blocks(
    model: Any, scoring: Scoring, scorer: Scorer, X: Any, y: Any, params: Params
) -> float:
    """Give the score of all the rows; for a scorer that wants X itself, the blocks' mean score.

    A metric such as R² or ROC AUC is no mean, so for those y and the predictions are gathered.
    """
    if others := sorted(set(params) - {"sample_weight"}):
        raise ValueError(f"A score by blocks can take sample_weight, but not {others}.")
    blocks, shared = delayed_blocks(X, y, params.get("sample_weight")), _shared(model)
    if scorer.name in _MEANS or not scorer.reads_predictions:
        scored = compute(*(task(_score, scoring, scorer)(shared, block) for block in blocks))
        scores, totals = np.array(scored).T
        if not totals.any():
            raise ValueError("X has 0 samples.")
        return float(np.average(scores, weights=totals))
    parts = [each for each in compute(*map(task(_without_features), blocks)) if len(each[0])]
    y, weights = map(concatenated, zip(*parts, strict=True))
    stand_in = StandIn(model, lambda method, _: compute(respond_by_blocks(model, method, X))[0])
    responses = Responses(stand_in, Rows(None, y, len(y)))
    return 0.0 - scoring.loss(scorer(responses, None, y, _params(weights)))


def _shared(model: Any) -> Any:
    """Put a model into the graph once, and not into each of its tasks."""
    return task(_same, model)()


def _same(model: Any) -> Any:
    return model


def _respond(method: str, meta: Any, model: Any, X: Any) -> Any:
    return getattr(model, method)(fresh(X)) if count_rows(X) else meta


def _no_rows_of(method: str, model: Any, X: Any) -> Any:
    response = _respond(method, None, model, getattr(X, "iloc", X)[:1])
    return None if response is None else getattr(response, "iloc", response)[:0]


def _score(scoring: Scoring, scorer: Scorer, model: Any, block: Block) -> tuple[float, float]:
    if not block.has_weight:
        return 0.0, 0.0
    returned = scorer(model, fresh(block.X), block.y, _params(block.weights))
    return -scoring.loss(returned), block.size if block.weights is None else block.weights.sum()


def _without_features(block: Block) -> tuple[Any, Any]:
    return block.y, block.weights


def _params(weights: Any) -> Params:
    return {} if weights is None else {"sample_weight": weights}
