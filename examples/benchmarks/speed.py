"""Time SGD searches on one split beside their peers, on one thread, with the refit.

python examples/benchmarks/speed.py
python examples/benchmarks/speed.py --data vote --skip five Hyperband
"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
from measure import measure
from peers import Contest, methods_for
from real_data import REGRESSIONS, load
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.metrics import get_scorer
from sklearn.model_selection import train_test_split
from tables import markdown

DATA = [
    "flights",
    "vote",
    "sparse flights",
    "diamonds",
    "flight delay",
    "digits",
    "breast cancer",
]


def prepare(name: str) -> tuple[Contest, tuple[object, object]]:
    """Give the contest on 80% of the rows, and the other 20%."""
    X, y = load(name)
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.2, random_state=0)
    grid = {"alpha": np.logspace(-6, -1, 16)}
    if name in REGRESSIONS:
        contest = Contest(SGDRegressor(random_state=0), grid, "r2", X, y)
    else:
        contest = Contest(SGDClassifier("log_loss", random_state=0), grid, "neg_log_loss", X, y)
    return contest, (X_test, y_test)


def compare(
    name: str, skipped: list[str], n_runs: int, patience: float
) -> Iterator[dict[str, str]]:
    """Give a row per method, with medians over its runs."""
    contest, test = prepare(name)
    results = {}
    for label, method in methods_for(contest).items():
        if any(each in label for each in skipped):
            continue
        runs = []
        while len(runs) < n_runs and sum(run[0] for run in runs) < patience:
            runs.append(
                measure(
                    partial(method, contest),
                    lambda model: get_scorer(contest.scoring)(model, *test),
                )
            )
        results[label] = *np.median(runs, axis=0), len(runs)
    ours, best = next(iter(results.values()))[0], max(each[2] for each in results.values())
    for label, (seconds, megabytes, score, n_made) in results.items():
        yield {
            name: label,
            "seconds": f"{seconds:.2f}",
            "time ratio": f"{seconds / ours:.2f}"
            if seconds < 3 * ours
            else f"{seconds / ours:.1f}",
            "extra MB": f"{megabytes:.0f}",
            "held-out score": f"{score:.4f}" if score > -100 else f"{score:.1e}",
            "regret": f"{best - score:.4f}" if score > -100 else f"{best - score:.1e}",
            "runs": str(n_made),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", nargs="+", choices=DATA, default=DATA)
    parser.add_argument("--skip", nargs="+", default=[], help="parts of the names of methods")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument(
        "--patience", type=float, default=15, help="seconds, after which a method gets no more runs"
    )
    args = parser.parse_args()
    for data in args.data:
        print(markdown(compare(data, args.skip, args.runs, args.patience)), end="\n\n", flush=True)
