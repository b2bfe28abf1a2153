"""Time searches whose fits sleep, beside GridSearchCV with as many workers.

    python examples/benchmarks/many_workers.py
    python examples/benchmarks/many_workers.py --backends threading --workers 4 8 --seconds 0.5

Fits that sleep need no core of their own, so a small machine can stand in for a large one. The
workers are started before the clock is. Each figure is GridSearchCV's wall time over ours.
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import joblib
import numpy as np
from real_data import load
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier
from tables import markdown

from sk_fcft import FCFTModelSelector

RACES = {
    "close": {"max_depth": [2, 4, 6, None], "min_samples_leaf": [1, 10, 50, 200]},
    "clear": {"max_depth": [1, 2, 4, 8], "min_samples_leaf": [1, 1000, 2000, 3000]},
}


class SleepingTree(DecisionTreeClassifier):
    """Sleeps for about `seconds` for each 8,000 rows, give or take a tenth."""

    def __init__(
        self, max_depth: int | None = None, min_samples_leaf: int = 1, seconds: float = 1.0
    ) -> None:
        super().__init__(max_depth=max_depth, min_samples_leaf=min_samples_leaf, random_state=0)
        self.seconds = seconds

    def fit(self, X: Any, y: Any) -> Self:
        luck = np.random.default_rng([self.max_depth or 0, self.min_samples_leaf, y.sum()])
        time.sleep(self.seconds * len(y) / 8000 * luck.uniform(0.9, 1.1))
        return super().fit(X, y)


@contextmanager
def workers(backend: str, count: int) -> Iterator[None]:
    """Configure joblib, and have every worker import what it needs."""
    if backend != "dask":
        with joblib.parallel_config(backend=backend):
            for _ in range(2):
                joblib.Parallel(count, batch_size=1)(joblib.delayed(_wait)() for _ in range(count))
            yield
        return
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": count // 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        client.run(_wait)
        with joblib.parallel_config(backend="dask"):
            yield


def _wait() -> None:
    time.sleep(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backends", nargs="+", default=["threading", "loky", "dask"])
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 8, 16, 64])
    parser.add_argument("--races", nargs="+", default=["close"], choices=list(RACES))
    parser.add_argument("--seconds", type=float, default=1.0)
    args = parser.parse_args()
    X, y = load("vote")
    rows = np.random.default_rng(0).permutation(len(y))[:10_000]
    X, y, rows_by_case = X[rows, :4], y[rows], {}
    for backend in args.backends:
        for count in args.workers:
            with workers(backend, count):
                for race in args.races:
                    seconds = []
                    for kind in (GridSearchCV, FCFTModelSelector):
                        tree = SleepingTree(seconds=args.seconds)
                        search, started = kind(tree, RACES[race], cv=5, n_jobs=count), time.time()
                        search.fit(X, y)
                        seconds.append(time.time() - started)
                    n_run = search.cv_results_["n_splits_run"].sum()
                    row = {"race": f"{race}: {n_run} of 80 fits", "backend": backend}
                    row = rows_by_case.setdefault((race, backend), row)
                    row[f"{count} workers"] = f"{seconds[0] / seconds[1]:.2f}×"
    print(markdown(rows_by_case.values()))


if __name__ == "__main__":
    import many_workers  # Workers find classes by their module's name.

    many_workers.main()
