"""Each way to select a model, as a function from a contest to a fitted winner."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna
from distributed import Client
from optuna_grid import Point, best_point
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    ShuffleSplit,
)

from sk_fcft import FCFTModelSelector

EPSILON = 0.005
SPLIT = ShuffleSplit(1, test_size=0.2, random_state=0)
# The budget of the methods that count in epochs. The winner's refit runs to its own end.
_EPOCHS = 27


@dataclass(frozen=True)
class Contest:
    """What every method is given."""

    estimator: Any
    grid: dict[str, Any]
    scoring: str
    X: Any
    y: np.ndarray


def selector(contest: Contest, **settings: Any) -> Any:
    search = FCFTModelSelector(
        contest.estimator,
        contest.grid,
        epsilon=EPSILON,
        scoring=contest.scoring,
        cv=SPLIT,
        **settings,
    )
    if not search.fit(contest.X, contest.y).guarantee_.met:
        raise RuntimeError(str(search.guarantee_))
    return search


def grid_search(contest: Contest, kind: Any = GridSearchCV, cv: Any = SPLIT) -> Any:
    return kind(contest.estimator, contest.grid, scoring=contest.scoring, cv=cv).fit(
        contest.X, contest.y
    )


def with_optuna(contest: Contest) -> Any:
    train, held_out = next(SPLIT.split(contest.X))
    X, y, X_val, y_val = (
        contest.X[train],
        contest.y[train],
        contest.X[held_out],
        contest.y[held_out],
    )
    classes = {"classes": np.unique(y)} if is_classifier(contest.estimator) else {}
    scorer = get_scorer(contest.scoring)

    def objective(trial: optuna.Trial, point: Point) -> float:
        model = clone(contest.estimator).set_params(**point)
        for epoch in range(1, _EPOCHS + 1):
            score = scorer(model.partial_fit(X, y, **classes), X_val, y_val)
            trial.report(score, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return score

    pruner = optuna.pruners.SuccessiveHalvingPruner(min_resource=1)
    best = best_point(contest.grid, objective, pruner)
    return clone(contest.estimator).set_params(**best).fit(contest.X, contest.y)


def hyperband(contest: Contest) -> Any:
    """Hyperband draws its own candidates from the grid, and its own split of the same size."""
    from dask_ml.model_selection import HyperbandSearchCV  # It holds Dask to an old release.

    classes = {"classes": np.unique(contest.y)} if is_classifier(contest.estimator) else {}
    search = HyperbandSearchCV(
        contest.estimator,
        contest.grid,
        max_iter=9,
        test_size=0.2,
        scoring=contest.scoring,
        random_state=0,
    )
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp://",
    ):
        search.fit(contest.X, contest.y, **classes)
    return clone(contest.estimator).set_params(**search.best_params_).fit(contest.X, contest.y)


def path_solver(contest: Contest) -> Any:
    """LogisticRegressionCV or RidgeCV, with the same penalties in their own units."""
    strengths = np.asarray(contest.grid["alpha"]) * 0.8 * len(contest.y)
    settings = {"scoring": contest.scoring, "cv": SPLIT}
    if is_classifier(contest.estimator):
        return LogisticRegressionCV(Cs=np.sort(1 / strengths), **settings).fit(contest.X, contest.y)
    return RidgeCV(strengths, **settings).fit(contest.X, contest.y)


def methods_for(contest: Contest) -> dict[str, Callable[[Contest], Any]]:
    """Name the methods that apply."""
    methods: dict[str, Callable[[Contest], Any]] = {
        "FCFTModelSelector": selector,
        # A callable `refit` has every candidate fully trained.
        "the same, pruning off": partial(
            selector, refit=lambda table: table["rank_test_score"].argmin()
        ),
        "GridSearchCV": grid_search,
        "HalvingGridSearchCV": partial(
            grid_search, kind=partial(HalvingGridSearchCV, random_state=0)
        ),
        "Optuna": with_optuna,
    }
    if not sparse.issparse(contest.X):
        methods["HyperbandSearchCV"] = hyperband
    methods["LogisticRegressionCV" if is_classifier(contest.estimator) else "RidgeCV"] = path_solver
    return {**methods, "GridSearchCV, five folds": partial(grid_search, cv=None)}
