"""How far a Newton step on a sampled gradient leaves the upper level from its optimised value."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers.newton.quadratic import Quadratic

# The share of a step by which the model may have misjudged it, where f is as good as quadratic.
_MISJUDGED = 1 / 3
_N_EVALUATIONS = (16, 256, 4096, 65_536)


@dataclass(frozen=True)
class Accuracy:
    """Where the optimum may be, around the end of a step.

    Lengths are in the model's own coordinates, in which f rises by half of their square.

    Attributes
    ----------
    corners : ndarray of shape (r, 2, d)
        Where the step would have ended, had the gradient erred each way along each of its axes.
    from_noise, from_step : float
        The distance to the optimum that the gradient's noise, and the model's error, can explain.
    is_noise_like : bool
        Whether the step itself is no longer than noise would make it.
    """

    end: Floats
    corners: Floats
    from_noise: float
    from_step: float
    is_noise_like: bool

    @property
    def distance(self) -> float:
        """A bound on the distance to the optimum."""
        return self.from_noise + self.from_step

    @classmethod
    def of(
        cls,
        model: Quadratic,
        x: Floats,
        gradient: Floats,
        covariance: Floats,
        lean: float,
        significance: float,
    ) -> "Accuracy":
        """Take the step from x. `covariance` is the mean gradient's, and `lean` the secants'."""
        slope = gradient @ model.axes
        quantile = -float(ndtri(significance / 2))
        end = model.minimum(slope)
        step = model.whitened(end - x)
        variances, axes = np.linalg.eigh(model.axes.T @ covariance @ model.axes)
        deviations = np.sqrt(np.maximum(variances, 0)) / lean
        # A step that noise does not explain may be one of many, as it is beside a kink.
        length = float(np.linalg.norm(step))
        is_noise_like = length <= quantile * lean * float(np.linalg.norm(deviations))
        from_step = max(_MISJUDGED if is_noise_like else 1, 1 / lean - 1) * length
        # The model's error has no direction of its own, so every corner gets a share of it.
        radii = quantile * deviations + from_step / math.sqrt(len(slope))
        corners = np.array(
            [
                [model.minimum(slope + sign * error) for sign in (1, -1)]
                for error in (axes * radii).T
            ]
        )
        # On the boundary f has a slope at its optimum, which adds to what a move costs.
        moves = np.array([[model.whitened(each - end) for each in pair] for pair in corners])
        rises = np.maximum(2 * moves @ (slope + step) + (moves**2).sum(axis=2), 0).max(axis=1)
        shares = np.divide(deviations, radii, out=np.zeros_like(radii), where=radii > 0)
        weights = rises * shares**2
        from_noise = 0.0
        if weights.max() > 0:  # A sum of squared normals, whose tail is at most the largest's.
            from_noise = math.sqrt(
                weights.max() * chdtri(weights.sum() / weights.max(), significance)
            )
        return cls(end, corners, from_noise, from_step=from_step, is_noise_like=is_noise_like)

    def reach(self) -> Floats:
        """Return how far each coordinate may be from its optimum."""
        return np.asarray(np.linalg.norm(np.abs(self.corners - self.end).max(axis=1), axis=0))

    def upper_error(self, oracle: Oracle, affordable: float) -> float:
        """Measure how much the upper level changes between the end and the corners.

        While the measurement is mostly noise, it is repeated with up to `affordable` samples.
        """
        for size in _N_EVALUATIONS:
            seed = oracle.rng.integers(2**63)
            here, *others = (
                oracle.evaluations(at, size, np.random.default_rng(seed))
                for at in [self.end, *self.corners.reshape(-1, self.end.size)]
            )
            changes = (np.array(others) - here).reshape(-1, 2, size)
            noise = 2 * changes.std(axis=2, ddof=1) / math.sqrt(size)
            bound = float(np.linalg.norm((np.abs(changes.mean(axis=2)) + noise).max(axis=1)))
            is_clear = np.linalg.norm(noise.max(axis=1)) < bound / 3
            # Samples that jump, as indicators do, may all have stayed where they were.
            is_unseen = not changes.any() and size < _N_EVALUATIONS[-2]
            if not is_unseen and (is_clear or 16 * size > affordable or bound == 0):
                break
        return bound
