"""What the stage loop asks of the systems that it selects among."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from sk_fcft._procedure.schedule import Stage


@dataclass(frozen=True)
class Progress:
    """Where a system stands after some optimization, and what that cost.

    Attributes
    ----------
    below, above : float
        How far below and above the present solution's loss the optimum's may be.
    final : bool
        Whether more optimization would change nothing.
    n_train_samples, n_validation_samples : int
        The lower-level and the upper-level samples processed.
    seconds : float
        The time taken.
    """

    below: float
    above: float
    final: bool = False
    n_train_samples: int = 0
    n_validation_samples: int = 0
    seconds: float = 0.0


Reports = Iterable[tuple[int, Progress]]


class Systems(Protocol):
    """Systems that are optimized a group at a time, so that work can be batched or sent away."""

    def optimize(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Bring each system to ``stage.tolerance``, and report on it."""

    def finish(self, indices: Sequence[int], stage: Stage) -> Reports:
        """Make these systems fit to be handed back; `stage` is the last of the schedule."""


class OutOfBudgetError(Exception):
    """Raised by systems, between two reports, to end the run with what is known."""
