"""Run other people's searches with one name changed, beside the original and successive halving.

    python -m examples.benchmarks.speed.public
    python -m examples.benchmarks.speed.public --cases SVC forest --skip-halving
    python -m examples.benchmarks.speed.public --unseen   # those of unseen_cases.py
    python -m examples.benchmarks.speed.public --unseen_step
    python -m examples.benchmarks.speed.public --slow     # those of slow_cases.py
    python -m examples.benchmarks.speed.public --small    # those of small_cases.py
    python -m examples.benchmarks.speed.public --tall     # those of tall_cases.py
    python -m examples.benchmarks.speed.public --sgd      # those of sgd_cases.py
    python -m examples.benchmarks.speed.public --linear   # those of linear_cases.py
    python -m examples.benchmarks.speed.public --step     # those of step_cases.py
    python -m examples.benchmarks.speed.public --jobs 2 --skip-halving

Speeds are in CPU time on one thread, with the refit; with `--jobs`, in wall time on workers that
have been started. A miss is a winner whose score in the original's table is more than our ε under
the best.
"""

import argparse
import io
import statistics
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.datasets import load_iris
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_validate,
)
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from examples.benchmarks.common.tables import markdown
from examples.benchmarks.speed.public_cases import Public
from sk_fcft import FCFTGridSearchCV, FCFTRandomizedSearchCV

# A quick search is repeated until it has taken this many seconds.
_PATIENCE = 1.0
_OTHER_CASES = "unseen", "unseen_step", "slow", "small", "tall", "sgd", "linear", "step"


def run(case: Public, make: Callable[[], Any]) -> tuple[float, list[Any]]:
    """Give the median CPU time of a search, and the fitted search of each outer fold."""
    (X, y), times = case.data(), []
    clock = time.perf_counter if "n_jobs" in case.settings else time.process_time
    while sum(times) < _PATIENCE:
        started = clock()
        if case.outer_folds:
            outer = KFold(case.outer_folds, shuffle=True, random_state=0)
            searches = cross_validate(make(), X, y, cv=outer, return_estimator=True)["estimator"]
        else:
            searches = [make().fit(X, y)]
        times.append(clock() - started)
    return statistics.median(times), searches


def regret(original: Any, params: dict[str, Any]) -> float:
    """Give how far a point is under the original's winner; for a callable refit, 0 or infinity."""
    table = original.cv_results_
    if callable(original.refit):
        return 0.0 if params == original.best_params_ else np.inf
    return float(original.best_score_ - table["mean_test_score"][table["params"].index(params)])


def compare(case: Public, *, with_halving: bool) -> dict[str, Any]:
    """Give the original's seconds, and each method's speed and whether it missed."""
    is_random = "n_iter" in case.settings
    kinds = (
        (RandomizedSearchCV, FCFTRandomizedSearchCV)
        if is_random
        else (GridSearchCV, FCFTGridSearchCV)
    )
    (theirs, originals), (ours, searches) = (
        run(case, lambda kind=kind: kind(case.estimator, case.space, **case.settings))
        for kind in kinds
    )

    def missed(fitted: list[Any]) -> bool:
        triples = zip(originals, fitted, searches, strict=True)
        return any(regret(a, b.best_params_) > c.epsilon_ * (1 + 1e-9) for a, b, c in triples)

    row = {"seconds": theirs, "ours": theirs / ours, "ours missed": missed(searches)}
    if with_halving and not callable(originals[0].refit):
        points = [{k: [v] for k, v in each.items()} for each in originals[0].cv_results_["params"]]
        settings = {k: v for k, v in case.settings.items() if k != "n_iter"} | {"random_state": 0}
        seconds, halved = run(case, lambda: HalvingGridSearchCV(case.estimator, points, **settings))
        row |= {"halving": theirs / seconds, "halving missed": missed(halved)}
    return row


def _cell(row: dict[str, Any], method: str) -> str:
    return f"{row[method]:.1f}×{', missed' * row[f'{method} missed']}" if method in row else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--skip-halving", action="store_true")
    for name in _OTHER_CASES:
        parser.add_argument(f"--{name}", dest="which", action="store_const", const=name)
    parser.add_argument("--jobs", type=int)
    args, methods = parser.parse_args(), ("ours", "halving")
    cases = import_module(f"examples.benchmarks.speed.{args.which or 'public'}_cases").CASES
    if args.jobs:
        more = {"n_jobs": args.jobs}
        cases = {name: replace(own, settings=own.settings | more) for name, own in cases.items()}
        FCFTGridSearchCV(SVC(), {"C": [1, 2]}, **more).fit(*load_iris(return_X_y=True))
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore"),
        redirect_stdout(io.StringIO()),
    ):
        rows = {
            name: compare(case, with_halving=not (args.skip_halving or args.which == "small"))
            for name, case in cases.items()
            if any(part in name for part in args.cases)
        }
    table = [
        {
            "search": name,
            "original": f"{row['seconds']:.1f} s",
            **{m: _cell(row, m) for m in methods},
        }
        for name, row in rows.items()
    ]
    speeds = {m: [row[m] for row in rows.values() if m in row] for m in methods}
    for name, measure in [("median", np.median), ("geometric mean", gmean), ("worst", min)]:
        table.append(
            {"search": name, **{m: f"{measure(own):.1f}×" for m, own in speeds.items() if own}}
        )
    print(markdown(table))


if __name__ == "__main__":
    main()
