"""Textbook problems of simulation optimisation, each with its answer in closed form.

Where there is something to optimise, the rival costs just over ε more than the system whose optimum
is in question, and has nothing to optimise. So a poor x loses the selection.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from sk_fcft import SimulatedSystem

JUST_OVER = 1.01


@dataclass(frozen=True)
class Problem:
    """Systems, their optimised values, and the arguments of `select_best`.

    `cost` is the first system's expected output at any x, if it has one to optimise.
    """

    systems: list[SimulatedSystem]
    values: list[float]
    epsilon: float
    settings: dict[str, Any] = field(default_factory=dict)
    cost: Callable[[np.ndarray], float] | None = None

    def but(self, **settings: Any) -> "Problem":
        """Change some arguments."""
        return replace(self, settings={**self.settings, **settings})


def fixed(draw: Callable[[np.random.Generator, int], Any]) -> SimulatedSystem:
    """Make a system with nothing to optimise."""
    return SimulatedSystem(None, lambda x, rng, size: draw(rng, size))


def coins(high: float, low: float, epsilon: float) -> Problem:
    """Outputs of 0 or 1. The worse comes first, where a tie would put it ahead."""
    systems = [fixed(lambda rng, n, p=p: 1.0 * (rng.random(n) < p)) for p in (high, low)]
    return Problem(systems, [high, low], epsilon)


def shifted(draw: Callable[[np.random.Generator, int], Any], count: int, epsilon: float) -> Problem:
    """Systems of one distribution, whose mean is 0. All but the last are just over ε worse."""
    values = [JUST_OVER * epsilon] * (count - 1) + [0.0]
    systems = [fixed(lambda rng, n, value=value: value + draw(rng, n)) for value in values]
    return Problem(systems, values, epsilon, {"common_random_numbers": False})


def hidden_tail(draw: Callable[[np.random.Generator, int], Any], epsilon: float) -> Problem:
    """The worse system looks the better until its rare large outputs are seen."""
    systems = [
        fixed(lambda rng, n: JUST_OVER * epsilon + draw(rng, n)),
        fixed(lambda rng, n: rng.normal(0, epsilon, n)),
    ]
    return Problem(systems, [JUST_OVER * epsilon, 0.0], epsilon, {"common_random_numbers": False})


def against_rival(
    system: SimulatedSystem, cost: Callable[[np.ndarray], float], best: Any, epsilon: float
) -> Problem:
    """Set a system, whose optimum is at `best`, against a rival."""
    lowest = cost(np.atleast_1d(best))
    rival = fixed(lambda rng, n: rng.normal(lowest + JUST_OVER * epsilon, epsilon, n))
    return Problem([system, rival], [lowest, lowest + JUST_OVER * epsilon], epsilon, cost=cost)


def newsvendor(medians: Any, prices: Any, epsilon: float, sigma: float = 0.3) -> Problem:
    """Products that cost half their price, with lognormal demand. It starts with no stock."""
    medians, prices = np.array(medians, float), np.array(prices, float)

    def demand(rng: np.random.Generator, size: int) -> np.ndarray:
        return medians * np.exp(sigma * rng.standard_normal((size, len(medians))))

    def cost(x: np.ndarray) -> float:
        z = np.log(np.maximum(x, 1e-9) / medians) / sigma
        sold = medians * np.exp(sigma**2 / 2) * stats.norm.cdf(z - sigma) + x * stats.norm.sf(z)
        return float((x / 2 - sold) @ prices)

    system = SimulatedSystem(
        lambda x, rng, size: prices * (0.5 - (demand(rng, size) > x)),
        lambda x, rng, size: (x / 2 - np.minimum(demand(rng, size), x)) @ prices,
        x0=np.zeros(len(medians)),
        bounds=(0, 5000),
    )
    return against_rival(system, cost, medians, epsilon)


def whole_units() -> Problem:
    """A newsvendor with Poisson demand, whose cost has a kink at its optimum."""
    demands = np.arange(100)
    system = SimulatedSystem(
        lambda x, rng, size: 3 - 10.0 * (rng.poisson(20, size) > x),
        lambda x, rng, size: 3 * x - 10 * np.minimum(rng.poisson(20, size), x),
        x0=[0.0],
        bounds=(0, 100),
    )

    def cost(x: np.ndarray) -> float:
        return float(3 * x[0] - 10 * np.minimum(demands, x[0]) @ stats.poisson.pmf(demands, 20))

    return against_rival(system, cost, stats.poisson.ppf(0.7, 20), 0.5)


def queue(start: float) -> Problem:
    """The service rate of an M/M/1 queue, whose sojourn times are exponential with rate x - 1."""
    system = SimulatedSystem(
        lambda x, rng, size: 1 - rng.exponential(size=size) / (x - 1) ** 2,
        lambda x, rng, size: x + rng.exponential(size=size) / (x - 1),
        x0=[start],
        bounds=(1.05, 10),
    )
    return against_rival(system, lambda x: float(x[0] + 1 / (x[0] - 1)), 2.0, 0.1)


def quadratic(least: float, dimension: int = 10, condition: float = 1000) -> Problem:
    """A bowl whose axes are turned at random, with noise of 1 in each gradient."""
    rng = np.random.default_rng(0)
    axes, centre = np.linalg.qr(rng.normal(size=(dimension,) * 2))[0], rng.normal(size=dimension)
    hessian = axes * np.geomspace(least, least * condition, dimension) @ axes.T

    def cost(x: np.ndarray) -> float:
        return float((x - centre) @ hessian @ (x - centre) / 2)

    system = SimulatedSystem(
        lambda x, rng, size: hessian @ (x - centre) + rng.standard_normal((size, dimension)),
        lambda x, rng, size: cost(x) + rng.standard_normal(size),
        x0=np.zeros(dimension),
    )
    return against_rival(system, cost, centre, 0.1)


def without_gradient(problem: Problem, method: str) -> Problem:
    """Optimise the first system from its outputs alone."""
    first, *others = problem.systems
    return replace(problem, systems=[replace(first, gradient=method), *others])


_ONE, _THREE = newsvendor([500], [10], 20), newsvendor([500, 120, 900], [10, 20, 5], 50)
PROBLEMS = {
    "0 or 1, p = 0.52 and 0.50": coins(0.52, 0.50, 0.01),
    "0 or 1, p = 0.52 and 0.50, range given": coins(0.52, 0.50, 0.01).but(output_range=(0, 1)),
    "0 or 1, p = 0.01 and 0.001": coins(0.01, 0.001, 0.002),
    "0 or 1, p = 0.01 and 0.001, range given": coins(0.01, 0.001, 0.002).but(output_range=(0, 1)),
    "ten normal systems": shifted(lambda rng, n: rng.standard_normal(n), 10, 0.2),
    "ten exponential systems": shifted(lambda rng, n: rng.exponential(size=n) - 1, 10, 0.2),
    "a lognormal tail, σ = 2": hidden_tail(lambda rng, n: rng.lognormal(0, 2, n) - np.exp(2), 1),
    "a Pareto tail, index 2.5": hidden_tail(lambda rng, n: rng.pareto(2.5, n) - 1 / 1.5, 0.1),
    "newsvendor": _ONE,
    "newsvendor, finite differences": without_gradient(_ONE, "finite-differences"),
    "newsvendor, Poisson demand": whole_units(),
    "three products": _THREE,
    "three products, h = f": _THREE.but(same_objective=True),
    "M/M/1 from x0 = 2": queue(2),
    "M/M/1 from x0 = 9": queue(9),
    "M/M/1 from x0 = 9, SPSA": without_gradient(queue(9), "spsa"),
    "quadratic, curvatures 1 to 1,000": quadratic(1),
    "quadratic, curvatures 0.001 to 1, h = f": quadratic(0.001).but(same_objective=True),
}
