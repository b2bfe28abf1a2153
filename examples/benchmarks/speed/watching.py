"""Time what it costs to score a fit as it trains, where that fit is never stopped.

    python -m examples.benchmarks.speed.watching

A search of one candidate on one split, without a refit, is timed against GridSearchCV's, in CPU
time on one thread. It needs skorch.
"""

import time
import warnings
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from threadpoolctl import threadpool_limits

from examples.benchmarks.common.tables import markdown
from examples.benchmarks.speed.public_cases import some
from examples.benchmarks.speed.stopping import CASES, Case
from sk_fcft import FCFTGridSearchCV
from tests.support.real_data import load

_N_RUNS = 5


def _seconds(search: Any, X: Any, y: Any) -> float:
    started = time.process_time()
    search.fit(X, y)
    return time.process_time() - started


def compare(case: Case, n_rows: int) -> dict[str, str]:
    """Return the least time of GridSearchCV's runs, and that of ours as a multiple of it."""
    X, y = some(load(case.data), n_rows)
    settings = {"scoring": case.scoring, "cv": ShuffleSplit(1, random_state=0), "refit": False}
    searches = [
        kind(clone(case.estimator), {}, **settings) for kind in (GridSearchCV, FCFTGridSearchCV)
    ]
    runs = [[_seconds(search, np.float32(X), y) for search in searches] for _ in range(_N_RUNS)]
    theirs, ours = np.min(runs, axis=0)
    name = type(case.estimator).__name__
    return {
        "fit": f"{name}, {len(y):,} rows",
        "seconds": f"{theirs:.2f}",
        "ours": f"{ours / theirs:.2f}",
    }


def main() -> None:
    torch.set_num_threads(1)
    by_kind = {type(case.estimator): case for case in CASES.values() if "MLP" not in str(case)}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [
            compare(case, n_rows)
            for case in by_kind.values()
            for n_rows in (1000, 5000, 40_000)
            if n_rows <= len(load(case.data)[1])
        ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
