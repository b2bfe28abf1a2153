"""The paper's study, as a ready problem."""

import math
from functools import partial

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._simulation.system import SimulatedSystem

_BEST_DOSE = 1.5


def make_drug_selection(
    n_drugs: int = 20, *, same_objective: bool = False
) -> list[SimulatedSystem]:
    """Make the drugs of Wang, Kim and Zhou's study, each with a dose in [0, 2] to optimise.

    Drug i (from 1) changes blood pressure by ``(1 + 0.1 i) (x - 1.5)² + 0.11 i``, and each
    coefficient of that quadratic varies uniformly by ±0.5 between patients. The first is the best,
    by 0.11.

    Parameters
    ----------
    n_drugs : int, default=20
        The number of drugs.
    same_objective : bool, default=False
        Judge a drug by its effect alone. Otherwise its dose is added, as a cost.

    Returns
    -------
    drugs : list of SimulatedSystem
        One system for each drug, with all its constants.

    Examples
    --------
    >>> [drug.name for drug in make_drug_selection(2)]
    ['drug 1', 'drug 2']
    """
    cost = 0.0 if same_objective else 1.0
    drugs = []
    for number in range(1, n_drugs + 1):
        steepness = 1 + 0.1 * number
        drugs.append(
            SimulatedSystem(
                partial(_gradient, steepness),
                partial(_evaluate, steepness, 0.11 * number, cost),
                x0=[1.0],
                bounds=(0.0, 2.0),
                strong_convexity=2 * steepness,
                smoothness=2 * steepness,
                lipschitz=3 * steepness - cost,
                slope_at_optimum=cost or None,
                # The gradient's variance is (4x² + 1) / 12. Uniform noise has lighter tails than
                # normal noise of its variance, whose σ_G² is 2 / (1 - e⁻²) times that.
                gradient_variance=(4 * _BEST_DOSE**2 + 1) / 12,
                gradient_noise=2 / (1 - math.exp(-2)) * (4 * 2.0**2 + 1) / 12,
                name=f"drug {number}",
            )
        )
    return drugs


def _gradient(steepness: float, x: Floats, rng: np.random.Generator, size: int) -> Floats:
    dose = float(x[0])
    draws = rng.random((2, size, 1))
    gradients: Floats = 2 * dose * draws[0] + draws[1]
    return gradients + (2 * steepness * (dose - _BEST_DOSE) - dose - 0.5)


def _evaluate(
    steepness: float, lowest: float, cost: float, x: Floats, rng: np.random.Generator, size: int
) -> Floats:
    dose = float(x[0])
    noise: Floats = rng.uniform(-0.5, 0.5, (size, 3)) @ np.array([dose**2, dose, 1.0])
    return noise + (steepness * (dose - _BEST_DOSE) ** 2 + lowest + cost * dose)
