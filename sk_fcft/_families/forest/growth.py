"""Grow a forest's trees a few at a time, and keep only the sums of their predictions."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sk_fcft._bounds.trees import N_PARTS, PartialScore, read
from sk_fcft._families.ensemble.forests import response_of
from sk_fcft._families.fold import Fold
from sk_fcft._families.forest.trees import grow_trees
from sk_fcft._families.sharing import Predictor, copy_with
from sk_fcft._procedure.arrays import Floats


@dataclass(frozen=True, eq=False)
class Growth:
    """What is known of the first `n_trees` trees of a forest on one split. It is never changed.

    Attributes
    ----------
    like : estimator
        The forest, with its classes but no trees.
    depth : float
        The greatest `depth_reached` among the trees.
    n_tries : float
        The sum of the trees' `count_tries`.
    parts : ndarray of shape (N_PARTS, n_validation_rows, ...)
        The sums of the predictions of every eighth tree.
    totals : dict
        By number of trees, the sums of their predictions on the validation rows and, if those are
        scored, on the training rows.
    partial_scores : dict
        By number of trees, what they show of a larger forest.
    """

    like: Any = None
    n_trees: int = 0
    depth: float = 0.0
    n_tries: float = 0.0
    parts: Any = None
    totals: dict[int, list[Floats]] = field(default_factory=dict)
    partial_scores: dict[int, PartialScore | None] = field(default_factory=dict)

    @cached_property
    def nbytes(self) -> int:
        """The memory of the sums."""
        totals = sum(side.nbytes for own in self.totals.values() for side in own)
        return int(totals + self.parts.nbytes)

    def predictor(self, n_trees: int) -> Predictor:
        """Return the forest of the first trees."""
        return _mean(self.like, self.totals[n_trees], n_trees)

    def grown(
        self, fold: Fold, stops: Sequence[int], pauses: Sequence[int], sides: int
    ) -> "Growth":
        """Grow on to the last of `stops`. Keep the sums at each, and a score at each pause.

        `sides` is 2 if the training rows are scored too.
        """
        totals = dict(self.totals)
        partial_scores = dict(self.partial_scores)
        depth = self.depth
        n_tries = self.n_tries
        fitted, trees = grow_trees(fold, first=self.n_trees, last=stops[-1], sides=sides)
        classes = {"classes_": fitted.classes_} if hasattr(fitted, "classes_") else {}
        like = copy_with(fold.candidate.last, **classes)
        sums: list[Any] = totals.get(self.n_trees, [0.0] * sides)
        parts = copy.copy(self.parts)
        for count, (predictions, reached, tries) in enumerate(trees, self.n_trees + 1):
            if parts is None:
                parts = np.zeros((N_PARTS, *predictions[0].shape))
            # Adding the trees up in the forest's own order keeps tied votes tied.
            sums = [total + own for total, own in zip(sums, predictions, strict=True)]
            parts[count % N_PARTS] += predictions[0]
            depth = max(depth, reached)
            n_tries += tries
            if count in stops:
                totals[count] = sums
            if count in pauses:
                partial_scores[count] = _partial_score(
                    fold, like, parts, n_trees=count, n_tries=n_tries
                )
        return Growth(
            like,
            n_trees=count,
            depth=depth,
            n_tries=n_tries,
            parts=parts,
            totals=totals,
            partial_scores=partial_scores,
        )


def _partial_score(
    fold: Fold, like: Any, parts: Floats, n_trees: int, n_tries: float
) -> PartialScore | None:
    validation = fold.validation()
    if validation.targets is None:
        return None
    return read(
        lambda total, count: validation.evaluate(_mean(like, [total], count).stand_in(fold)),
        parts,
        validation.targets.y,
        metric=validation.scorer.likely_name,
        n_trees=n_trees,
        n_tries=n_tries,
    )


def _mean(like: Any, totals: Sequence[Floats], n_trees: int) -> Predictor:
    return Predictor(
        like, lambda method, on_train: response_of(like, method, totals[on_train] / n_trees)
    )
