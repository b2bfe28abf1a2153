"""One call of `fit`: its data, checked and split, and the parameters that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import get_tags

from sk_fcft._data.candidates import Candidate, task_of
from sk_fcft._data.inputs import check_features, check_length, check_target, check_weights
from sk_fcft._data.routing import VALIDATION_WEIGHT, Params, Routes, params_by_step, route
from sk_fcft._data.rows import Rows, take_params
from sk_fcft._data.splits import split_rows
from sk_fcft._procedure.arrays import Indices
from sk_fcft._scoring.scorers import Scoring


@dataclass(frozen=True, eq=False)
class Split:
    """Training rows and validation rows.

    Attributes
    ----------
    score_params : dict
        The parameters of each scorer, for the validation rows.
    units : ndarray of int
        The independent unit that each validation row belongs to: its group, or itself.
    """

    train: Rows
    y_train: Any
    validation: Rows
    y_validation: Any
    score_params: dict[str, Params]
    units: Indices


@dataclass(frozen=True, eq=False)
class Task:
    """What there is to select among, and on what.

    `step_params` has, for each candidate, the fit parameters of each of its steps, and
    `score_params` the parameters of each scorer; both are for all rows.
    """

    candidates: Sequence[Candidate]
    scoring: Scoring
    rows: Rows
    y: Any
    splits: list[Split]
    step_params: list[list[Params]]
    score_params: dict[str, Params]


def make_task(
    selector: Any,
    candidates: Sequence[Candidate],
    scoring: Scoring,
    data: tuple[Any, Any, Any, Any],
    params: Params,
    seed: int,
) -> Task:
    """Check `data`, which is (X, y, X_val, y_val), route the parameters, and split the rows."""
    X, y, X_val, y_val = data
    estimators = [candidate.estimator for candidate in candidates]
    kind = task_of(estimators[0])
    multi_output = all(get_tags(each).target_tags.multi_output for each in estimators)
    X = check_features(X)
    y = check_target(y, X, kind, multi_output=multi_output)
    if kind == "classifier" and y.ndim == 1 and np.all(y == y[0]):
        raise ValueError(f"y has only one class, {y[0]}; a classifier needs at least two.")

    params = dict(params)
    validation_weight = params.pop(VALIDATION_WEIGHT, None)
    for name, value in params.items():
        if value is not None and name.rpartition("__")[2] == "sample_weight":
            params[name] = check_weights(value, X, name)
    if params.get("groups") is not None:
        params["groups"] = np.asarray(params["groups"])
        check_length(params["groups"], X, "groups")
    routes = route(selector, estimators, scoring, params)

    rows = Rows.all_of(X)
    if X_val is None:
        if y_val is not None or validation_weight is not None:
            raise ValueError(f"y_val and {VALIDATION_WEIGHT} go with X_val, which is missing.")
        splits = _splits(selector, rows, y, routes, params.get("groups"), estimators, seed)
    else:
        if selector.cv is not None:
            raise ValueError("Give either X_val or cv, not both.")
        X_val = check_features(X_val, "X_val")
        y_val = check_target(y_val, X_val, kind, multi_output=multi_output, name="y_val")
        if kind == "classifier" and not set(np.unique(y)) & set(np.unique(y_val)):
            raise ValueError(f"y_val has none of the classes of y, which are {np.unique(y)}.")
        splits = [_given_split(rows, y, X_val, y_val, validation_weight, scoring)]
    step_params = [
        params_by_step(*each) for each in zip(estimators, routes.candidates, strict=True)
    ]
    return Task(candidates, scoring, rows, y, splits, step_params, routes.scorers)


def _splits(
    selector: Any, rows: Rows, y: Any, routes: Routes, groups: Any, estimators: list[Any], seed: int
) -> list[Split]:
    pairs = split_rows(
        rows.values,
        y,
        routes.splitter,
        cv=selector.cv,
        fraction=selector.validation_fraction,
        stratify=task_of(estimators[0]) == "classifier" and y.ndim == 1,
        seed=seed,
    )
    pairwise = {get_tags(estimator).input_tags.pairwise for estimator in estimators}
    if len(pairwise) > 1:
        raise ValueError("Candidates with a precomputed kernel cannot be mixed with others.")
    units = rows.index if groups is None else pd.factorize(groups, use_na_sentinel=False)[0]
    splits = []
    for train, validation in pairs:
        columns = train if True in pairwise else None
        score_params = {
            name: take_params(own, len(rows.index), validation)
            for name, own in routes.scorers.items()
        }
        if any(not np.any(own.get("sample_weight", 1)) for own in score_params.values()):
            raise ValueError("sample_weight is zero on all the validation rows of a split.")
        splits.append(
            Split(
                Rows(rows.table, train, columns),
                None if y is None else y[train],
                Rows(rows.table, validation, columns),
                None if y is None else y[validation],
                score_params,
                units[validation],
            )
        )
    return splits


def _given_split(
    rows: Rows, y: Any, X_val: Any, y_val: Any, weight: Any, scoring: Scoring
) -> Split:
    X = rows.values
    if hasattr(X, "shape") and hasattr(X_val, "shape") and X.shape[1:] != X_val.shape[1:]:
        raise ValueError(f"X_val must have the features of X; got {X_val.shape} and {X.shape}.")
    if (
        hasattr(X, "columns")
        and hasattr(X_val, "columns")
        and list(X.columns) != list(X_val.columns)
    ):
        raise ValueError("X_val must have the columns of X, with the same names in the same order.")
    params = {}
    if weight is not None:
        params["sample_weight"] = check_weights(weight, X_val, VALIDATION_WEIGHT)
    validation = Rows.all_of(X_val)
    return Split(
        rows, y, validation, y_val, dict.fromkeys(scoring.scorers, params), validation.index
    )
