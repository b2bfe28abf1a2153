"""Time searches whose fits sleep, beside GridSearchCV with as many workers.

    python -m examples.benchmarks.speed.many_workers
    python -m examples.benchmarks.speed.many_workers --backends threading --workers 4 8 \\
        --seconds 0.5

Fits that sleep need no core of their own, so a small machine can stand in for a large one. The
workers are started before the clock is. Each figure is GridSearchCV's wall time over ours: the
median over some samples of the rows, and in brackets the worst.
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import joblib
import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

from examples.benchmarks.common.tables import markdown
from sk_fcft import FCFTModelSelector
from tests.support.real_data import load

GRID = {"max_depth": [2, 4, 6, None], "min_samples_leaf": [1, 10, 50, 200]}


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


def speed(sample: int, n_workers: int, seconds: float) -> tuple[float, int]:
    """Give our speed on one sample of 10,000 votes, and the fits that were needed."""
    X, y = load("vote")
    rows, times = np.random.default_rng(sample).permutation(len(y))[:10_000], []
    for kind in (GridSearchCV, FCFTModelSelector):
        search, started = (
            kind(SleepingTree(seconds=seconds), GRID, cv=5, n_jobs=n_workers),
            time.time(),
        )
        search.fit(X[rows, :4], y[rows])
        times.append(time.time() - started)
    return times[0] / times[1], search.cv_results_["n_splits_run"].sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--backends", nargs="+", default=["threading", "loky", "dask"])
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 8, 16, 64])
    parser.add_argument("--samples", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=1.0)
    args, table = parser.parse_args(), []
    for backend in args.backends:
        table.append({"backend": backend})
        for count in args.workers:
            with workers(backend, count):
                runs = [speed(sample, count, args.seconds) for sample in range(args.samples)]
            speeds, n_fits = np.transpose(runs)
            table[-1][f"{count} workers"] = f"{np.median(speeds):.2f}× ({speeds.min():.2f}×)"
    print(f"Of the 80 fits, the samples need {n_fits.astype(int).tolist()}.")
    print(markdown(table))


if __name__ == "__main__":
    # Workers find classes by their module's name.
    from examples.benchmarks.speed import many_workers

    many_workers.main()
