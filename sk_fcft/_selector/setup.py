"""From the arguments of `fit` to a task, with every check that comes before training."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

from scipy import sparse
from sklearn.pipeline import Pipeline
from sklearn.utils import indexable
from sklearn.utils.validation import has_fit_parameter

from sk_fcft._data.candidates import Candidate, task_of
from sk_fcft._data.dataset import all_rows, held_out_by, split_by
from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.inputs import (
    VALIDATION_PARAMS,
    check_params,
    check_validation_arguments,
    per_row,
)
from sk_fcft._data.routing import route
from sk_fcft._data.rows import Params, Rows, count_rows
from sk_fcft._data.seeds import seeded
from sk_fcft._data.settings import Settings
from sk_fcft._data.splits import split_rows
from sk_fcft._execution.task import Task, equip, make_task
from sk_fcft._families import make_groups
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._search.base import BaseSearch
from sk_fcft._search.search import Search
from sk_fcft._selector.gathering import Data
from sk_fcft._selector.out_of_fold import check_method
from sk_fcft._selector.passing import with_validation
from sk_fcft._selector.verdict import STACK_LEVEL


class SetUp(NamedTuple):
    """A task, the class of its search with its first arguments, and the callbacks' metadata."""

    task: Task
    start: Callable[..., BaseSearch]
    hooks: dict[str, Params]


def set_up(
    owner: Any,
    candidates: list[Candidate],
    data: Data,
    *,
    scoring: Scoring,
    settings: Settings,
    seed: int,
) -> SetUp:
    """Set up a search in memory. `owner` is the search that the user has made."""
    conventions = settings.conventions
    estimators = [candidate.estimator for candidate in candidates]
    rows, params = _checked(data) if conventions.checks_inputs else _made_indexable(data)
    held_out: Params = {}
    if conventions.has_hold_out and settings.cv is None:
        held_out = {name: params.pop(name) for name in VALIDATION_PARAMS if name in params}
        check_validation_arguments(data.y, held_out)
    routes = route(
        owner,
        estimators,
        scorers=scoring.functions,
        params=params,
        by_candidate=conventions.routes_by_candidate,
    )
    # With folds, the estimator as it was given says whether to stratify, as in GridSearchCV.
    has_folds = settings.cv is not None or not conventions.has_hold_out
    deciding = [owner._given] if has_folds and is_estimator(owner._given) else estimators
    has_classes = "classifier" in map(task_of, deciding)
    if held_out:
        dataset = held_out_by(rows, held_out["X_val"], held_out.get("y_val"), classes=has_classes)
        weights = {}
        if (given := held_out.get("sample_weight_val")) is not None:
            weights["sample_weight"] = per_row(given, dataset.validation(0).X, "sample_weight_val")
        routes.scores[:] = [dict.fromkeys(scoring.scorers, weights)] * len(candidates)
        if not settings.pass_validation:
            _warn_of_kept_rows(candidates)
    else:
        # A splitter that shuffles without a seed is to give the same splits to a resumed search.
        with nullcontext() if settings.storage is None else seeded(seed):
            pairs = split_rows(
                rows.X, rows.y, routes.splitter, settings=settings, stratify=has_classes, seed=seed
            )
        groups = routes.splitter.get("groups", params.get("groups"))  # It may have an alias.
        dataset = split_by(rows, pairs, groups)
    check_method(candidates, settings.return_predictions)
    candidates = equip(candidates, routes, scoring, rows=rows, any_may_win=callable(settings.refit))
    if settings.pass_validation:
        candidates = with_validation(candidates, will_refit=bool(settings.refit and not held_out))
    groups = make_groups(candidates, dataset, scoring, settings=settings)
    task = make_task(candidates, groups, dataset, scoring=scoring, settings=settings, seed=seed)
    return SetUp(task, partial(Search, task, groups), routes.hooks)


def _checked(data: Data) -> tuple[Rows, Params]:
    rows = all_rows(data.X, data.y)
    given = {k: v for k, v in data.params.items() if v is not None or k not in VALIDATION_PARAMS}
    return rows, check_params(given, rows.X)


def _made_indexable(data: Data) -> tuple[Rows, Params]:
    """Do only what GridSearchCV does with its arguments."""
    X, y = indexable(data.X, data.y)
    n_rows = count_rows(X) or 0
    params = {
        name: value.tocsr() if sparse.issparse(value) and value.shape[0] == n_rows else value
        for name, value in data.params.items()
    }
    return Rows(X, y, n_rows), params


def _warn_of_kept_rows(candidates: Sequence[Candidate]) -> None:
    def wants_them(estimator: Any) -> bool:
        while isinstance(estimator, Pipeline) and estimator.steps:
            estimator = estimator.steps[-1][1]
        stops_early = getattr(estimator, "early_stopping", True) is not False
        return stops_early and hasattr(estimator, "fit") and has_fit_parameter(estimator, "X_val")

    if wanting := [candidate.name for candidate in candidates if wants_them(candidate.estimator)]:
        warnings.warn(
            f"X_val was used to compare the candidates, and not passed on to {wanting[0]!r}, whose "
            "fit takes an X_val too. To do both, set pass_validation=True. To pass it on "
            "instead, set cv.",
            stacklevel=STACK_LEVEL + 1,
        )
