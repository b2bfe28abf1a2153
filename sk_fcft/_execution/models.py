"""Keep the few fitted models that may be wanted when the search ends."""

from typing import Any, NamedTuple

from sk_fcft._data.memory import weigh
from sk_fcft._trials.trial import Trial


class _Kept(NamedTuple):
    first_loss: float
    split: int
    model: Any
    n_bytes: int


class KeptModels:
    """The most promising candidate's model, and as many more as fit in `budget` bytes.

    A candidate's model of the split `wanted` replaces any other of its models.
    """

    def __init__(self, budget: int, wanted: int) -> None:
        self._budget = budget
        self._wanted = wanted
        self._kept: dict[int, _Kept] = {}
        self._n_bytes = 0

    def add(self, trial: Trial, leader: int | None) -> None:
        """Offer a trial's model."""
        index = trial.candidate
        kept = self._kept
        if index in kept and trial.split != self._wanted:
            return
        first_loss = kept[index].first_loss if index in kept else trial.loss
        self.drop(index)
        n_bytes = weigh(trial.model) if self._budget else 1
        kept[index] = _Kept(first_loss, trial.split, trial.model, n_bytes)
        self._n_bytes += n_bytes
        while len(kept) > 1 and self._n_bytes > self._budget:
            self.drop(max(kept, key=lambda i: (i != leader, kept[i].first_loss, i)))

    def drop(self, index: int) -> None:
        """Forget a candidate's model."""
        if index in self._kept:
            self._n_bytes -= self._kept.pop(index).n_bytes

    def take(self, index: int, *, any_split: bool) -> Any:
        """Give a candidate's model if it was kept, or else None, and forget all the models."""
        own = self._kept.get(index)
        self._kept = {}
        self._n_bytes = 0
        return own.model if own and (any_split or own.split == self._wanted) else None
