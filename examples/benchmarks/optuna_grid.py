"""Have Optuna go through a grid."""

from collections.abc import Callable
from typing import Any

import optuna
from sklearn.model_selection import ParameterGrid

Point = dict[str, Any]


def best_point(
    grid: Any, score: Callable[[optuna.Trial, Point], float], pruner: optuna.pruners.BasePruner
) -> Point:
    """Try each point once, in a seeded order, and give the one with the highest score."""
    points = list(ParameterGrid(grid))
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        direction="maximize",
        sampler=optuna.samplers.GridSampler({"point": range(len(points))}, seed=0),
        pruner=pruner,
    )
    study.optimize(
        lambda trial: score(trial, points[trial.suggest_int("point", 0, len(points) - 1)]),
        n_trials=len(points),
    )
    return points[study.best_params["point"]]
