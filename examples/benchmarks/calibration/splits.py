"""Measure how often racing over splits misses the best, against GridSearchCV's full table.

    python -m examples.benchmarks.calibration.splits
    python -m examples.benchmarks.calibration.splits --draws 40 --alphas 0.05 --cases parity rare

The fits are recorded once, and kept in the folder .cache.
"""

import argparse
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from examples.benchmarks.common.tables import markdown
from tests.support.split_cases import CASES
from tests.support.split_races import run_draw

ALPHAS = (0.2, 0.05, 0.01)


def summarise(runs: pd.DataFrame) -> Iterator[dict[str, str]]:
    """Give a row for each case, and one for all."""
    for name, own in [*runs.groupby("case", sort=False), ("all", runs)]:
        by_alpha = dict(list(own.groupby("alpha", sort=False)))
        usual = by_alpha.get(0.05, own)
        yield {
            "case": name,
            **{
                f"missed at α = {a}": f"{(r['regret'] > 1 + 1e-9).sum()}"
                for a, r in by_alpha.items()
            },
            "mean regret / ε": f"{usual['regret'].mean():.2f}",
            "fewer fits": ", ".join(
                f"{r['all_fits'].sum() / r['fits'].sum():.1f}×" for r in by_alpha.values()
            ),
        }


def _run_case(name: str, n_draws: int, alphas: list[float], n_best: int) -> list[dict[str, Any]]:
    return [run_draw(name, draw, alpha, n_best) for alpha in alphas for draw in range(n_draws)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--alphas", type=float, nargs="+", default=ALPHAS)
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--n-best", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="write every run to this file")
    args = parser.parse_args()
    names = [name for name in CASES if any(part in name for part in args.cases)]
    run = partial(_run_case, n_draws=args.draws, alphas=args.alphas, n_best=args.n_best)
    results = Parallel(args.jobs)(delayed(run)(name) for name in names)
    runs = pd.DataFrame(itertools.chain.from_iterable(results))
    assert runs["met"].all()
    if args.csv:
        runs.to_csv(args.csv, index=False)
    print(markdown(summarise(runs)))


if __name__ == "__main__":
    # Workers find functions by their module's name.
    from examples.benchmarks.calibration import splits

    splits.main()
