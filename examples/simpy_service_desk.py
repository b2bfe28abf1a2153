"""
A SimPy model
=============

Staff a service desk, simulated with SimPy: how many clerks, and how fast should they work?

A replication is one day. It has no gradient, so each staffing's pace is found by finite
differences. It needs `pip install simpy`.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import simpy

from sk_fcft import SimulatedSystem, select_best

N_CUSTOMERS, WAGE, PRICE_OF_PACE, PRICE_OF_WAITING = 30, 1.0, 1.0, 6.0


def cost_of_a_day(n_clerks: int, x: np.ndarray, rng: np.random.Generator) -> float:
    """Charge for the clerks, their pace x, and the mean time that a customer spends."""
    # Drawn by customer, not as events come, these are the same whatever the staffing and the pace.
    arrivals, jobs = np.cumsum(rng.exponential(size=N_CUSTOMERS)), rng.exponential(size=N_CUSTOMERS)
    day, stays = simpy.Environment(), []
    desk = simpy.Resource(day, capacity=n_clerks)

    def customer(arrival: float, job: float) -> Iterator[Any]:
        yield day.timeout(arrival)
        with desk.request() as turn:
            yield turn
            yield day.timeout(job / x[0])
        stays.append(day.now - arrival)

    for arrival, job in zip(arrivals, jobs, strict=True):
        day.process(customer(arrival, job))
    day.run()
    return n_clerks * (WAGE + PRICE_OF_PACE * x[0]) + PRICE_OF_WAITING * float(np.mean(stays))


staffings = [
    SimulatedSystem(
        "finite-differences",
        partial(cost_of_a_day, n_clerks),
        x0=[2.0],
        bounds=(0.5, 10),
        vectorized=False,
        name=f"{n_clerks} at the desk",
    )
    for n_clerks in (1, 2, 3)
]
result = select_best(staffings, epsilon=0.2, alpha=0.05, max_time=120, random_state=0)
low, high = result.interval
print(f"{result.name}, at a pace of {result.x[0]:.1f}, after {result.n_evaluations:,} days.")
print(f"A day costs {result.mean:.2f} (between {low:.2f} and {high:.2f}).\n{result.guarantee}")
