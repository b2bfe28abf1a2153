"""Keep the few fitted models that may be wanted when the search ends."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from sk_fcft._data.memory import weigh
from sk_fcft._trials.trial import Trial

# A fit of fewer seconds than this is run again if its model is wanted, even after Ctrl-C.
QUICK_FIT = 1.0


class KeptModels:
    """The model of the candidate that would win now, and as many more as fit in `budget` bytes.

    A candidate's model of the split `wanted` replaces any other of its models.
    """

    def __init__(self, budget: int, wanted: int, n_splits: int) -> None:
        self._budget = budget
        self._wanted = wanted
        self._n_splits = n_splits
        self._losses: dict[int, dict[int, float]] = defaultdict(dict)
        self._ranks: dict[int, tuple[bool, float, int]] = {}
        self._kept: dict[int, tuple[Trial, Any]] = {}
        self._sizes: dict[int, int] = {}
        self._n_bytes = 0

    def add(self, trial: Trial, model: Any) -> None:
        """Take in a trial's loss, and offer its model, which may be None."""
        index = trial.candidate
        losses = self._losses[index]
        losses[trial.split] = float(np.nan_to_num(trial.loss, nan=np.inf))
        # As the leader is, the best is picked among those that have run every split, if any has.
        self._ranks[index] = len(losses) < self._n_splits, sum(losses.values()) / len(losses), index
        kept, _ = self._kept.get(index, (trial, None))
        if model is None or trial.split not in (self._wanted, kept.split):
            return
        self._drop_model(index)
        self._kept[index] = trial, model
        self._sizes[index] = weigh(model) if self._budget else 1
        self._n_bytes += self._sizes[index]
        while len(self._kept) > 1 and self._n_bytes > self._budget:
            self._drop_model(max(self._kept, key=self._ranks.__getitem__))

    def drop(self, index: int) -> None:
        """Forget a candidate's losses and its model."""
        self._losses.pop(index, None)
        self._drop_model(index)

    def take(self, index: int, accepted: Mapping[int, Trial], *, any_split: bool) -> Any:
        """Return the model of one of a candidate's `accepted` trials, or None, and forget all."""
        kept, model = self._kept.get(index, (None, None))
        for other in list(self._kept):
            self._drop_model(other)
        if kept is None or not (any_split or kept.split == self._wanted):
            return None
        # A worker may have trained it further than the search has seen.
        scored = accepted.get(kept.split)
        is_scored = scored and scored.n_iter == kept.n_iter and scored.final == kept.final
        return model if is_scored else None

    def _drop_model(self, index: int) -> None:
        self._kept.pop(index, None)
        self._n_bytes -= self._sizes.pop(index, 0)
