"""
The design of a walkway
=======================

Choose a support for a loaded walkway: the stiffer designs cost more, and sag less.

A design is a chain of springs between two walls. Its lower level is physics: the joints settle
where the expected potential energy is least. Its upper level is money: material, plus a charge for
sag. The designs have different numbers of joints, so their decisions differ in dimension.
"""

import numpy as np

from sk_fcft import PruningDisplay, SimulatedSystem, select_best

TOTAL_LOAD, SAG_CHARGE = 6.0, 4.0


def stiffness_matrix(n_joints: int, stiffness: float) -> np.ndarray:
    links = 2 * np.eye(n_joints) - np.eye(n_joints, k=1) - np.eye(n_joints, k=-1)
    return stiffness * (n_joints + 1) * links


def design(n_joints: int, stiffness: float, price: float) -> SimulatedSystem:
    matrix = stiffness_matrix(n_joints, stiffness)

    def gradient(sag: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
        return matrix @ sag - TOTAL_LOAD / n_joints * rng.normal(1, 0.3, (size, n_joints))

    def evaluate(sag: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.normal(price, 0.3, size) + SAG_CHARGE * sag.mean()

    return SimulatedSystem(gradient, evaluate, np.zeros(n_joints), bounds=(0, 5))


designs = {
    "timber, 2 joints": (2, 1.0, 1.0),
    "timber, 5 joints": (5, 1.0, 1.4),
    "steel, 3 joints": (3, 3.0, 2.2),
    "steel, 6 joints": (6, 3.0, 2.7),
    "carbon, 4 joints": (4, 8.0, 4.0),
}
result = select_best(
    [design(*each) for each in designs.values()], epsilon=0.1, alpha=0.05, random_state=0
)
print(f"{list(designs)[result.best_index]}, which sags by {result.x.round(3)}.\n{result.guarantee}")

true_costs = [
    price + SAG_CHARGE * np.linalg.solve(stiffness_matrix(n, k), np.full(n, TOTAL_LOAD / n)).mean()
    for n, k, price in designs.values()
]
print(f"Costs in closed form: {np.round(true_costs, 2)}")
assert true_costs[result.best_index] <= min(true_costs) + 0.1
PruningDisplay.from_result(result)
