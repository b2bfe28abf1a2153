"""Time everyday searches beside GridSearchCV, halving and Optuna, with the refit, on one thread.

python examples/benchmarks/everyday.py
python examples/benchmarks/everyday.py --cases forest SVC --skip Optuna
"""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna
from everyday_cases import CASES, Everyday
from measure import measure, median_of_runs
from optuna_grid import Point, best_point
from real_data import load
from scipy.stats import gmean
from sklearn.base import clone, is_classifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, check_cv, train_test_split
from tables import markdown

from sk_fcft import FCFTModelSelector

N_FOLDS, EPSILON = 5, 0.01


@dataclass(frozen=True)
class Outcome:
    """A method's speed over GridSearchCV, and each run's regret by GridSearchCV's table."""

    speed: float
    regrets: list[float]


def _folds(case: Everyday, X: Any, y: Any) -> list[Any]:
    return list(
        check_cv(case.cv or N_FOLDS, y, classifier=is_classifier(case.estimator)).split(X, y)
    )


def selector(case: Everyday, X: Any, y: Any, run: int) -> Point:
    """Race with another fold first in each run, unless their order means something."""
    folds, first = _folds(case, X, y), 0 if case.in_order else run
    settings = {"cv": folds[first:] + folds[:first], "scoring": case.scoring, "random_state": run}
    search = FCFTModelSelector(case.estimator, case.grid, **settings).fit(X, y)
    assert search.guarantee_.met
    return search.best_params_


def halving(case: Everyday, X: Any, y: Any, run: int) -> Point:
    """Halve with other subsamples in each run."""
    settings = {"cv": case.cv or N_FOLDS, "scoring": case.scoring, "random_state": run}
    return HalvingGridSearchCV(case.estimator, case.grid, **settings).fit(X, y).best_params_


def wilcoxon(case: Everyday, X: Any, y: Any, run: int) -> Point:
    """Go through the grid, fold by fold, under the Wilcoxon pruner as Optuna's tutorial sets it."""
    rng, folds = np.random.default_rng(run), _folds(case, X, y)

    def objective(trial: optuna.Trial, point: Point) -> float:
        scores = []
        for number in rng.permutation(N_FOLDS).tolist():
            train, held_out = folds[number]
            model = clone(case.estimator).set_params(**point).fit(X[train], y[train])
            scores.append(model.score(X[held_out], y[held_out]))
            trial.report(scores[-1], number)
            if trial.should_prune():
                break
        return float(np.mean(scores))

    best = best_point(case.grid, objective, optuna.pruners.WilcoxonPruner(p_threshold=0.1))
    clone(case.estimator).set_params(**best).fit(X, y)
    return best


# Each method, with its number of runs.
METHODS: dict[str, tuple[Callable[[Everyday, Any, Any, int], Point], int]] = {
    "ours": (selector, N_FOLDS),
    "halving": (halving, N_FOLDS),
    "Optuna": (wilcoxon, 1),
}


def compare(case: Everyday, skipped: list[str]) -> tuple[float, int, dict[str, Outcome]]:
    """Give GridSearchCV's seconds and candidates, and how each method did beside it."""
    X, y = load(case.data)
    if not case.in_order:
        X, _, y, _ = train_test_split(X, y, test_size=0.2, random_state=0)
    X, y = X[: case.n_rows], y[: case.n_rows]
    grid = GridSearchCV(case.estimator, case.grid, cv=case.cv or N_FOLDS, scoring=case.scoring)
    theirs, table = median_of_runs(partial(grid.fit, X, y), lambda done: done.cv_results_)
    regrets, outcomes = np.nanmax(table["mean_test_score"]) - table["mean_test_score"], {}
    for name, (method, n_runs) in METHODS.items():
        if name not in skipped:
            runs = [measure(partial(method, case, X, y, run), dict) for run in range(n_runs)]
            outcomes[name] = Outcome(
                theirs / statistics.median(seconds for seconds, _, _ in runs),
                [regrets[table["params"].index(best)] for _, _, best in runs],
            )
    return theirs, len(regrets), outcomes


def cells(results: list[dict[str, Outcome]]) -> dict[str, str]:
    """Give each method's geometric mean speed, and its runs that missed by more than ε."""
    row = {}
    for name in results[0]:
        regrets = np.concatenate([each[name].regrets for each in results])
        row[name] = f"{gmean([each[name].speed for each in results]):.1f}×"
        row[f"{name}: missed"] = f"{(regrets > EPSILON).sum()}/{len(regrets)}"
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--skip", nargs="+", default=[], choices=["halving", "Optuna"])
    args, rows, results = parser.parse_args(), [], []
    for name, case in CASES.items():
        if any(part in name for part in args.cases):
            seconds, n_candidates, outcomes = compare(case, args.skip)
            sizes = {"rows": f"{case.n_rows:,}", "candidates": str(n_candidates)}
            rows.append(
                {"search": name, **sizes, "GridSearchCV": f"{seconds:.1f} s", **cells([outcomes])}
            )
            results.append(outcomes)
    print(markdown([*rows, {"search": "all, geometric mean", **cells(results)}]))
