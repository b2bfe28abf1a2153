"""Measure how often the guarantee fails, against an oracle that trains every candidate fully.

    python -m examples.benchmarks.calibration.training linear      # or: exact, networks
    python -m examples.benchmarks.calibration.training networks --seeds 20 --cases digits vote

The optima and the networks' curves are computed once, and kept in the folder .cache.
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binomtest

from examples.benchmarks.common.tables import markdown
from tests.support import linear_cases, network_curves
from tests.support.training_races import run_trial


def summarise(runs: pd.DataFrame, by: str | list[str]) -> Iterator[dict[str, str]]:
    """Give a row of the table for each group of runs."""
    for key, group in runs.groupby(by, sort=False):
        misses = int(group["missed"].sum())
        interval = binomtest(misses, len(group)).proportion_ci()
        usual = group if "epsilon" in by else group[group["epsilon"] == 0.01]
        yield {
            **dict(zip(np.atleast_1d(by), map(str, np.atleast_1d(key)), strict=True)),
            "missed": f"{misses}/{len(group)}",
            "95% interval": f"{interval.low:.1%} to {interval.high:.1%}",
            "mean regret / ε": f"{(group['regret'] / group['epsilon']).mean():.2f}",
            "met": f"{group['met'].mean():.0%}",
            "intervals hold": f"{group['n_covered'].sum() / group['n_intervals'].sum():.1%}",
            "work saved": f"{usual['full_work'].sum() / usual['work'].sum():.1f}×",
            "halving missed": f"{group['halving_missed'].mean():.0%}",
        }


def _run_case(kind: str, name: str, n_seeds: int) -> list[dict[str, Any]]:
    return [run_trial(kind, name, seed) for seed in range(n_seeds)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["linear", "exact", "networks"])
    parser.add_argument("--seeds", type=int, help="by default 54; 81 for networks, 18 for exact")
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="write every run to this file")
    args = parser.parse_args()
    n_seeds = args.seeds or {"linear": 54, "exact": 18, "networks": 81}[args.kind]
    cases = network_curves.CASES if args.kind == "networks" else linear_cases.CASES
    names = args.cases or [name for name in cases if args.kind != "exact" or "hinge" not in name]
    results = Parallel(args.jobs, verbose=10)(
        delayed(_run_case)(args.kind, n, n_seeds) for n in names
    )
    runs = pd.DataFrame(itertools.chain.from_iterable(results))
    if args.csv:
        runs.to_csv(args.csv, index=False)
    print(markdown(summarise(runs, "case")), end="\n\n")
    print(markdown(summarise(runs, "scoring")), end="\n\n")
    print(markdown(summarise(runs, ["epsilon", "alpha"])))


if __name__ == "__main__":
    # Workers find functions by their module's name, which `__main__` is not.
    from examples.benchmarks.calibration import training

    training.main()
