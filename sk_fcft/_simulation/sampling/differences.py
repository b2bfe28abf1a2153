"""Gradients of a system that has none, from differences of its evaluations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sk_fcft._procedure.arrays import Floats

METHODS = ("finite-differences", "spsa")


@dataclass
class Differences:
    """One of the `METHODS`, on a system's `evaluate` and inside its feasible set.

    Attributes
    ----------
    steps, widths : ndarray
        How far each coordinate is moved each way, and how wide the box is.
    """

    method: str
    evaluate: Callable[[Floats, int, np.random.Generator], Floats]
    project: Callable[[Floats], Floats]
    steps: Floats
    widths: Floats

    @property
    def cost(self) -> int:
        """The evaluations behind each gradient."""
        return 2 if self.method == "spsa" else 2 * self.steps.size

    def gradients(self, x: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Draw stochastic gradients."""
        return (self._simultaneous if self.method == "spsa" else self._central)(x, size, rng)

    def fit(self, curvatures: Floats, tolerance: float) -> None:
        """Take steps over which f rises by the tolerance: they blur it by less than that."""
        fitting = np.sqrt(2 * tolerance / np.where(curvatures > 0, curvatures, np.inf))
        steps = np.where(fitting > 0, np.clip(fitting, self.steps / 4, 4 * self.steps), self.steps)
        self.steps = np.minimum(steps, self.widths / 4)

    def _change(self, ahead: Floats, behind: Floats, size: int, seed: int) -> Floats:
        high, low = (self.evaluate(at, size, np.random.default_rng(seed)) for at in (ahead, behind))
        return high - low

    def _central(self, x: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Move each coordinate in turn, all on the same random numbers."""
        seed = int(rng.integers(2**63))
        scale = np.where(self.steps > 0, self.steps, 1)
        pairs = [(self.project(x + step), self.project(x - step)) for step in np.diag(self.steps)]
        changes = np.array([self._change(*pair, size, seed) for pair in pairs])
        # A projection can turn a step, and the feasible set may be flat.
        spans = np.array([ahead - behind for ahead, behind in pairs]) / scale
        return np.asarray((np.linalg.pinv(spans, 1e-6) @ changes).T / scale)

    def _simultaneous(self, x: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Move every coordinate at once, each by a random sign."""
        high = self.project(x + self.steps)
        low = self.project(x - self.steps)
        gradients = np.zeros((size, x.size))
        for row in gradients:
            is_up = rng.random(x.size) < 0.5
            seed = int(rng.integers(2**63))
            ahead = np.where(is_up, high, low)
            behind = np.where(is_up, low, high)
            np.divide(
                self._change(ahead, behind, size=1, seed=seed),
                ahead - behind,
                out=row,
                where=high > low,
            )
        return gradients
