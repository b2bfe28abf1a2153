"""Time the searches whose fits are stopped from inside, beside scikit-learn's and Optuna's pruners.

    python -m examples.benchmarks.speed.stopping
    python -m examples.benchmarks.speed.stopping --cases LightGBM --seeds 3 --skip-optuna

Every method gets the same candidates and splits, and is timed in CPU time on one thread, with the
refit. A seed draws the candidates of a randomized search. A miss is a winner whose score in
scikit-learn's table is more than our ε under the best. This needs optuna and skorch.

Optuna is told the first split's score after each epoch, or after every tenth round, and then the
mean score after each further split.
"""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optuna
import skorch
import torch
import xgboost
from lightgbm import LGBMClassifier
from scipy.stats import loguniform, randint, uniform
from sklearn.base import clone, is_classifier
from sklearn.metrics import get_scorer, r2_score
from sklearn.model_selection import (
    GridSearchCV,
    ParameterGrid,
    ParameterSampler,
    ShuffleSplit,
    check_cv,
)
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from examples.benchmarks.common.tables import markdown
from examples.benchmarks.speed.public_cases import some
from sk_fcft import FCFTGridSearchCV
from tests.support.real_data import load

Report = Callable[[int, float], None]
_ONE_SPLIT = ShuffleSplit(1, test_size=0.2, random_state=0)
_RATES = loguniform(0.01, 0.3)
_PRUNERS = {
    "median": optuna.pruners.MedianPruner,
    "halving": optuna.pruners.SuccessiveHalvingPruner,
}


class Network(torch.nn.Sequential):
    """Two hidden layers for the digits. It seeds itself, so all methods train the same weights."""

    def __init__(self, width: int = 64, dropout: float = 0.0) -> None:
        torch.manual_seed(0)
        super().__init__(
            torch.nn.Linear(784, width),
            torch.nn.ReLU(),
            torch.nn.Dropout(dropout),
            torch.nn.Linear(width, width),
            torch.nn.ReLU(),
            torch.nn.Linear(width, 10),
        )


def _fit_skorch(model: Any, train: Any, held_out: Any, report: Report) -> None:
    class Reporting(skorch.callbacks.Callback):
        def on_epoch_end(self, net: Any, **arguments: Any) -> None:
            with torch.random.fork_rng():
                report(len(net.history), net.score(*held_out))

    model.set_params(callbacks=[*model.callbacks, Reporting()]).fit(*train)


def _fit_lightgbm(model: Any, train: Any, held_out: Any, report: Report) -> None:
    def after_round(now: Any) -> None:
        if (now.iteration + 1) % 10 == 0:
            report(now.iteration + 1, -now.evaluation_result_list[0][2])

    model.fit(*train, eval_set=[held_out], callbacks=[after_round])


def _fit_xgboost(model: Any, train: Any, held_out: Any, report: Report) -> None:
    matrix = xgboost.DMatrix(held_out[0])

    class Reporting(xgboost.callback.TrainingCallback):
        def after_iteration(self, booster: Any, epoch: int, evals_log: Any) -> None:
            if (epoch + 1) % 10 == 0:
                report(epoch + 1, r2_score(held_out[1], booster.predict(matrix)))

    model.set_params(callbacks=[Reporting()]).fit(*train)


def _fit_mlp(model: Any, train: Any, held_out: Any, report: Report) -> None:
    for epoch in range(1, model.max_iter + 1):
        model.partial_fit(*train, classes=np.unique(train[1]))
        report(epoch, model.score(*held_out))


class Case(NamedTuple):
    """A search, and how to fit one of its candidates while Optuna is told its scores."""

    data: str
    n_rows: int
    estimator: Any
    space: dict[str, Any]
    scoring: str
    cv: Any
    fit_reporting: Callable[[Any, Any, Any, Report], None]


_SAMPLING = {"subsample": uniform(0.6, 0.4), "colsample_bytree": uniform(0.5, 0.5)}
_XGBOOST = Case(
    data="diamond price",
    n_rows=12_000,
    estimator=xgboost.XGBRegressor(n_estimators=400, n_jobs=1),
    space={"learning_rate": _RATES, "max_depth": randint(2, 10), **_SAMPLING},
    scoring="r2",
    cv=3,
    fit_reporting=_fit_xgboost,
)
CASES = {
    "skorch with a scheduler and early stopping: 18 points, one split of 5,000 digits": Case(
        data="MNIST",
        n_rows=5000,
        estimator=skorch.NeuralNetClassifier(
            Network,
            criterion=torch.nn.CrossEntropyLoss,
            optimizer__momentum=0.9,
            max_epochs=30,
            iterator_train__shuffle=True,
            callbacks=[
                skorch.callbacks.LRScheduler("CosineAnnealingLR", T_max=30),
                skorch.callbacks.EarlyStopping(patience=8),
            ],
            verbose=0,
        ),
        space={"lr": [1e-4, 3e-3, 0.1], "module__width": [8, 32, 128], "module__dropout": [0, 0.3]},
        scoring="accuracy",
        cv=_ONE_SPLIT,
        fit_reporting=_fit_skorch,
    ),
    "MLPs: 12 points of 100 epochs, one split of 1,797 digits": Case(
        data="digits",
        n_rows=1797,
        estimator=MLPClassifier(max_iter=100, n_iter_no_change=100, random_state=0),
        space={"hidden_layer_sizes": [8, 32, 128], "learning_rate_init": [3e-4, 1e-3, 3e-3, 1e-2]},
        scoring="accuracy",
        cv=_ONE_SPLIT,
        fit_reporting=_fit_mlp,
    ),
    "LightGBM by log loss: 16 draws of 400 rounds, three folds of 12,000 votes": Case(
        data="vote",
        n_rows=12_000,
        estimator=LGBMClassifier(n_estimators=400, subsample_freq=1, n_jobs=1, verbose=-1),
        space={"learning_rate": _RATES, "num_leaves": randint(4, 128), **_SAMPLING},
        scoring="neg_log_loss",
        cv=3,
        fit_reporting=_fit_lightgbm,
    ),
    "XGBoost by R²: 16 draws of 400 rounds, three folds of 12,000 diamond prices": _XGBOOST,
    "the same on 12,000 delays of flights": _XGBOOST._replace(data="flight delay"),
}


def with_optuna(case: Case, points: list[dict[str, Any]], X: Any, y: Any, pruner: Any) -> int:
    """Run the candidates in their order under a pruner, refit the winner, and give its index."""
    splits = list(check_cv(case.cv, y, classifier=is_classifier(case.estimator)).split(X, y))

    def objective(trial: optuna.Trial) -> float:
        last_step = 0

        def report(step: int, score: float) -> None:
            nonlocal last_step
            last_step = step
            trial.report(score, step)
            if trial.should_prune():
                raise optuna.TrialPruned

        scores = []
        for train, held_out in splits:
            model = clone(case.estimator).set_params(**points[trial.number])
            if scores:
                report(last_step + 1, statistics.fmean(scores))
                model.fit(X[train], y[train])
            else:
                case.fit_reporting(model, (X[train], y[train]), (X[held_out], y[held_out]), report)
            scores.append(get_scorer(case.scoring)(model, X[held_out], y[held_out]))
        return statistics.fmean(scores)

    study = optuna.create_study(direction="maximize", pruner=pruner())
    study.optimize(objective, n_trials=len(points))
    clone(case.estimator).set_params(**points[study.best_trial.number]).fit(X, y)
    return study.best_trial.number


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = call()
    return time.process_time() - started, result


def compare(case: Case, seed: int, pruners: dict[str, Any]) -> dict[str, str]:
    """Give scikit-learn's seconds, and each method's speed and whether it missed."""
    X, y = some(load(case.data), case.n_rows)
    # MLPs are stopped only in double precision.
    X = X.astype(float if isinstance(case.estimator, MLPClassifier) else np.float32)
    is_grid = all(isinstance(each, list) for each in case.space.values())
    drawn = ParameterSampler(case.space, 16, random_state=seed)
    points = list(ParameterGrid(case.space) if is_grid else drawn)
    grid = [{name: [value] for name, value in point.items()} for point in points]
    (seconds, theirs), (our_seconds, ours) = (
        _timed(partial(kind(case.estimator, grid, scoring=case.scoring, cv=case.cv).fit, X, y))
        for kind in (GridSearchCV, FCFTGridSearchCV)
    )
    results = {"ours": (our_seconds, ours.best_index_)}
    for name, pruner in pruners.items():
        results[name] = _timed(partial(with_optuna, case, points, X, y, pruner))
    row = {"scikit-learn": f"{seconds:.1f} s"}
    for name, (own, winner) in results.items():
        regret = theirs.best_score_ - theirs.cv_results_["mean_test_score"][winner]
        row[name] = f"{seconds / own:.1f}×" + ", missed" * bool(regret > ours.epsilon_)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--skip-optuna", action="store_true")
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    torch.set_num_threads(1)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [
            {"search": name, **compare(case, seed, {} if args.skip_optuna else _PRUNERS)}
            for name, case in CASES.items()
            if any(part in name for part in args.cases)
            for seed in range(args.seeds)
        ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
