"""A user's system behind checks and counters."""

from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._simulation.system import Sampler, SimulatedSystem

MOST_CELLS = 2**16
_POSITIVE = ("strong_convexity", "diameter")
_NON_NEGATIVE = (
    "smoothness",
    "nonsmoothness",
    "lipschitz",
    "slope_at_optimum",
    "gradient_variance",
    "gradient_noise",
)


class Oracle:
    """Calls a system's functions, and names the system in whatever goes wrong.

    Attributes
    ----------
    x0, lower, upper : ndarray
        The first decision, and the box around it.
    rng : Generator
        The system's own stream for its lower level.
    n_gradients, n_evaluations : int
        The samples drawn so far.
    """

    def __init__(self, system: SimulatedSystem, index: int, rng: np.random.Generator) -> None:
        if not isinstance(system, SimulatedSystem):
            raise TypeError(f"system {index} is not a SimulatedSystem: {system!r}.")
        self.system, self.rng = system, rng
        self.name = f"system {index}" if system.name is None else str(system.name)
        self._label = self.name if system.name is None else f"system {index} ({system.name})"
        self.n_gradients = self.n_evaluations = 0
        self._check_settings()
        try:
            self.x0 = np.array([] if system.x0 is None else system.x0, dtype=float, ndmin=1)
            self.lower, self.upper = _box(system.bounds, self.x0.shape)
        except (TypeError, ValueError) as error:
            raise self.error(
                f"x0 must be a vector of numbers, and bounds must fit it ({error})"
            ) from error
        self._check_start()

    def error(self, problem: str) -> ValueError:
        """Make an error that names the system."""
        return ValueError(f"{self._label}: {problem}.")

    def project(self, x: Floats) -> Floats:
        """Give the nearest feasible point."""
        if self.system.projection is not None:
            return self._checked("projection", self.system.projection(x.copy()), x.shape, x)
        return np.asarray(np.minimum(np.maximum(x, self.lower), self.upper))

    def gradients(self, x: Floats, size: int, rng: np.random.Generator | None = None) -> Floats:
        """Draw stochastic gradients."""
        assert self.system.gradient is not None
        self.n_gradients += size
        return self._call("gradient", self.system.gradient, x, rng or self.rng, (size, x.size))

    def mean_gradient(self, x: Floats, size: int) -> Floats:
        """Average a mini-batch, in bounded memory."""
        chunk = max(1, MOST_CELLS // x.size)
        total = self.gradients(x, min(size, chunk)).sum(axis=0)
        for start in range(chunk, size, chunk):
            total += self.gradients(x, min(size - start, chunk)).sum(axis=0)
        return np.asarray(total / size)

    def evaluations(self, x: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Draw samples of the upper level."""
        self.n_evaluations += size
        return self._call("evaluate", self.system.evaluate, x, rng, (size,))

    def _call(
        self,
        name: str,
        sampler: Sampler,
        x: Floats,
        rng: np.random.Generator,
        shape: tuple[int, ...],
    ) -> Floats:
        try:
            result = sampler(x.copy(), rng, shape[0])
        except Exception as error:
            error.add_note(f"Raised by {name} of {self._label}, at x={x}.")
            raise
        return self._checked(name, result, shape, x)

    def _checked(self, name: str, result: Any, shape: tuple[int, ...], x: Floats) -> Floats:
        try:
            values = np.asarray(result, dtype=float)
        except (TypeError, ValueError) as error:
            raise self.error(f"{name} must return an array of numbers ({error})") from error
        if values.shape != shape:
            raise self.error(f"{name} must return shape {shape}, but returned {values.shape}")
        if not np.isfinite(values).all():
            raise self.error(f"{name} returned NaN or infinity at x={x}")
        return values

    def _check_settings(self) -> None:
        system = self.system
        if not callable(system.evaluate) or not (
            system.gradient is None or callable(system.gradient)
        ):
            raise self.error("evaluate must be callable, and gradient callable or None")
        if system.bounds is not None and system.projection is not None:
            raise self.error("give bounds or projection, not both")
        if system.batch_size is not None and not is_count(system.batch_size):
            raise self.error(
                f"batch_size must be an integer of at least 1; got {system.batch_size!r}"
            )
        for name in _POSITIVE + _NON_NEGATIVE:
            value, positive = getattr(system, name), name in _POSITIVE
            if value is not None and not (
                is_number(value) and (value > 0 or (value == 0 and not positive))
            ):
                least = "above" if positive else "of at least"
                raise self.error(f"{name} must be a number {least} 0; got {value!r}")
        if (system.smoothness or np.inf) < (system.strong_convexity or 0):
            raise self.error("smoothness cannot be less than strong_convexity")

    def _check_start(self) -> None:
        if self.x0.ndim != 1 or not np.isfinite(self.x0).all():
            raise self.error(f"x0 must be a finite vector; got {self.x0}")
        if self.system.gradient is not None and self.x0.size == 0:
            raise self.error("a system with a gradient needs x0")
        if not np.all(self.lower <= self.upper):
            raise self.error("bounds must be (lower, upper), with no lower limit above its upper")
        if not np.allclose(self.project(self.x0), self.x0, rtol=1e-9, atol=1e-12):
            raise self.error(
                f"x0={self.x0} is infeasible: it is outside the bounds or the projection's set"
            )


def _box(bounds: Any, shape: tuple[int, ...]) -> list[Floats]:
    if bounds is None:
        bounds = None, None
    elif isinstance(bounds, list) and all(isinstance(pair, tuple) for pair in bounds):
        bounds = tuple(zip(*bounds, strict=True))
    sides: list[Floats] = []
    for side, no_limit in zip(bounds, (-np.inf, np.inf), strict=True):
        limits = [no_limit if each is None else each for each in np.ravel(np.array(side, object))]
        sides.append(np.broadcast_to(np.array(limits, dtype=float), shape))
    return sides
