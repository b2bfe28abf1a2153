"""Call a fitted model, or its scorer, on a collection one block at a time."""

import math
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.rows import Params, count_rows, fresh
from sk_fcft._scoring.scorers import Scorer, Scoring
from sk_fcft._stream.blocks import Block, delayed_blocks, joined
from sk_fcft._stream.collections import block_sizes, blocks_of, compute, task
from sk_fcft._stream.dtypes import common_dtypes, with_dtypes
from sk_fcft._stream.pooling import is_pooled, predicted, responses_of


def respond_by_blocks(model: Any, method: str, X: Any) -> Any:
    """Return a lazy Dask array of a method's results; a Dask DataFrame, if they are frames."""
    blocks = list(map(task(with_dtypes, common_dtypes(X)), blocks_of(X)))
    shared = _shared(model)
    first = (compute(task(_no_rows_of, method)(shared, block))[0] for block in blocks)
    if (meta := next((each for each in first if each is not None), None)) is None:
        raise ValueError("X has 0 samples.")
    results = [task(_respond, method, meta)(shared, block) for block in blocks]
    if isinstance(meta, pd.DataFrame):
        return import_module("dask.dataframe").from_delayed(results, meta=meta)
    array = import_module("dask.array")
    sizes = block_sizes(X) or [math.nan] * len(blocks)
    parts = [
        array.from_delayed(result, (size, *meta.shape[1:]), meta.dtype, meta=meta)
        for result, size in zip(results, sizes, strict=True)
    ]
    return array.concatenate(parts, allow_unknown_chunksizes=True)


def score_by_blocks(
    model: Any, scoring: Scoring, scorer: Scorer, X: Any, y: Any, params: Params
) -> float:
    """Return the score of all the rows; for a scorer that wants X itself, the blocks' mean score.

    A metric such as R² or ROC AUC is no mean, so for those y and the predictions are gathered.
    """
    if others := sorted(set(params) - {"sample_weight"}):
        raise ValueError(f"A score by blocks can take sample_weight, but not {others}.")
    if y is None and scorer.reads_predictions:
        raise ValueError("This score requires y to be passed, but the target y is None.")
    blocks = delayed_blocks(X, y, weights=params.get("sample_weight"), dtypes=common_dtypes(X))
    shared = _shared(model)
    # scikit-learn's log loss refuses a block that lacks a class.
    if not (is_pooled(scorer) or scorer.name == "neg_log_loss"):
        scored = compute(*(task(_score, scoring, scorer)(shared, block) for block in blocks))
        scores, totals = np.array(scored).T
        if not totals.any():
            raise ValueError("X has 0 samples.")
        return float(np.average(scores, weights=totals))
    rows = joined(*compute(*(task(_predicted, scorer)(shared, block) for block in blocks)))
    if rows.size == 0:
        raise ValueError("X has 0 samples.")
    returned = scorer(responses_of(model, rows), None, rows.y, _params(rows.weights))
    return 0.0 - scoring.loss(returned)


def _shared(model: Any) -> Any:
    """Put a model into the graph once, and not into each of its tasks."""
    return task(_same, model)()


def _same(model: Any) -> Any:
    return model


def _respond(method: str, meta: Any, model: Any, X: Any) -> Any:
    return getattr(model, method)(fresh(X)) if count_rows(X) else meta


def _no_rows_of(method: str, model: Any, X: Any) -> Any:
    response = _respond(method, meta=None, model=model, X=getattr(X, "iloc", X)[:1])
    return None if response is None else getattr(response, "iloc", response)[:0]


def _score(scoring: Scoring, scorer: Scorer, model: Any, block: Block) -> tuple[float, float]:
    if not block.has_weight:
        return 0.0, 0.0
    returned = scorer(model, fresh(block.X), block.y, _params(block.weights))
    return -scoring.loss(returned), block.size if block.weights is None else block.weights.sum()


def _predicted(scorer: Scorer, model: Any, block: Block) -> Block:
    return predicted(scorer, model, block) if block.size else block


def _params(weights: Any) -> Params:
    return {} if weights is None else {"sample_weight": weights}
