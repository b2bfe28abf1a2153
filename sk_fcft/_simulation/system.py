"""SimulatedSystem: how a user describes one system."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._simulation.sampling.differences import METHODS

Sampler = Callable[..., ArrayLike]
_POSITIVE = ("strong_convexity", "diameter")
_NON_NEGATIVE = (
    "smoothness",
    "nonsmoothness",
    "lipschitz",
    "slope_at_optimum",
    "gradient_variance",
    "gradient_noise",
)


@dataclass(frozen=True, eq=False)
class SimulatedSystem:
    """A system whose decision x minimises a lower level f, and whose merit is an upper level h.

    ``optimization="asymptotic"`` needs none of the constants; ``optimization="exact"`` needs those
    that its bound uses. `select_best` checks those that are given against what it measures.

    Parameters
    ----------
    gradient : callable, "finite-differences", "spsa" or None
        ``gradient(x, rng, size)`` gives stochastic gradients of f, of shape (size, d); with one
        coordinate, (size,) will do. Take all randomness from `rng`. A name optimises `evaluate`
        itself, from 2d or from 2 evaluations per gradient. None leaves x at `x0`.
    evaluate : callable
        ``evaluate(x, rng, size)`` gives samples of h, of shape (size,). Lower is better,
        unless `select_best` is to maximise.
    x0 : array-like of shape (d,), optional
        A feasible first decision. Optional only without `gradient`.
    bounds : Bounds, tuple or list, optional
        A box: a ``scipy.optimize.Bounds``; ``(lower, upper)``, each a number or an array; or a
        ``(low, high)`` for each coordinate. None stands for no limit.
    strong_convexity : float, optional
        A lower bound on the curvature of f (μ). Needed by "exact".
    projection : callable, optional
        Maps a point to the nearest one of a convex feasible set, in place of `bounds`.
    smoothness : float, optional
        An upper bound on the curvature of f (ν). Needed by "exact".
    nonsmoothness : float, default=0
        An upper bound on the jumps in the gradient of f (M). Used by "exact".
    lipschitz : float, optional
        An upper bound on the slope of h (L). Needed by "exact" unless h is f.
    slope_at_optimum : float, optional
        An upper bound on ‖∇h(x*)‖, for "asymptotic". By default `lipschitz`.
    gradient_variance : float, optional
        An upper bound on ‖Cov G(x*)‖, for "asymptotic".
    gradient_noise : float, optional
        The sub-Gaussian constant σ_G², needed by "exact": the error δ of a mean of b gradients
        must have E exp(b‖δ‖² / σ_G²) ≤ e. For normal noise, 2.32 times its total variance will do.
    diameter : float, optional
        Of the feasible set (D). Needed by "exact" unless `bounds` are finite.
    batch_size : int, optional
        Use SGD or SAGD with this many gradients in each step; 1 is the paper's method. By default
        it is chosen to keep the steps few.
    name : str, optional
        For the history and for errors.
    vectorized : bool, default=True
        With False, the functions are called as ``evaluate(x, rng)`` and give one replication, each
        from a generator of its own. Replication i then gets the same numbers in every system.

    Examples
    --------
    A system whose lower level is (x - 2)² / 2, and whose upper level is x itself, both with noise:

    >>> from sk_fcft import select_best
    >>> system = SimulatedSystem(
    ...     gradient=lambda x, rng, size: x - 2 + rng.normal(size=(size, 1)),
    ...     evaluate=lambda x, rng, size: x + rng.normal(size=size),
    ...     x0=[0.0],
    ... )
    >>> select_best([system], epsilon=0.5, alpha=0.05, random_state=0).x.round()
    array([2.])
    """

    gradient: Sampler | str | None
    evaluate: Sampler
    x0: ArrayLike | None = None
    bounds: Any = None
    strong_convexity: float | None = None
    _: KW_ONLY
    projection: Callable[[Any], ArrayLike] | None = None
    smoothness: float | None = None
    nonsmoothness: float = 0.0
    lipschitz: float | None = None
    slope_at_optimum: float | None = None
    gradient_variance: float | None = None
    gradient_noise: float | None = None
    diameter: float | None = None
    batch_size: int | None = None
    name: str | None = None
    vectorized: bool = True


def check_system(system: SimulatedSystem, error: Callable[[str], ValueError]) -> None:
    """Raise `error` for a function or a constant that cannot be."""
    gradient = system.gradient
    if not callable(system.evaluate):
        raise error("evaluate must be callable")
    if not (
        gradient is None
        or callable(gradient)
        or (isinstance(gradient, str) and gradient in METHODS)
    ):
        raise error(f"gradient must be callable, None or one of {list(METHODS)}; got {gradient!r}")
    if gradient == "spsa" and system.projection is not None:
        raise error("gradient='spsa' takes bounds; with a projection, use 'finite-differences'")
    if system.bounds is not None and system.projection is not None:
        raise error("give bounds or projection, not both")
    if system.batch_size is not None and not is_count(system.batch_size):
        raise error(f"batch_size must be an integer of at least 1; got {system.batch_size!r}")
    for name in _POSITIVE + _NON_NEGATIVE:
        value = getattr(system, name)
        positive = name in _POSITIVE
        if value is not None and not (
            is_number(value) and (value > 0 or (value == 0 and not positive))
        ):
            least = "above" if positive else "of at least"
            raise error(f"{name} must be a number {least} 0; got {value!r}")
    if (system.smoothness or np.inf) < (system.strong_convexity or 0):
        raise error("smoothness cannot be less than strong_convexity")
