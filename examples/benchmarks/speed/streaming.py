"""Stream Parquet files through nine SGD penalties on a LocalCluster of two workers.

    python -m examples.benchmarks.speed.streaming memory    # more data than the cluster's memory
    python -m examples.benchmarks.speed.streaming peers     # beside dask-ml's searches

For `memory`, the flights are repeated with noise. Under `peers`, every method trains for up to one
pass, and none refits. They hold out different rows, so all are judged by the mean score of each
penalty over the runs in which every one was trained in full.
"""

import argparse
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster
from sklearn.linear_model import SGDClassifier

from examples.benchmarks.common.tables import markdown
from sk_fcft import FCFTModelSelector
from tests.support.real_data import load

PENALTIES, EPSILON = np.logspace(-7, 1, 9), 0.01
_WORKER_BYTES = 600e6


@contextmanager
def _cluster(memory_limit: Any) -> Iterator[None]:
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", memory_limit=memory_limit, **settings) as own, Client(own):
        yield


def _write(folder: Path, number: int, X: np.ndarray, y: np.ndarray) -> None:
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y)
    frame.to_parquet(folder / f"part.{number:05}.parquet")


def _read(folder: Path) -> tuple[Any, Any]:
    frame = dd.read_parquet(folder)
    return frame.drop(columns="y"), frame["y"]


def _selector(seed: int, **settings: Any) -> FCFTModelSelector:
    model = SGDClassifier("log_loss", random_state=seed)
    return FCFTModelSelector(model, {"alpha": PENALTIES}, random_state=seed, **settings)


def _peak_growth(call: Callable[[], Any]) -> tuple[float, Any]:
    """Give the megabytes by which this process grows during a call, and the call's result."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    try:
        result = call()
    finally:
        done.set()
    return (max(sizes) - sizes[0]) / 1e6, result


def memory(folder: Path) -> Iterator[dict[str, str]]:
    """Search a tenth of the files, and then all, which take 1.7 times the cluster's memory."""
    (X, y), rng, n_written = load("flights"), np.random.default_rng(0), 0
    for n_blocks in (20, 200):
        for number in range(n_written, n_blocks):
            rows = rng.integers(len(y), size=8200)
            _write(folder, number, X[rows] + rng.normal(0, 0.01, X[rows].shape), y[rows])
        n_written = n_blocks
        with _cluster(_WORKER_BYTES):
            data, started = _read(folder), time.perf_counter()
            growth, selector = _peak_growth(lambda data=data: _selector(0).fit(*data))
            seconds = time.perf_counter() - started
        rows = selector.pruning_history_.groupby("candidate")["n_train_samples"].sum()
        yield {
            "rows": f"{8200 * n_blocks:,}",
            "size": f"{8200 * n_blocks * X[0].nbytes / 1e6:,.0f} MB",
            "solver": selector.pruning_history_["solver"][0],
            "seconds": f"{seconds:.0f}",
            "the caller grew by": f"{growth:.0f} MB",
            "share of the training rows": f"{rows.mean() / rows.max():.2f}",
        }


def _methods(n_blocks: int) -> dict[str, Callable[[int, Path], Any]]:
    from dask_ml.model_selection import HyperbandSearchCV, IncrementalSearchCV

    def peer(kind: type, **settings: Any) -> Callable[[int, Path], Any]:
        def run(seed: int, folder: Path) -> Any:
            # It keeps all the rows on the cluster, and needs X and y in the same blocks.
            rows = dd.read_parquet(folder).persist().to_dask_array(lengths=True)
            model, grid = SGDClassifier("log_loss", random_state=seed), {"alpha": list(PENALTIES)}
            search = kind(model, grid, max_iter=n_blocks, random_state=seed, **settings)
            return search.fit(rows[:, :-1], rows[:, -1].astype(int), classes=[0, 1])

        return run

    def ours(**settings: Any) -> Callable[[int, Path], Any]:
        settings |= {"solver": "partial_fit", "refit": False}
        return lambda seed, folder: _selector(seed, **settings).fit(*_read(folder))

    return {
        "every candidate": ours(epsilon=0),
        "ours": ours(),
        "HyperbandSearchCV": peer(HyperbandSearchCV),
        "IncrementalSearchCV": peer(IncrementalSearchCV, n_initial_parameters="grid"),
    }


def peers(folder: Path, n_seeds: int, n_blocks: int = 40) -> Iterator[dict[str, str]]:
    """Time each method on the flights, shuffled and in the order of their dates."""
    X, y = load("flights")
    orders = {
        "shuffled": np.random.default_rng(0).permutation(len(y)),
        "by date": np.arange(len(y)),
    }
    for order, rows in orders.items():
        for number, own in enumerate(np.array_split(rows, n_blocks)):
            _write(folder, number, X[own], y[own])
        runs: dict[str, list[tuple[float, Any]]] = {}
        with _cluster("8GB"):
            for seed in range(n_seeds):
                for name, method in _methods(n_blocks).items():
                    started = time.perf_counter()
                    search = method(seed, folder)
                    runs.setdefault(name, []).append((time.perf_counter() - started, search))
        scores = np.mean([s.cv_results_["mean_test_score"] for _, s in runs["every candidate"]], 0)
        regret_of = dict(zip(PENALTIES, scores.max() - scores, strict=True))
        for name, own in runs.items():
            regrets = np.array([regret_of[search.best_params_["alpha"]] for _, search in own])
            seconds = [each for each, _ in own]
            yield {
                "rows": order,
                "method": name,
                "median seconds": f"{np.median(seconds):.1f}",
                "slowest": f"{max(seconds):.1f}",
                "missed": f"{(regrets > EPSILON).sum()}/{n_seeds}",
                "largest regret": f"{regrets.max():.3f}",
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["memory", "peers"])
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name, dask.config.set({"logging.distributed": "error"}):
        rows = memory(Path(name)) if args.part == "memory" else peers(Path(name), args.seeds)
        print(markdown(list(rows)))


if __name__ == "__main__":
    main()
