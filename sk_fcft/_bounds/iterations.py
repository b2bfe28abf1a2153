"""How many iterations reach a tolerance: the paper's bounds, solved for N."""

import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import lambertw


def normal_count(variance: float, tolerance: float, significance: float) -> int:
    """Count SGD's gradients where h ≠ f, by Theorem 1. `variance` is the limit's, σ̃².

    This is the least N with sqrt(2/π) / z · exp(-z² / 2) ≤ significance, z = √N · tolerance / σ̃.
    """
    squared_z = lambertw(2 / (math.pi * significance**2)).real
    return math.ceil(float(squared_z) * variance / tolerance**2)


def quadratic_count(scale: float, dimension: int, tolerance: float, significance: float) -> int:
    """Count SGD's gradients where h = f, by Theorem 3. `scale` is its b."""
    tail = max(4 * math.log(1 / significance) + 1.5 * dimension, 2 * dimension)
    return math.ceil(scale / tolerance * tail)


def sagd_count(
    gap: float,
    significance: float,
    *,
    strong_convexity: float,
    smoothness: float,
    nonsmoothness: float,
    noise: float,
    diameter: float,
) -> int:
    """Count the SAGD iterations after which f(x) - f(x*) ≤ `gap`, by Lemma 1. `noise` is σ_G²."""
    tail = brentq(lambda x: math.exp(-x) + math.exp(-x * x / 3) - significance, 0, 800)

    def suffices(n: int) -> bool:
        return bool(
            2 * tail * math.sqrt(noise / (3 * n)) * diameter
            + 4 * (nonsmoothness**2 + (1 + tail) * noise) / (strong_convexity * (n + 1))
            + 4 * smoothness * diameter**2 / (n * (n + 1))
            <= gap
        )

    return _least(suffices)


def _least(suffices: Callable[[int], bool]) -> int:
    """Bisect in Python's integers: a hopeless plan can pass any fixed width."""
    low = 0
    high = 1
    while not suffices(high):
        low = high
        high = 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
