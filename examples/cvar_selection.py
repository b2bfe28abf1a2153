"""
An order quantity by CVaR
=========================

Choose an order quantity by the CVaR of its cost, when the demand rate is itself uncertain.

CVaR is the minimum over x of x + E[(cost - x)⁺] / (1 - level), so each quantity is a system with
h = f, and its optimal x is the value at risk.

Which guarantee applies? Each sample has a kink, but the cost is continuous, so f is smooth. It is
strongly convex only where the cost has density, here around the value at risk, and no constant is
known for that. So the finite-sample bound ("exact") does not apply, the error is measured instead,
and the basis is "estimated". Most samples of h are equal, far from normal, so the comparison takes
batch means.
"""

import numpy as np

from sk_fcft import PruningDisplay, SimulatedSystem, select_best

LEVEL = 0.9
PAST_DEMANDS = np.array([8.2, 11.9, 9.4, 13.1, 7.7, 10.6, 12.3, 9.0])


def cost(quantity: float, rng: np.random.Generator, size: int) -> np.ndarray:
    """Draw a mean demand from its posterior, then a demand, and charge for the mismatch."""
    mean = rng.normal(PAST_DEMANDS.mean(), 2 / np.sqrt(len(PAST_DEMANDS)), size)
    demand = rng.normal(mean, 2)
    return np.maximum(quantity - demand, 3 * (demand - quantity))


def ordering(quantity: float) -> SimulatedSystem:
    def gradient(x: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
        return 1 - (cost(quantity, rng, size)[:, np.newaxis] > x) / (1 - LEVEL)

    def evaluate(x: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
        return x[0] + np.maximum(cost(quantity, rng, size) - x[0], 0) / (1 - LEVEL)

    return SimulatedSystem(gradient, evaluate, [6.0], (0, 20), name=f"order {quantity}")


quantities = [10, 11, 12, 13, 14, 15]
result = select_best(
    map(ordering, quantities),
    epsilon=0.1,
    alpha=0.05,
    same_objective=True,
    evaluation_batch_size=200,
    random_state=0,
)
print(f"Order {quantities[result.best_index]}; its value at risk is {result.x[0]:.2f}.")
print(result.guarantee)

costs = np.sort([cost(quantity, np.random.default_rng(1), 10**6) for quantity in quantities])
direct = costs[:, int(LEVEL * 10**6) :].mean(axis=1)
print(f"CVaR of {quantities}, by sorting a million costs: {direct.round(2)}")
assert direct[result.best_index] <= direct.min() + 0.1
PruningDisplay.from_result(result)
