"""Set up a streamed search."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.candidates import Candidate, task_of
from sk_fcft._data.dataset import Dataset, Split
from sk_fcft._data.inputs import (
    VALIDATION_PARAMS,
    check_same_columns,
    check_shared_classes,
    check_validation_arguments,
)
from sk_fcft._data.routing import Routes, route
from sk_fcft._data.rows import Params, Rows
from sk_fcft._data.settings import Settings
from sk_fcft._execution.task import equip, make_task
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._selector.gathering import Data
from sk_fcft._selector.setup import SetUp
from sk_fcft._selector.verdict import STACK_LEVEL
from sk_fcft._stream import estimators, targets
from sk_fcft._stream.batches import make_batches
from sk_fcft._stream.blocks import delayed_blocks
from sk_fcft._stream.collections import gathered, is_collection
from sk_fcft._stream.dtypes import common_dtypes
from sk_fcft._stream.search import StreamedSearch


def set_up_streaming(
    owner: Any,
    candidates: list[Candidate],
    data: Data,
    *,
    scoring: Scoring,
    settings: Settings,
    seed: int,
) -> SetUp:
    """Check the candidates before anything is read, and then survey y and lay out the batches."""
    X = data.X
    y = data.y
    params = data.params
    check_validation_arguments(y, params)
    X_val, y_val, val_weights = map(params.get, VALIDATION_PARAMS)
    routes = _routes(owner, candidates, scoring, params=params)
    candidates = equip(candidates, routes, scoring)
    if obstacles := estimators.obstacles(candidates):
        raise ValueError(
            f"X is a Dask collection that must be streamed, but {'; '.join(obstacles)}. "
            f"{estimators.ADVICE} To search in memory instead, pass X.compute() or a sample of X."
        )
    estimators.warn_of_differences(candidates)

    if X_val is not None:
        check_same_columns(_without_rows(X), _without_rows(X_val))
    dtypes = common_dtypes(X, X_val)
    blocks = delayed_blocks(X, y, weights=params.get("sample_weight"), dtypes=dtypes)
    held_out = None
    if X_val is not None:
        if not is_collection(X_val):
            y_val, val_weights = gathered(y_val, val_weights)
        held_out = delayed_blocks(
            X=X_val, y=y_val, weights=val_weights, dtypes=dtypes, suffix="_val"
        )
    has_classes = any(task_of(candidate.estimator) == "classifier" for candidate in candidates)
    summary = targets.survey(X, y, has_classes=has_classes)
    theirs = None
    if held_out is not None:
        theirs = targets.survey(X_val, y_val, has_classes=has_classes)
        if has_classes:
            check_shared_classes(summary.counts, theirs.counts)
    batches = make_batches(
        blocks,
        held_out,
        targets=summary,
        held_out_targets=theirs,
        n_bytes=data.n_bytes or 0,
        fraction=settings.validation_fraction,
        n_passes=settings.n_passes,
        seed=seed,
    )
    if not batches.is_mixed:
        warnings.warn(
            "The rows are sorted by y, and the blocks are too large to mix, so each model will "
            "favour the last rows that it sees. Shuffle the rows, or use blocks of up to "
            f"{min(4, 16 / max(len(summary.counts), 1)):.2g} MB.",
            stacklevel=STACK_LEVEL,
        )
    classes = summary.classes if params.get("classes") is None else np.unique(params["classes"])
    learners = [
        estimators.start_learner(candidate.unfitted_step(-1), summary, classes)
        for candidate in candidates
    ]
    rows = Rows(_without_rows(X), None, 0)
    dataset = Dataset(rows, None if held_out is None else rows, {0: Split(None, None, rows.places)})
    task = make_task(
        candidates, groups=[], dataset=dataset, scoring=scoring, settings=settings, seed=seed
    )
    n_rows = summary.n_rows, theirs.n_rows if theirs else None
    start = partial(StreamedSearch, task, batches, learners, n_rows=n_rows)
    return SetUp(task, start, {hook: {} for hook in routes.hooks})


def _routes(owner: Any, candidates: list[Candidate], scoring: Scoring, params: Params) -> Routes:
    """Find the arguments that take the weights, by routing a value that stands in for them."""
    weights = {"sample_weight": np.ones(1)}
    estimators = [candidate.estimator for candidate in candidates]
    given = {} if params.get("sample_weight") is None else weights
    routes = route(owner, estimators, scorers=scoring.functions, params=given, by_candidate=True)
    if params.get("X_val") is not None:
        given = {} if params.get("sample_weight_val") is None else weights
        routes.scores[:] = [dict.fromkeys(scoring.scorers, given)] * len(candidates)
    return routes


def _without_rows(X: Any) -> Any:
    """Return an empty container with the columns of X."""
    if hasattr(X, "columns"):
        return pd.DataFrame(columns=X.columns)
    shape = X.shape[1:] if hasattr(X, "shape") else np.shape(X[:1])[1:]
    return np.empty((0, *shape))
