"""SimulatedSystem: how a user describes one system."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Sampler = Callable[[Any, np.random.Generator, int], ArrayLike]


@dataclass(frozen=True, eq=False)
class SimulatedSystem:
    """A system whose decision x minimises a lower level f, and whose merit is an upper level h.

    `select_best` checks it. ``optimization="asymptotic"`` estimates any constant that is left
    out; ``optimization="exact"`` needs those that its bound uses.

    Parameters
    ----------
    gradient : callable or None
        ``gradient(x, rng, size)`` gives stochastic gradients of f, of shape (size, d). None for a
        system with nothing to optimise. Take all randomness from `rng`.
    evaluate : callable
        ``evaluate(x, rng, size)`` gives samples of h, of shape (size,). Lower is better.
    x0 : array-like of shape (d,), optional
        A feasible first decision. Optional only without `gradient`.
    bounds : tuple or list, optional
        A box: ``(lower, upper)``, each a number or an array; or a list of a ``(low, high)`` tuple
        per coordinate. None stands for no limit.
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
        The gradients averaged in each step; 1 is the paper's method. By default it is chosen to
        keep the steps few.
    name : str, optional
        For the history and for errors.
    """

    gradient: Sampler | None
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
