"""Small systems whose answers are known."""

import numpy as np

from sk_fcft import SimulatedSystem

REQUEST = {"epsilon": 0.1, "alpha": 0.1, "random_state": 0}


def bowl(centre, lowest=0.0, slope=0.0, curvature=2.0, noise=0.3, **settings):
    centre = np.atleast_1d(np.array(centre, dtype=float))

    def gradient(x, rng, size):
        return curvature * (x - centre) + rng.normal(0, noise, (size, centre.size))

    def evaluate(x, rng, size):
        value = np.sum(curvature * (x - centre) ** 2) / 2 + lowest + slope * x.sum()
        return value + rng.normal(0, 0.2, size)

    return SimulatedSystem(gradient, evaluate, **{"x0": np.zeros(centre.size), **settings})


def constant(mean, sampler=lambda rng, size: rng.normal(size=size)):
    return SimulatedSystem(None, lambda x, rng, size: mean + sampler(rng, size))
