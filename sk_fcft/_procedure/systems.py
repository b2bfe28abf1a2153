"""What the stage loop asks of the systems that it selects among."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from sk_fcft._procedure.schedule import Stage


@dataclass(frozen=True)
class Progress:
    """Where a system stands after a spell of optimization, and what the spell cost.

    Attributes
    ----------
    loss : float
        The upper-level loss at the current solution; NaN where it can only be sampled.
    below, above : float
        The loss at the optimum lies between ``loss - below`` and ``loss + above``.
    final : bool
        More optimization would change nothing.
    n_train_samples, n_validation_samples : int
        The lower-level and the upper-level samples processed.
    seconds : float
        The time taken.
    failure : str or None
        Why the system cannot go on, if it cannot.
    n_splits, n_splits_left : int
        For a loss that is a mean over splits: those that have been run, and the others. The loss
        and its interval are for the mean over all of them, and `final` for those that were run.
    error : float or None
        The width that more optimization could remove, if that is not all of the interval.
    """

    loss: float = math.nan
    below: float = math.inf
    above: float = math.inf
    final: bool = False
    n_train_samples: int = 0
    n_validation_samples: int = 0
    seconds: float = 0.0
    failure: str | None = None
    n_splits: int = 0
    n_splits_left: int = 0
    error: float | None = None


Reports = Iterable[tuple[int, Progress]]


class Systems(Protocol):
    """Systems that are optimized a group at a time, so that work can be batched or sent away."""

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring each system nearer to ``stage.tolerance``, and report on it.

        A system whose loss is sampled must reach the tolerance. One whose loss is known may stop
        short: it is compared, and then asked again unless it has been pruned.
        """

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Make these systems fit to be handed back; `stage` is the last of the schedule."""


class OutOfBudgetError(Exception):
    """Raised by systems, between two reports, to end the run with what is known."""
