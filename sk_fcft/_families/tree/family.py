"""Call each tree's own `fit` without its checks, and once for all depths that it never reaches."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.tree import (
    DecisionTreeClassifier,
    DecisionTreeRegressor,
    ExtraTreeClassifier,
    ExtraTreeRegressor,
)

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.sharing import Predictor, SharingFamily, copy_with, settings_of
from sk_fcft._families.table import Table, checked_once
from sk_fcft._procedure.schedule import is_count


class TreeFamily(SharingFamily):
    """Groups trees that differ only in `max_depth`."""

    name = "fit"
    types = DecisionTreeClassifier, DecisionTreeRegressor, ExtraTreeClassifier, ExtraTreeRegressor

    def key(self, estimator: Any) -> Hashable:
        # The Poisson criterion's check of y is among those that would be skipped.
        is_known = estimator.criterion != "poisson" and has_depth_limit(estimator)
        return settings_of(estimator, "max_depth") if is_known else None

    def part(self, candidate: Candidate) -> Hashable:
        return depth_limit(candidate.last)

    def predictors(self, fold: Fold, indices: Sequence[int]) -> Iterator[tuple[int, Predictor]]:
        table, limits = Table.of(fold, np.float32), {i: self.part(fold.members[i]) for i in indices}
        reached, last_limit = math.inf, None
        for index in sorted(indices, key=lambda i: -depth_limit(fold.members[i].last)):
            tree = copy_with(fold.members[index].last)
            if not (limits[index] == last_limit or reached < depth_limit(tree)):
                with checked_once(fold, index):
                    tree.fit(table.X, table.y, **fold.params, check_input=False)
                reached, last_limit = depth_reached(tree), limits[index]
                predictor = _predictor(fold, table, tree, reached < depth_limit(tree))
            yield index, predictor


def has_depth_limit(estimator: Any) -> bool:
    """Tell whether `max_depth` is valid."""
    return estimator.max_depth is None or is_count(estimator.max_depth)


def depth_limit(estimator: Any) -> float:
    """Give a valid `max_depth` as a number."""
    return float(estimator.max_depth or math.inf)


def depth_reached(tree: Any) -> float:
    """Give a depth such that any limit over it gives the same tree; infinity if that is unknown.

    A limit equal to it may not: the search for a split that is not found draws random numbers.
    """
    return math.inf if tree.ccp_alpha else float(tree.get_depth())


def _predictor(fold: Fold, table: Table, tree: Any, is_unlimited: bool) -> Predictor:
    def respond(method: str, on_train: bool) -> Any:
        unchecked = {} if method == "predict_log_proba" else {"check_input": False}
        return getattr(tree, method)(table.features(fold, on_train), **unchecked)

    return Predictor(tree, respond, "unlimited" if is_unlimited else None)
