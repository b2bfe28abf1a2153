"""Split the rows, once, into those that train and those that validate."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    StratifiedGroupKFold,
    check_cv,
)
from sklearn.utils.multiclass import type_of_target

from sk_fcft._data.rows import count_rows
from sk_fcft._data.settings import Settings
from sk_fcft._procedure.arrays import Indices

IndexPair = tuple[Indices, Indices]
# GridSearchCV's words, which users' tests match.
NO_FITS = "No fits were performed. Was the CV iterator empty? Were there no candidates?"


def split_rows(
    X: Any, y: Any, params: dict[str, Any], *, settings: Settings, stratify: bool, seed: int
) -> list[IndexPair]:
    """Return the training and the validation rows of each split. `params` go to the splitter."""
    n_rows = count_rows(X) or 0
    cv = settings.cv
    if settings.conventions.has_hold_out:
        if n_rows < (3 if cv is None else 2):
            raise ValueError(f"Cannot split {n_rows} sample(s) into training and validation rows.")
        if params.get("groups") is not None and cv is None:
            cv = GroupShuffleSplit(1, test_size=settings.validation_fraction, random_state=seed)
        elif params.get("groups") is not None and isinstance(cv, Integral):
            by_class = stratify and class_labels(y) is not None
            cv = StratifiedGroupKFold(cv) if by_class else GroupKFold(cv)
        elif cv is None:
            labels = class_labels(y) if stratify else None
            strata = np.zeros(n_rows) if labels is None else labels
            return [_hold_out(strata, settings.validation_fraction, seed)]
    splitter = check_cv(cv, y, classifier=stratify)
    everything = np.arange(n_rows)
    checks = settings.conventions.checks_inputs
    n_promised = None if checks else splitter.get_n_splits(X, y, **params)
    splits = []
    for number, (train, held_out) in enumerate(splitter.split(X, y, **params)):
        try:
            splits.append((everything[_as_index(train)], everything[_as_index(held_out)]))
        except IndexError as error:
            raise ValueError(f"Split {number} of cv does not fit X: {error}") from error
        if checks and not all(map(len, splits[-1])):
            raise ValueError(f"Split {number} of cv has no training rows or no validation rows.")
    if n_promised not in (None, len(splits)):
        raise ValueError(
            "cv.split and cv.get_n_splits return inconsistent results. "
            f"Expected {n_promised} splits, got {len(splits)}."
        )
    if not splits:
        raise ValueError(
            f"{NO_FITS} cv gave no splits. A generator is used up by its first fit: pass a list."
        )
    return splits


def _as_index(rows: Any) -> Any:
    return list(rows) if isinstance(rows, tuple) else rows


def class_labels(y: Any) -> Any:
    """Return y as a flat array if it holds one class per row, and otherwise None."""
    try:
        with np.errstate(invalid="ignore"):
            one_per_row = y is not None and type_of_target(y) in ("binary", "multiclass")
    except (TypeError, ValueError):  # Whether such a y will do is for the candidates to say.
        return None
    return np.asarray(y).ravel() if one_per_row else None


def _hold_out(strata: Any, fraction: float, seed: int) -> IndexPair:
    """Hold out a share of each stratum.

    Unlike StratifiedShuffleSplit, this takes a class of one row, which then trains. Its choice
    depends only on a row's place within its class, so neither sorting by class nor renaming the
    classes changes it.
    """
    _, codes, counts = np.unique(strata, return_inverse=True, return_counts=True)
    by_stratum = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    held_out = np.zeros(len(codes), dtype=bool)
    fewest = 2 if len(counts) == 1 else 1
    for rows in by_stratum:
        size = min(max(round(fraction * len(rows)), fewest), len(rows) - 1)
        held_out[np.random.default_rng([seed, len(rows)]).permutation(rows)[:size]] = True
    if not held_out.any():
        raise ValueError("Every class has only one row, so none can be held out for validation.")
    return np.flatnonzero(~held_out), np.flatnonzero(held_out)
