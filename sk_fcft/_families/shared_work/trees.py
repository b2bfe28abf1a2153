"""Call each tree's own `fit` without its checks, and once for all that grow the same tree."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.tree import (
    DecisionTreeClassifier,
    DecisionTreeRegressor,
    ExtraTreeClassifier,
    ExtraTreeRegressor,
)

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.ensemble.forests import response_of
from sk_fcft._families.fold import Fold
from sk_fcft._families.shared_work.pruning import Pruning
from sk_fcft._families.sharing import Predictor, SharingFamily, copy_with, settings_of
from sk_fcft._families.table import Table, checked_once
from sk_fcft._procedure.arrays import Indices
from sk_fcft._procedure.schedule import is_count, is_number


class TreeFamily(SharingFamily):
    """Groups trees that differ only in `max_depth` and `ccp_alpha`."""

    name = "fit"
    types = DecisionTreeClassifier, DecisionTreeRegressor, ExtraTreeClassifier, ExtraTreeRegressor

    def key(self, estimator: Any) -> Hashable:
        # The Poisson criterion's check of y is among those that would be skipped.
        is_known = estimator.criterion != "poisson" and has_depth_limit(estimator)
        is_known &= is_number(estimator.ccp_alpha) and estimator.ccp_alpha >= 0
        return settings_of(estimator, "max_depth", "ccp_alpha") if is_known else None

    def part(self, candidate: Candidate) -> Hashable:
        return depth_limit(candidate.last)

    def predictors(self, fold: Fold, indices: Sequence[int]) -> Iterator[tuple[int, Predictor]]:
        limits = {index: depth_limit(fold.members[index].last) for index in indices}
        table = Table.of(fold, np.float32)
        reached = math.inf
        last_limit = None

        def fit(index: int, **params: Any) -> Any:
            tree = copy_with(fold.members[index].last, **params)
            with checked_once(fold, index):
                return tree.fit(table.X, table.y, **fold.params, check_input=False)

        for index, limit in sorted(limits.items(), key=lambda pair: -pair[1]):
            if not (limit == last_limit or reached < limit):
                tree = fit(index, ccp_alpha=0.0)
                last_limit = limit
                reached = depth_reached(tree)
                pruning = None
                work = "unlimited" if reached < limit else f"depth {limit}"
                unpruned = Predictor(tree, partial(_respond, fold, table, tree, None), work)
            if not (alpha := fold.members[index].last.ccp_alpha):
                yield index, unpruned
                continue
            pruning = pruning or Pruning(tree.tree_)
            ends = pruning.leaves(alpha) if tree.n_outputs_ == 1 else None
            own = fit(index) if ends is None else tree
            yield index, Predictor(own, partial(_respond, fold, table, own, ends), work)


def has_depth_limit(estimator: Any) -> bool:
    """Return whether `max_depth` is valid."""
    return estimator.max_depth is None or is_count(estimator.max_depth)


def depth_limit(estimator: Any) -> float:
    """Return a valid `max_depth` as a number."""
    return float(estimator.max_depth or math.inf)


def depth_reached(tree: Any) -> float:
    """Return a depth such that any limit over it gives the same tree; infinity if that is unknown.

    A limit equal to it may not: the search for a split that is not found draws random numbers.
    """
    return math.inf if tree.ccp_alpha else float(tree.get_depth())


def _respond(
    fold: Fold, table: Table, tree: Any, ends: Indices | None, method: str, on_train: bool
) -> Any:
    """Call a tree's method; with `ends`, as if it had been pruned to those nodes."""
    X = table.features(fold, on_train)
    if ends is None:
        unchecked = {} if method == "predict_log_proba" else {"check_input": False}
        return getattr(tree, method)(X, **unchecked)
    values = tree.tree_.value[ends[tree.apply(X, check_input=False)], 0]
    return response_of(tree, method, values if hasattr(tree, "classes_") else values[:, 0])
