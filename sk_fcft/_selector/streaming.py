"""Decide whether Dask collections are gathered or streamed, and set up a streamed search."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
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
from sk_fcft._selector.setup import SetUp, checked_candidates
from sk_fcft._stream import estimators, targets
from sk_fcft._stream.batches import make_batches
from sk_fcft._stream.blocks import delayed_blocks
from sk_fcft._stream.collections import gathered, is_collection, measure, most_gathered
from sk_fcft._stream.dtypes import common_dtypes
from sk_fcft._stream.search import StreamedSearch

_STREAMED_PARAMS = {*VALIDATION_PARAMS, "sample_weight", "classes"}


@dataclass(frozen=True)
class Data:
    """The arguments of `fit` or `score`. `n_bytes` is the size of X if it is to be streamed."""

    X: Any
    y: Any
    params: Params
    n_bytes: int | None = None

    def gathered(self) -> "Data":
        """Compute every collection."""
        X, y, *values = gathered(self.X, self.y, *self.params.values())
        return Data(X, y, dict(zip(self.params, values, strict=True)))


def gather_or_stream(data: Data, settings: Settings) -> Data:
    """Gather the collections, unless X is one that is large or that the user wants streamed."""
    if not is_collection(data.X):
        return data.gathered()
    n_bytes = measure(data.X)
    most = most_gathered()
    is_wanted = settings.solver == "partial_fit"
    if n_bytes <= most and not is_wanted:
        return data.gathered()
    if not (problems := "; ".join(_unsupported(data.params, settings))):
        return Data(data.X, data.y, data.params, n_bytes=n_bytes)
    problems = f"A streamed search has one hold-out, and cannot take {problems}."
    if n_bytes > most:
        raise ValueError(
            f"{describe_size(n_bytes, most)} {problems} Pass weights as sample_weight, and rows to "
            "validate on as X_val and y_val."
        )
    warnings.warn(f"{problems} X is small, so it is gathered instead.", stacklevel=4)
    return data.gathered()


def describe_size(n_bytes: int, most: float) -> str:
    """Say how large X is, beside the most that is gathered."""
    return f"X takes about {n_bytes / 1e6:,.0f} MB, and up to {most / 1e6:,.0f} MB are gathered."


def _unsupported(params: Params, settings: Settings) -> Iterator[str]:
    if settings.cv is not None:
        yield "cv"
    if settings.return_train_score:
        yield "return_train_score"
    if settings.n_best > 1:
        yield "n_best"
    if settings.return_predictions is not None:
        yield "return_predictions"
    yield from (k for k, value in params.items() if k not in _STREAMED_PARAMS and value is not None)


def set_up_streaming(
    owner: Any, given: Any, scoring: Scoring, settings: Settings, data: Data, seed: int
) -> SetUp:
    """Check the candidates before anything is read, and then survey y and lay out the batches."""
    X = data.X
    y = data.y
    params = data.params
    check_validation_arguments(y, params)
    X_val, y_val, val_weights = map(params.get, VALIDATION_PARAMS)
    candidates = checked_candidates(given, owner.param_grid, scoring, y=y, seed=seed)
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
    has_classes = any(task_of(each.estimator) == "classifier" for each in candidates)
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
            stacklevel=5,
        )
    classes = summary.classes if params.get("classes") is None else np.unique(params["classes"])
    learners = [
        estimators.start_learner(each.unfitted_step(-1), summary, classes) for each in candidates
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
    estimators = [each.estimator for each in candidates]
    given = {} if params.get("sample_weight") is None else weights
    routes = route(owner, estimators, scorers=scoring.functions, cv=None, params=given)
    if params.get("X_val") is not None:
        given = {} if params.get("sample_weight_val") is None else weights
        routes.scores[:] = [dict.fromkeys(scoring.scorers, given)] * len(candidates)
    return routes


def _without_rows(X: Any) -> Any:
    """Give an empty container with the columns of X."""
    if hasattr(X, "columns"):
        return pd.DataFrame(columns=X.columns)
    shape = X.shape[1:] if hasattr(X, "shape") else np.shape(X[:1])[1:]
    return np.empty((0, *shape))
