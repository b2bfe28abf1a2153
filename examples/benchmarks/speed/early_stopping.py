"""Time the example of early stopping on each fold, beside a hand-written loop and Optuna.

    python -m examples.benchmarks.speed.early_stopping --seeds 3

All three get the same 40 draws and the same folds, and refit the winner for the mean of its best
rounds. Times are CPU time on one thread. Optuna's median pruner is told the first fold's score
after every tenth round, and then the mean score after each further fold. A miss is a winner whose
score in the loop's table is more than our ε under the best.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from statistics import fmean
from typing import Any

import optuna
from sklearn.base import clone
from sklearn.metrics import log_loss
from sklearn.model_selection import ParameterSampler
from threadpoolctl import threadpool_limits

from examples.benchmarks.common.tables import markdown
from examples.early_stopping import X, search, y

Report = Callable[[int, float], None]


def over_folds(point: dict[str, Any], report: Report | None = None) -> tuple[float, float]:
    """Return a point's mean score, and the mean of its best rounds."""
    scores = []
    rounds = []

    def after_round(now: Any) -> None:
        if report and not scores and (now.iteration + 1) % 10 == 0:
            report(now.iteration + 1, -now.evaluation_result_list[0][2])

    for train, held_out in search.cv.split(X):
        if report and scores:
            report(search.estimator[-1].n_estimators + len(scores), fmean(scores))
        impute, booster = clone(search.estimator).set_params(**point).named_steps.values()
        features = impute.fit_transform(X.iloc[train])
        rows = impute.transform(X.iloc[held_out]), y.iloc[held_out]
        booster.fit(features, y.iloc[train], eval_set=[rows], callbacks=[after_round])
        scores.append(-log_loss(rows[1], booster.predict_proba(rows[0])))
        rounds.append(booster.best_iteration_)
    return fmean(scores), fmean(rounds)


def refit(point: dict[str, Any], rounds: float) -> None:
    """Train a point on all the rows."""
    size = {"boost__n_estimators": round(rounds), "boost__early_stopping_rounds": None}
    clone(search.estimator).set_params(**point, **size).fit(X, y)


def with_optuna(points: list[dict[str, Any]]) -> int:
    """Run the points in their order under the median pruner, and return the winner's index."""
    rounds = {}

    def objective(trial: optuna.Trial) -> float:
        def report(step: int, score: float) -> None:
            trial.report(score, step)
            if trial.should_prune():
                raise optuna.TrialPruned

        score, rounds[trial.number] = over_folds(points[trial.number], report)
        return score

    study = optuna.create_study(direction="maximize", pruner=optuna.pruners.MedianPruner())
    study.optimize(objective, n_trials=len(points))
    winner = study.best_trial.number
    refit(points[winner], rounds[winner])
    return winner


def compare(seed: int) -> dict[str, str]:
    """Return the loop's seconds, and each method's speed and whether it missed."""
    points = list(ParameterSampler(search.param_distributions, search.n_iter, random_state=seed))
    times = [time.process_time()]
    results = [over_folds(point) for point in points]
    best = max(range(len(points)), key=results.__getitem__)
    refit(points[best], results[best][1])
    times.append(time.process_time())
    ours = clone(search).set_params(random_state=seed).fit(X, y)
    times.append(time.process_time())
    theirs = with_optuna(points)
    times.append(time.process_time())
    seconds = times[1] - times[0]
    row = {"seed": str(seed), "loop": f"{seconds:.1f} s"}
    for place, (name, winner) in enumerate([("ours", ours.best_index_), ("median", theirs)], 1):
        has_missed = results[best][0] - results[winner][0] > ours.epsilon_
        row[name] = f"{seconds / (times[place + 1] - times[place]):.1f}×" + ", missed" * has_missed
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        print(markdown([compare(seed) for seed in range(parser.parse_args().seeds)]))


if __name__ == "__main__":
    main()
