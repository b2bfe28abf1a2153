"""Stochastic accelerated gradient descent with finite-sample counts: the paper's Algorithm 3."""

import math

import numpy as np

from sk_fcft._bounds.iterations import sagd_count
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._simulation.sampling.oracle import Oracle

_FEWEST_ITERATIONS = 200


class AcceleratedDescent:
    """Carries x, x̄ and the iteration number from stage to stage.

    `tolerance` and `significance` are the last stage's, for which the batch size is chosen.
    """

    name = "sagd"
    basis: Basis = "proved"

    def __init__(
        self, oracle: Oracle, same_objective: bool, tolerance: float, significance: float
    ) -> None:
        system = oracle.system
        needed = ["strong_convexity", "smoothness", "gradient_noise"]
        needed += [] if same_objective else ["lipschitz"]
        missing = [name for name in needed if getattr(system, name) is None]
        self._diameter = system.diameter or float(np.linalg.norm(oracle.upper - oracle.lower))
        if math.isinf(self._diameter):
            missing.append("finite bounds or diameter")
        if missing:
            raise oracle.error(
                f"optimization='exact' needs {', '.join(missing)}; "
                "optimization='asymptotic' estimates what is not given"
            )
        self._oracle = oracle
        self._same_objective = same_objective
        self._convexity = system.strong_convexity or 0.0
        self._smoothness = max(system.smoothness or 0.0, self._convexity)
        self._noise = system.gradient_noise or 0.0
        self.x = self._leading = oracle.x0
        self._n_iterations = 0
        self._batch_size = system.batch_size or self._economical_batch(tolerance, significance)

    def planned(self, tolerance: float, significance: float) -> int:
        """Count the further gradients that the tolerance takes."""
        n_iterations = self._count(tolerance, significance, self._noise / self._batch_size)
        return max(n_iterations - self._n_iterations, 0) * self._batch_size

    def advance(self, tolerance: float, significance: float) -> None:
        """Iterate to the tolerance."""
        planned = self.planned(tolerance, significance)
        if planned > 0:
            self._oracle.budget.check(planned)
        for _ in range(planned // self._batch_size):
            self._step()

    def _step(self) -> None:
        self._n_iterations += 1
        count = self._n_iterations
        convexity = self._convexity
        share = 2 / (count + 1)
        rate = 1 / (convexity * (count - 1) / 2 + 2 * self._smoothness / count)
        probe_share = share / (share + (1 - share) * (1 + convexity * rate))
        probe = self.x + probe_share * (self._leading - self.x)
        gradient = self._oracle.mean_gradient(probe, self._batch_size)
        # The proximal problem is a quadratic with a round Hessian, so projecting solves it.
        unconstrained = (self._leading + rate * (convexity * probe - gradient)) / (
            1 + convexity * rate
        )
        self._leading = self._oracle.project(unconstrained)
        self.x = self.x + share * (self._leading - self.x)

    def _count(self, tolerance: float, significance: float, noise: float) -> int:
        lipschitz = self._oracle.system.lipschitz
        if not self._same_objective and not lipschitz:
            return 0
        gap = (
            tolerance
            if self._same_objective
            else self._convexity * (tolerance / (lipschitz or 1)) ** 2 / 2
        )
        return sagd_count(
            gap,
            significance,
            strong_convexity=self._convexity,
            smoothness=self._smoothness,
            nonsmoothness=self._oracle.system.nonsmoothness,
            noise=noise,
            diameter=self._diameter,
        )

    def _economical_batch(self, tolerance: float, significance: float) -> int:
        """Leave enough iterations that the terms which batching does not shrink stay small."""
        noiseless = self._count(tolerance, significance, 0.0)
        n_gradients = self._count(tolerance, significance, self._noise)
        return max(1, n_gradients // max(8 * noiseless, _FEWEST_ITERATIONS))
