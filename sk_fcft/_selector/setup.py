"""From the arguments of `fit` to a task, with every check that comes before training."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from sk_fcft._data.candidates import Candidate, make_candidates, task_of
from sk_fcft._data.dataset import Dataset, all_rows, held_out_by, split_by
from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.inputs import (
    VALIDATION_PARAMS,
    check_params,
    check_validation_arguments,
    per_row,
)
from sk_fcft._data.routing import Routes, route
from sk_fcft._data.rows import Params
from sk_fcft._data.seeds import seeded
from sk_fcft._data.settings import Settings
from sk_fcft._data.splits import split_rows
from sk_fcft._execution.task import Task, equip, make_task
from sk_fcft._families import make_groups
from sk_fcft._scoring.scorers import Scoring, check_scorable
from sk_fcft._search.base import BaseSearch
from sk_fcft._search.search import Search
from sk_fcft._selector.out_of_fold import check_method


class SetUp(NamedTuple):
    """A task, the class of its search with its first arguments, and the callbacks' metadata."""

    task: Task
    start: Callable[..., BaseSearch]
    hooks: dict[str, Params]


def checked_candidates(
    given: Any, param_grid: Any, scoring: Scoring, y: Any, seed: int
) -> list[Candidate]:
    """Build and seed the selector's candidates, and check that they can be scored."""
    candidates = make_candidates(given, param_grid)
    check_scorable(scoring, candidates)
    candidates = [each.with_seed(seed) for each in candidates]
    estimators = [candidate.estimator for candidate in candidates]
    if y is None and all(get_tags(each).target_tags.required for each in estimators):
        kind = next(filter(None, map(task_of, estimators)), "estimator")
        raise ValueError(f"This {kind} requires y to be passed, but the target y is None.")
    return candidates


def set_up(
    owner: BaseEstimator,
    given: Any,
    param_grid: Any,
    scoring: Scoring,
    settings: Settings,
    X: Any,
    y: Any,
    params: Params,
    seed: int,
) -> SetUp:
    """Set up the selector's search in memory. `owner` holds the requests for metadata."""
    candidates = checked_candidates(given, param_grid, scoring, y=y, seed=seed)
    estimators = [candidate.estimator for candidate in candidates]
    kind = next(filter(None, map(task_of, estimators)), None)
    rows = all_rows(X, y)
    params = {k: v for k, v in params.items() if v is not None or k not in VALIDATION_PARAMS}
    params = check_params(params, rows.X)
    own = {k: params.pop(k) for k in VALIDATION_PARAMS if k in params and settings.cv is None}
    check_validation_arguments(y, own)
    routes = route(owner, estimators, scorers=scoring.functions, cv=settings.cv, params=params)
    if "X_val" in own:
        dataset = held_out_by(rows, own["X_val"], own.get("y_val"), classes=kind == "classifier")
        weights = {}
        if "sample_weight_val" in own:
            X_val = dataset.validation(0).X
            weights["sample_weight"] = per_row(own["sample_weight_val"], X_val, "sample_weight_val")
        routes.scores[:] = [dict.fromkeys(scoring.scorers, weights)] * len(candidates)
        _warn_of_kept_rows(candidates)
    else:
        # As in GridSearchCV, the estimator as it was given says whether to stratify.
        as_given = settings.cv is not None and is_estimator(given)
        with repeatable(settings, seed):
            pairs = split_rows(
                rows.X,
                rows.y,
                routes.splitter,
                cv=settings.cv,
                fraction=settings.validation_fraction,
                stratify=(task_of(given) if as_given else kind) == "classifier",
                seed=seed,
            )
        dataset = split_by(rows, pairs, params.get("groups"))

    return in_memory(candidates, routes, dataset, scoring=scoring, settings=settings, seed=seed)


def in_memory(
    candidates: list[Candidate],
    routes: Routes,
    dataset: Dataset,
    scoring: Scoring,
    settings: Settings,
    seed: int,
) -> SetUp:
    """Give the candidates to their families, and put the task together."""
    check_method(candidates, settings.return_predictions)
    candidates = equip(candidates, routes, scoring, any_may_win=callable(settings.refit))
    groups = make_groups(candidates, dataset, scoring, settings=settings)
    task = make_task(candidates, groups, dataset, scoring=scoring, settings=settings, seed=seed)
    return SetUp(task, partial(Search, task, groups), routes.hooks)


def repeatable(settings: Settings, seed: int) -> AbstractContextManager[None]:
    """Have a splitter that shuffles without a seed give the same splits to a resumed search."""
    return nullcontext() if settings.storage is None else seeded(seed)


def _warn_of_kept_rows(candidates: Sequence[Candidate]) -> None:
    def wants_them(estimator: Any) -> bool:
        while isinstance(estimator, Pipeline) and estimator.steps:
            estimator = estimator.steps[-1][1]
        stops_early = getattr(estimator, "early_stopping", True) is not False
        return stops_early and hasattr(estimator, "fit") and has_fit_parameter(estimator, "X_val")

    if wanting := [each.name for each in candidates if wants_them(each.estimator)]:
        warnings.warn(
            f"X_val was used to compare the candidates, and not passed on to {wanting[0]!r}, whose "
            "fit takes an X_val too. To pass it on instead, set cv.",
            stacklevel=5,
        )
