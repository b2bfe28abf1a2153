"""Measure how often `select_best` is right on textbook problems, and what it draws, beside KN.

python -m examples.benchmarks.calibration.simulation
python -m examples.benchmarks.calibration.simulation --cases newsvendor --seeds 20
"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from examples.benchmarks.common.tables import markdown
from sk_fcft import select_best
from tests.support.simulation_cases import PROBLEMS, Problem

ALPHA, N_FIRST = 0.05, 50


def kim_nelson(problem: Problem, seed: int) -> tuple[int, int]:
    """Run Kim and Nelson's (2001) procedure with δ = ε. Give its pick and its evaluations."""
    count, delta = len(problem.systems), problem.epsilon
    is_common = problem.settings.get("common_random_numbers", True)
    streams = [np.random.default_rng([seed, 0 if is_common else index]) for index in range(count)]

    def draw(size: int) -> np.ndarray:
        pairs = zip(problem.systems, streams, strict=True)
        return np.column_stack([system.evaluate(None, rng, size) for system, rng in pairs])

    first = draw(N_FIRST)
    eta = ((2 * ALPHA / (count - 1)) ** (-2 / (N_FIRST - 1)) - 1) / 2
    variances = (first[:, :, np.newaxis] - first[:, np.newaxis]).var(axis=0, ddof=1)
    heights = eta * (N_FIRST - 1) * variances / delta
    totals, n, left, spent = first.sum(axis=0), N_FIRST, np.arange(count), first.size
    while True:
        room = np.maximum(heights[np.ix_(left, left)] - delta * n / 2, 0)
        left = left[(np.subtract.outer(totals[left], totals[left]) <= room).all(axis=1)]
        if len(left) == 1 or not room.any():
            return int(left[0]), spent
        totals, n, spent = totals + draw(1)[0], n + 1, spent + len(left)


def run(problem: Problem, seed: int) -> dict[str, Any]:
    """Select once, and hold the result against the truth."""
    started, values, epsilon = time.perf_counter(), problem.values, problem.epsilon
    result = select_best(
        problem.systems, epsilon=epsilon, alpha=ALPHA, random_state=seed, **problem.settings
    )
    value, (low, high) = values[result.best_index], result.interval
    outcome = {
        "seconds": time.perf_counter() - started,
        "met": result.guarantee.met,
        "basis": result.guarantee.basis,
        "right": value <= min(values) + epsilon,
        "covered": low <= value <= high,
        "gradients": result.n_gradients,
        "evaluations": result.n_evaluations,
    }
    if problem.cost is None:
        pick, spent = kim_nelson(problem, seed)
        outcome.update(kn_right=values[pick] <= min(values) + epsilon, kn_evaluations=spent)
    elif result.best_index == 0:
        outcome["solved"] = problem.cost(result.x) - value <= epsilon / 10
    return outcome


def row(name: str, n_seeds: int, n_jobs: int) -> dict[str, str]:
    """Give the shares of the runs that met their guarantee, and the mean costs."""
    runs = pd.DataFrame(Parallel(n_jobs)(delayed(run)(PROBLEMS[name], s) for s in range(n_seeds)))
    met = runs[runs["met"]]
    peer = "" if "kn_right" not in runs else "{:.1%}, {:,.0f}"
    return {
        "problem": name,
        "ε": f"{PROBLEMS[name].epsilon:g}",
        "met": f"{len(met)}/{len(runs)}",
        "basis": runs["basis"].mode()[0],
        "right": f"{met['right'].mean():.1%}",
        "x within ε/10": f"{met['solved'].mean():.1%}" if "solved" in met else "",
        "interval holds": f"{met['covered'].mean():.1%}",
        "gradients": f"{runs['gradients'].mean():,.0f}",
        "evaluations": f"{runs['evaluations'].mean():,.0f}",
        "seconds": f"{runs['seconds'].mean():.2f}",
        "KN": peer.format(*runs.filter(like="kn_").mean()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    names = [name for name in PROBLEMS if any(part in name for part in args.cases)]
    print(markdown(row(name, args.seeds, args.jobs) for name in names))
