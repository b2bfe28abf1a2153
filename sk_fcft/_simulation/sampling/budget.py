"""Limits on samples and on time."""

import math
import time
from dataclasses import dataclass


class OutOfBudgetError(Exception):
    """A limit has run out. Its name is the argument, and the run ends with what is known."""


@dataclass
class Budget:
    """What may be drawn in all, and what has been. `deadline` is a `time.time`."""

    max_gradients: float = math.inf
    max_evaluations: float = math.inf
    deadline: float = math.inf
    n_gradients: int = 0
    n_evaluations: int = 0

    def check(self, n_gradients: int = 0, n_evaluations: int = 0) -> None:
        """Raise an error, with the name of the limit, unless there is room for so many more."""
        if n_gradients and self.n_gradients + n_gradients > self.max_gradients:
            raise OutOfBudgetError("max_gradients")
        if n_evaluations and self.n_evaluations + n_evaluations > self.max_evaluations:
            raise OutOfBudgetError("max_evaluations")
        if time.time() > self.deadline:
            raise OutOfBudgetError("max_time")

    def spend(self, n_gradients: int, n_evaluations: int) -> None:
        """Count samples that are about to be drawn, if there is room for them."""
        self.check(n_gradients, n_evaluations)
        self.n_gradients += n_gradients
        self.n_evaluations += n_evaluations

    def allow(self, n_gradients: float, n_evaluations: float, deadline: float) -> None:
        """Set the limits at so many more than have been drawn."""
        self.max_gradients = self.n_gradients + n_gradients
        self.max_evaluations = self.n_evaluations + n_evaluations
        self.deadline = deadline
