"""Fit some of a forest's trees: the same ones that its own `fit` would."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.utils import check_random_state

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.ensemble.forests import checked_for_trees
from sk_fcft._families.fold import Fold
from sk_fcft._families.shared_work.trees import depth_reached
from sk_fcft._families.sharing import copy_with
from sk_fcft._families.table import Table, kept_if_small
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.quiet import ignoring


class GrownTree(NamedTuple):
    """A tree's predictions on each side of the split, its `depth_reached` and its `count_tries`."""

    predictions: list[Floats]
    depth: float
    n_tries: float


def count_tries(tree: Any) -> float:
    """Return how often a given column was tried on a training row's way down a tree, on average."""
    weights = tree.tree_.weighted_n_node_samples
    mean_depth = weights[tree.tree_.children_left >= 0].sum() / weights[0]
    return float(max(mean_depth, 1) * tree.max_features_ / tree.n_features_in_)


def grow_trees(fold: Fold, first: int, last: int, sides: int) -> tuple[Any, Iterator[GrownTree]]:
    """Return a fitted forest of one tree, and what is kept of the trees `first` to `last`.

    Each tree predicts the validation rows and, if `sides` is 2, the training rows.
    """
    like, has_loop = fold.features.derive(("first tree", *fold.members), partial(_begin, fold))
    trees = (
        _by_loop(fold, like, first, last=last) if has_loop else _by_warm_start(fold, first, last)
    )

    def checked(on_train: bool) -> Any:
        return checked_for_trees(like, fold.to_predict(on_train).features())

    tables = [
        kept_if_small(fold, ("for trees", type(like).__name__, side), partial(checked, side))
        for side in (False, True)[:sides]
    ]
    method = "predict_proba" if is_classifier(like) else "predict"
    return like, (
        GrownTree(
            predictions=[getattr(tree, method)(X, check_input=False) for X in tables],
            depth=depth_reached(tree),
            n_tries=count_tries(tree),
        )
        for tree in trees
    )


def _begin(fold: Fold) -> tuple[Any, bool]:
    """Have the forest check everything and fit its first tree. Tell whether the loop repeats it."""
    forest = copy_with(fold.candidate.last, n_estimators=1)
    forest.fit(*fold.features.data(), **fold.params)
    is_plain = (
        getattr(forest, "class_weight", None) is None
        and forest.max_samples is None
        and not fold.params
    )
    if is_plain and forest.n_jobs in (None, 1):
        with suppress(DeclinedError):
            ours = next(_by_loop(fold, like=forest, first=0, last=1)).tree_
            theirs = forest.estimators_[0].tree_
            names = "feature", "threshold", "value"
            return forest, all(np.array_equal(getattr(ours, n), getattr(theirs, n)) for n in names)
    return forest, False


def _by_warm_start(fold: Fold, first: int, last: int) -> list[Any]:
    """Use a warm start, which reads only how many trees there are, and draws the next seeds."""
    forest = copy_with(fold.candidate.last, n_estimators=last, warm_start=first > 0)
    forest.estimators_ = [None] * first
    # Any warning came with the first tree, and the warm start's own is about changed data.
    with ignoring(UserWarning):
        return list(forest.fit(*fold.features.data(), **fold.params).estimators_[first:])


def _by_loop(fold: Fold, like: Any, first: int, last: int) -> Iterator[Any]:
    """Do without the forest's cloning and dispatching, which on small data take half its time."""
    table = Table.of(fold, np.float32)
    generator = np.random.RandomState(0)
    y = np.searchsorted(like.classes_, table.y) if is_classifier(like) else table.y
    seeds = check_random_state(copy_with(fold.candidate.last).random_state)
    for seed in seeds.randint(np.iinfo(np.int32).max, size=last)[first:]:
        counts = None
        if like.bootstrap:
            generator.seed(seed)
            counts = np.bincount(generator.randint(0, len(y), len(y)), minlength=len(y))
        generator.seed(seed)
        tree = copy_with(like.estimators_[0], random_state=generator)
        with config_context(skip_parameter_validation=True, assume_finite=True):
            tree.fit(table.X, y, counts, check_input=False)
        yield tree
