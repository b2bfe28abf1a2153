"""The ways to train a candidate: one folder each, behind `interface.Family`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.dataset import Dataset
from sk_fcft._data.settings import Settings
from sk_fcft._families.ensemble.family import EnsembleFamily
from sk_fcft._families.forest.family import ForestFamily
from sk_fcft._families.incremental.family import IncrementalFamily
from sk_fcft._families.interface import Family, Group, SearchShape
from sk_fcft._families.kernel.family import KernelFamily
from sk_fcft._families.linear.family import LinearFamily
from sk_fcft._families.neighbours.family import NeighboursFamily
from sk_fcft._families.network.family import NetworkFamily
from sk_fcft._families.path.family import PathFamily
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._families.tree.family import TreeFamily
from sk_fcft._scoring.scorers import Scoring

# Each is offered the candidates that those before it have left. The last takes any.
_FAMILIES: list[type[Family]] = [
    PathFamily,
    LinearFamily,
    NetworkFamily,
    ForestFamily,
    EnsembleFamily,
    KernelFamily,
    NeighboursFamily,
    TreeFamily,
    IncrementalFamily,
    PlainFamily,
]


def make_groups(
    candidates: Sequence[Candidate], dataset: Dataset, scoring: Scoring, settings: Settings
) -> list[Group]:
    """Give each candidate to the first family that recognises it. A repeated point needs none."""
    left = {index: each for index, each in enumerate(candidates) if each.repeats is None}
    groups, shape = [], _shape_of(dataset, settings)
    for kind in _FAMILIES:
        family = kind(
            settings.solver,
            settings.exact,
            settings.whole_table,
            settings.like_grid_search,
            shape,
        )
        for members in family.group(left, scoring):
            first, sizes = left[members[0]], {i: family.size(left[i]) for i in members}
            scorers = (scoring.for_candidate(first, name) for name in scoring.scorers)
            runs_user_code = bool(first.steps) or any(each.name is None for each in scorers)
            parts = {index: family.part(left.pop(index)) for index in members}
            groups.append(Group(family, sizes, not (family.needs_workers or runs_user_code), parts))
    return groups


def _shape_of(dataset: Dataset, settings: Settings) -> SearchShape:
    X, y, train_scores = dataset.rows.X, dataset.rows.y, bool(settings.return_train_score)
    n_train = max(dataset.train(split).size for split in dataset.splits)
    n_held_out = max(dataset.validation(split).size for split in dataset.splits)
    shape: Any = () if sparse.issparse(X) else getattr(X, "shape", ())
    first = y[0] if type(y) in (list, tuple) and len(y) else None
    return SearchShape(
        n_train,
        max(n_held_out, n_train * train_scores),
        shape[1] if len(shape) == 2 else 0,
        np.isscalar(first) or len(getattr(y, "shape", ())) == 1,
        train_scores,
        settings.may_estimate,
    )


def own_fit_group(index: int) -> Group:
    """Make the group of a candidate that a fast path has left to its own `fit`."""
    return Group(PlainFamily(), {index: 0})


def break_tie(
    candidates: Mapping[int, Candidate], groups: Mapping[int, Group], tied: Sequence[int]
) -> int:
    """Let the family of the best of the tied candidates pick; of one model, its least size."""
    family = groups[tied[0]].family
    own = {index: candidates[index] for index in tied if groups[index].family is family}
    own = {index: each for index, each in own.items() if each.repeats is None}
    picked = family.break_tie(own)
    return next((index for index in groups[picked].smaller(picked) if index in own), picked)
