"""A user's system behind checks and counters."""

import math
from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.sampling.budget import Budget
from sk_fcft._simulation.sampling.differences import Differences
from sk_fcft._simulation.sampling.feasible import read_box
from sk_fcft._simulation.system import SimulatedSystem, check_system

MOST_CELLS = 2**16
# Independent groups of samples, whose scatter gives a standard error.
N_GROUPS = 8
_STEP_SHARE = 0.05


class Oracle:
    """Calls a system's functions, and names the system in whatever goes wrong.

    Attributes
    ----------
    x0, lower, upper : ndarray
        The first decision, and the box around it.
    rng : Generator
        The system's own stream for its lower level.
    budget : Budget
        The samples drawn so far, and the most that may be.
    differences : Differences or None
        What stands in for a gradient, if the system names a method or its own is biased.
    """

    def __init__(
        self,
        system: SimulatedSystem,
        index: int,
        rng: np.random.Generator,
        *,
        maximize: bool = False,
        output_range: tuple[float, float] | None = None,
    ) -> None:
        if not isinstance(system, SimulatedSystem):
            raise TypeError(f"system {index} is not a SimulatedSystem: {system!r}.")
        self.system = system
        self.rng = rng
        self.budget = Budget()
        self._sign = -1.0 if maximize else 1.0
        self._output_range = output_range
        self.name = f"system {index}" if system.name is None else str(system.name)
        self.label = self.name if system.name is None else f"system {index} ({system.name})"
        check_system(system, self.error)
        try:
            self.x0 = np.array([] if system.x0 is None else system.x0, dtype=float, ndmin=1)
            self.lower, self.upper = read_box(system.bounds, self.x0, self.label)
        except (TypeError, ValueError) as error:
            raise self.error(
                f"x0 must be a vector of numbers, and bounds must fit it ({error})"
            ) from error
        self._check_start()
        self.differences: Differences | None = None
        if isinstance(system.gradient, str):
            self.use_differences(system.gradient)

    def use_differences(self, method: str) -> None:
        """Take gradients from differences of evaluations from now on."""
        lengths = self.probe_lengths(self.x0), self.upper - self.lower
        self.differences = Differences(method, self.evaluations, self.project, *lengths)

    def error(self, problem: str) -> ValueError:
        """Make an error that names the system."""
        return ValueError(f"{self.label}: {problem}.")

    def not_convex(self, x: Floats) -> ValueError:
        """Make the error for a lower level that curves the wrong way."""
        shape, other = ("convex", "True") if self._sign > 0 else ("concave", "False")
        return self.error(
            f"the lower level is not strongly {shape}: it curves the other way near x={x}. Check "
            f"the sign of the gradient, and whether you need maximize={other}"
        )

    def probe_lengths(self, x: Floats) -> Floats:
        """Return a first guess at a short distance along each coordinate."""
        scale = np.minimum(self.upper - self.lower, np.maximum(np.abs(x), 1))
        return np.asarray(_STEP_SHARE * scale)

    def project(self, x: Floats) -> Floats:
        """Return the nearest feasible point."""
        if self.system.projection is not None:
            return self._checked(
                name="projection", result=self.system.projection(x.copy()), shape=x.shape, x=x
            )
        return np.asarray(np.minimum(np.maximum(x, self.lower), self.upper))

    def gradients(self, x: Floats, size: int, rng: np.random.Generator | None = None) -> Floats:
        """Draw stochastic gradients."""
        if self.differences is None:
            return self._call(name="gradient", x=x, rng=rng or self.rng, shape=(size, x.size))
        self.budget.check(size, size * self.differences.cost)
        gradients = self.differences.gradients(x, size, rng or self.rng)
        self.budget.n_gradients += size
        return gradients

    def mean_gradient(self, x: Floats, size: int) -> Floats:
        """Average a mini-batch, in bounded memory."""
        chunk = max(1, MOST_CELLS // x.size)
        total = self.gradients(x, min(size, chunk)).sum(axis=0)
        for start in range(chunk, size, chunk):
            total += self.gradients(x, min(size - start, chunk)).sum(axis=0)
        return np.asarray(total / size)

    def group_means(self, x: Floats, size: int, seed: Any) -> Floats:
        """Average `N_GROUPS` groups of about `size` gradients in all, from a seed."""
        rng = np.random.default_rng(seed)
        total = np.zeros((N_GROUPS, x.size))
        each = math.ceil(size / N_GROUPS)
        chunk = max(1, MOST_CELLS // (N_GROUPS * x.size))
        for start in range(0, each, chunk):
            drawn = self.gradients(x, N_GROUPS * min(each - start, chunk), rng)
            total += drawn.reshape(N_GROUPS, -1, x.size).sum(axis=1)
        return total / each

    def moments(self, x: Floats, size: int, seed: Any) -> tuple[Floats, Floats]:
        """Return the mean of `size` gradients from a seed, and their covariance."""
        self.budget.check(size)
        rng = np.random.default_rng(seed)
        chunk = max(MOST_CELLS // x.size, 2)
        centre = np.zeros(x.size)
        total = np.zeros(x.size)
        products = np.zeros((x.size, x.size))
        for start in range(0, size, chunk):
            drawn = self.gradients(x, min(size - start, chunk), rng)
            centre = drawn[0].copy() if start == 0 else centre
            drawn -= centre
            total += drawn.sum(axis=0)
            products += drawn.T @ drawn
        covariance = (products - np.outer(total, total) / size) / (size - 1)
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
        return np.asarray(centre + total / size), covariance

    def evaluations(self, x: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Draw samples of the upper level."""
        values = self._call(name="evaluate", x=x, rng=rng, shape=(size,))
        if self._output_range is not None:
            low, high = self._output_range
            outputs = self._sign * values
            if (beyond := outputs[(outputs < low) | (outputs > high)]).size:
                raise self.error(f"evaluate returned {beyond[0]}, outside output_range={low, high}")
        return values

    def _call(
        self, name: str, x: Floats, rng: np.random.Generator, shape: tuple[int, ...]
    ) -> Floats:
        """Call `gradient` or `evaluate`, and turn what it gives into something to minimise."""
        self.budget.check(*_counts(name, shape[0]))
        if self.system.vectorized:
            return self._sign * self._checked(
                name, result=self._invoke(name, x, rng, shape[0]), shape=shape, x=x
            )
        # A stream for each replication keeps systems in step, however many numbers each one draws.
        streams = map(np.random.default_rng, rng.integers(2**63, size=shape[0]))
        rows = [
            self._checked(name, result=self._invoke(name, x, stream), shape=shape[1:], x=x)
            for stream in streams
        ]
        return self._sign * np.array(rows)

    def _invoke(self, name: str, x: Floats, rng: np.random.Generator, *size: int) -> Any:
        self.budget.spend(*_counts(name, size[0] if size else 1))
        try:
            return getattr(self.system, name)(x.copy(), rng, *size)
        except Exception as error:
            error.add_note(f"Raised by {name} of {self.label}, at x={x}.")
            if isinstance(error, TypeError) and "positional argument" in str(error):
                error.add_note("With vectorized=True it gets (x, rng, size), and else (x, rng).")
            raise

    def _checked(self, name: str, result: Any, shape: tuple[int, ...], x: Floats) -> Floats:
        try:
            values = np.asarray(result, dtype=float)
        except (TypeError, ValueError) as error:
            raise self.error(f"{name} must return an array of numbers ({error})") from error
        if (*values.shape, 1) == shape or values.shape == (
            *shape,
            1,
        ):  # One coordinate needs no axis.
            values = values.reshape(shape)
        if values.shape != shape:
            is_one = (
                name != "projection"
                and self.system.vectorized
                and values.size == np.prod(shape[1:])
            )
            hint = "; if it gives one replication per call, set vectorized=False" if is_one else ""
            raise self.error(f"{name} must return shape {shape}, but returned {values.shape}{hint}")
        if not np.isfinite(values).all():
            raise self.error(f"{name} returned NaN or infinity at x={x}")
        return values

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


def _counts(name: str, size: int) -> tuple[int, int]:
    return (size, 0) if name == "gradient" else (0, size)
