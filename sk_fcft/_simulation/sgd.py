"""Projected SGD with the step size γ / ℓ."""

from dataclasses import dataclass

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.oracle import Oracle

# An automatic batch is this share of the samples so far, over the condition number. A step of b
# samples then moves x as b single steps would, to within that share.
_BATCH_SHARE = 1 / 16


@dataclass
class Descent:
    """The iterate, and the gradients that have gone into it.

    Attributes
    ----------
    n_samples : int
        The paper's N.
    last_projected : int
        What N was when a step last left the feasible set.
    """

    oracle: Oracle
    x: Floats
    n_samples: int = 0
    last_projected: int = 0

    def run(self, until: int, strong_convexity: float, smoothness: float) -> None:
        """Take steps, with γ = 1 / μ, until N reaches `until`.

        ℓ starts from the condition number, not from 1. That leaves the limit as it is, and keeps
        the first steps from overshooting.
        """
        oracle, condition = self.oracle, smoothness / strong_convexity
        while self.n_samples < until:
            size = oracle.system.batch_size or max(
                1, min(int(_BATCH_SHARE * self.n_samples / condition), until - self.n_samples)
            )
            rate = size / (strong_convexity * (self.n_samples + size * condition))
            free = self.x - rate * oracle.mean_gradient(self.x, size)
            self.x = oracle.project(free)
            self.n_samples += size
            if not np.array_equal(self.x, free):
                self.last_projected = self.n_samples
