"""Check, route and split just as GridSearchCV does."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state, indexable

from sk_fcft._data.candidates import candidates_at
from sk_fcft._data.dataset import split_by
from sk_fcft._data.grids import check_count, count_points
from sk_fcft._data.routing import route_like_grid_search
from sk_fcft._data.rows import Params, Rows, count_rows
from sk_fcft._data.seeds import MOST_SEED
from sk_fcft._data.settings import Settings
from sk_fcft._scoring.scorers import ScoringSetupError, resolve_scoring
from sk_fcft._selector.grid_search.progress import make_bar
from sk_fcft._selector.setup import SetUp, in_memory, repeatable
from sk_fcft._selector.streaming import Data, describe_size
from sk_fcft._stream.collections import is_array, is_collection, measure, most_gathered


def read_settings(search: Any) -> Settings:
    """Read the attributes of a subclass of GridSearchCV or of RandomizedSearchCV."""
    settings = Settings.of(
        search,
        validation_fraction=0.2,
        n_stages=None,
        optimization="asymptotic",
        solver="auto",
        n_passes=1,
    )
    # With several metrics and no winner, all that is wanted is the table.
    has_no_winner = not search.refit and isinstance(search.scoring, list | tuple | set | dict)
    epsilon = 0 if has_no_winner else settings.epsilon
    error_score = math.nan if settings.error_score == "raise" else float(settings.error_score)
    return replace(
        settings,
        epsilon=epsilon,
        breaks_ties=False,
        keeps_split_model=False,
        scales_epsilon=epsilon == "auto",
        failed_loss=-error_score if math.isfinite(error_score) else math.nan,
        fatal_errors=(ScoringSetupError,),
    )


def gather(data: Data) -> Data:
    """Gather Dask collections. Of an array that is too large for that, each fit takes its rows."""
    if not is_collection(data.X):
        return data.gathered()
    n_bytes = measure(data.X)
    most = most_gathered()
    if n_bytes <= most:
        return data.gathered()
    size = describe_size(n_bytes, most)
    advice = f"{size} FCFTModelSelector can stream it to estimators that have partial_fit."
    if not is_array(data.X):
        raise ValueError(advice)
    warnings.warn(f"Each fit will gather its own rows. {advice}", stacklevel=4)
    return data


def set_up(
    search: Any,
    seed: int,
    *,
    points: Callable[[int | None], Iterable[Params]],
    settings: Settings,
    data: Data,
) -> SetUp:
    """Set up a search of the `points`, with the checks and the errors of GridSearchCV."""
    check_scoring(search.estimator, search.scoring)
    scoring = replace(resolve_scoring(search.scoring, search.refit), allows_other_classes=False)
    X, y = indexable(data.X, data.y)
    params = {name: _sliceable(value, X) for name, value in data.params.items()}
    # A search that resumes from a file must draw the same points again.
    grid = points(None if settings.storage is None else seed)
    check_count(count_points(grid))
    candidates = candidates_at(search.estimator, grid)
    routes = route_like_grid_search(
        owner=search, scorers=scoring.functions, params=params, n_candidates=len(candidates)
    )

    cv = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
    n_splits = cv.get_n_splits(X, y, **routes.splitter)
    everything = np.arange(count_rows(X) or 0)
    with repeatable(settings, seed):
        pairs = [(everything[a], everything[b]) for a, b in cv.split(X, y, **routes.splitter)]
    if len(pairs) != n_splits:
        raise ValueError(
            "cv.split and cv.get_n_splits return inconsistent results. "
            f"Expected {n_splits} splits, got {len(pairs)}."
        )
    if not (pairs and candidates):
        raise ValueError(
            "No fits were performed. Was the CV iterator empty? Were there no candidates?"
        )

    dataset = split_by(Rows(X, y, len(everything)), pairs, params.get("groups"))
    candidates = [each.with_seed(seed) for each in candidates]
    task, start, hooks = in_memory(
        candidates, routes, dataset, scoring=scoring, settings=settings, seed=seed
    )
    # The seed came from a copy of the generator. Move that on, so that the next search differs.
    if search.random_state is None:
        check_random_state(None).randint(MOST_SEED)
    return SetUp(task, partial(start, make_bar=make_bar), hooks)


def _sliceable(value: Any, X: Any) -> Any:
    return (
        indexable(value)[0] if sparse.issparse(value) and value.shape[0] == count_rows(X) else value
    )
