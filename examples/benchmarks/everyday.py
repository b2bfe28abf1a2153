"""Time everyday searches beside GridSearchCV, halving and Optuna, with the refit, on one thread.

python examples/benchmarks/everyday.py
python examples/benchmarks/everyday.py --cases forest SVC --skip Optuna
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import optuna
from everyday_cases import CASES, Everyday
from measure import median_of_runs
from optuna_grid import Point, best_point
from real_data import load
from scipy.stats import gmean
from sklearn.base import clone, is_classifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    ParameterGrid,
    check_cv,
    train_test_split,
)
from sklearn.utils import Bunch
from tables import markdown

from sk_fcft import FCFTModelSelector

N_FOLDS = 5


def with_optuna(case: Everyday, X: Any, y: Any) -> Bunch:
    """Go through the grid, fold by fold, under the Wilcoxon pruner as Optuna's tutorial sets it."""
    rng = np.random.default_rng(0)
    folds = list(check_cv(N_FOLDS, y, classifier=is_classifier(case.estimator)).split(X, y))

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
    return Bunch(
        best_params_=best, best_estimator_=clone(case.estimator).set_params(**best).fit(X, y)
    )


def _search(kind: Any, case: Everyday, X: Any, y: Any, **settings: Any) -> Any:
    return kind(case.estimator, case.grid, cv=N_FOLDS, **settings).fit(X, y)


METHODS: dict[str, Callable[[Everyday, Any, Any], Any]] = {
    "GridSearchCV": partial(_search, GridSearchCV),
    "FCFTModelSelector": partial(_search, FCFTModelSelector, random_state=0),
    "halving": partial(_search, HalvingGridSearchCV, random_state=0),
    "Optuna": with_optuna,
}


def run(case: Everyday, skipped: list[str]) -> dict[str, Bunch]:
    """Give each method's seconds, winner and held-out score."""
    X, X_test, y, y_test = train_test_split(*load(case.data), test_size=0.2, random_state=0)
    X, y, test = X[: case.n_rows], y[: case.n_rows], (X_test[:10_000], y_test[:10_000])

    def report(search: Any) -> Bunch:
        assert not hasattr(search, "guarantee_") or search.guarantee_.met
        results = getattr(search, "cv_results_", {})
        return Bunch(
            winner=list(ParameterGrid(case.grid)).index(search.best_params_),
            held_out=search.best_estimator_.score(*test),
            scores=results.get("mean_test_score"),
            n_fits=np.sum(results.get("n_splits_run", 0)),
        )

    outcomes = {}
    for name, method in METHODS.items():
        if name not in skipped:
            seconds, outcome = median_of_runs(partial(method, case, X, y), report)
            outcomes[name] = Bunch(seconds=seconds, **outcome)
    return outcomes


def table_row(name: str, outcomes: dict[str, Bunch]) -> dict[str, str]:
    """Show each method as its speed over GridSearchCV, its regret and its held-out score."""
    theirs, case = outcomes["GridSearchCV"], CASES[name]
    row = {
        "search": name,
        "rows": f"{case.n_rows:,}",
        "candidates": str(len(theirs.scores)),
        "fewer fits": f"{fewer_fits(outcomes):.1f}×",
        "GridSearchCV": f"{theirs.seconds:.1f} s, {theirs.held_out:.3f}",
    }
    for method, own in list(outcomes.items())[1:]:
        regret = np.nanmax(theirs.scores) - theirs.scores[own.winner]
        row[method] = f"{theirs.seconds / own.seconds:.1f}×, {regret:.3f}, {own.held_out:.3f}"
    return row


def fewer_fits(outcomes: dict[str, Bunch]) -> float:
    """Compare the fits on splits, which leaves out the refit."""
    return N_FOLDS * len(outcomes["GridSearchCV"].scores) / outcomes["FCFTModelSelector"].n_fits


def mean_row(label: str, results: list[dict[str, Bunch]]) -> dict[str, str]:
    """Give geometric means."""
    speeds = {
        method: gmean([each["GridSearchCV"].seconds / each[method].seconds for each in results])
        for method in list(results[0])[1:]
    }
    fits = gmean([fewer_fits(each) for each in results])
    return {
        "search": label,
        "fewer fits": f"{fits:.1f}×",
        **{k: f"{v:.1f}×" for k, v in speeds.items()},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--skip", nargs="+", default=[], choices=["halving", "Optuna"])
    args = parser.parse_args()
    names = [name for name in CASES if any(part in name for part in args.cases)]
    results = {name: run(CASES[name], args.skip) for name in names}
    rows = [table_row(*each) for each in results.items()]
    rows.append(mean_row("geometric mean", list(results.values())))
    if large := [own for name, own in results.items() if CASES[name].n_rows >= 10_000]:
        rows.append(mean_row("from 10,000 rows", large))
    print(markdown(rows))
