"""Race linear models or networks on one split, against an oracle that trains them all fully."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.metrics import get_scorer
from sklearn.model_selection import train_test_split

from sk_fcft import FCFTModelSelector
from tests.support import linear_cases, network_curves
from tests.support.cache import disk
from tests.support.oracle import optimum

EPSILONS, ALPHAS = (0.002, 0.01, 0.02), (0.01, 0.05, 0.2)
N_TRAINING_SETS = 5
# The oracle's own solvers stop about this far from the optimal score.
ORACLE_ERROR = 1e-6


@dataclass(frozen=True)
class Trial:
    """Candidates, their data, and the means to know the truth.

    `score_at(index, share)` scores a candidate after a share of its full training; `full_work`
    counts the training rows of training them all.
    """

    candidates: list[Any]
    data: dict[str, Any]
    scoring: str
    score_at: Callable[[int, float], float]
    full_work: Callable[[], float]


def _scoring(seed: int, y: np.ndarray, estimator: Any) -> str:
    """Take the metrics that apply in turn; `_settings` takes the rest in turn within each."""
    if not is_classifier(estimator):
        return "r2"
    names = ["accuracy"] + ["neg_log_loss"] * hasattr(estimator, "predict_proba")
    names += ["roc_auc"] * (len(np.unique(y)) == 2)
    return names[seed // (len(EPSILONS) * len(ALPHAS)) % len(names)]


def _settings(seed: int) -> tuple[float, float]:
    settings = list(itertools.product(EPSILONS, ALPHAS))
    return settings[seed % len(settings)]


def _candidates(case: linear_cases.LinearCase) -> list[Any]:
    kind = SGDRegressor if case.loss == "squared_error" else SGDClassifier
    return [kind(loss=case.loss, alpha=alpha) for alpha in case.alphas]


@cache
@disk.cache
def _training_set(name: str, number: int) -> tuple[list[Any], list[Any], dict[float, list[Any]]]:
    """Draw training rows and a pool of others, and solve each candidate on shares of the first."""
    case = linear_cases.CASES[name]
    X, y = case.data()
    n_rows, strata = min(case.n_rows, len(y)), None if case.loss == "squared_error" else y
    split = train_test_split(
        X,
        y,
        train_size=n_rows * 6 // 10,
        test_size=n_rows * 4 // 10,
        stratify=strata,
        random_state=number,
    )
    X, _, y, _ = split
    # Halving's first rounds need every class too, so the rows are ordered with that in mind.
    rank = pd.Series(y if strata is not None else np.zeros(len(y))).pipe(
        lambda labels: labels.groupby(labels).cumcount() / labels.map(labels.value_counts())
    )
    order = np.argsort(rank.to_numpy(), kind="stable")
    optima = {}
    for share in (1 / 9, 1 / 3, 1):
        rows = order[: math.ceil(share * len(y))]
        optima[share] = [optimum(each, X[rows], y[rows]) for each in _candidates(case)]
    return _candidates(case), split, optima


def linear_trial(name: str, seed: int) -> Trial:
    """Take one of the case's training sets, and validate on a random half of its pool."""
    candidates, (X, X_pool, y, y_pool), optima = _training_set(name, seed % N_TRAINING_SETS)
    strata = y_pool if is_classifier(candidates[0]) else None
    X_val, _, y_val, _ = train_test_split(
        X_pool, y_pool, train_size=0.5, stratify=strata, random_state=seed
    )
    scoring, data = (
        _scoring(seed, y, candidates[0]),
        {"X": X, "y": y, "X_val": X_val, "y_val": y_val},
    )
    return Trial(
        candidates,
        data,
        scoring,
        lambda index, share: get_scorer(scoring)(optima[share][index], X_val, y_val),
        lambda: _unpruned_work(name, seed % N_TRAINING_SETS),
    )


@cache
def _unpruned_work(name: str, number: int) -> float:
    candidates, (X, X_pool, y, y_pool), _ = _training_set(name, number)
    selector = FCFTModelSelector(
        candidates, solver="batched", refit=lambda table: table["rank_test_score"].argmin()
    )
    return selector.fit(X, y, X_val=X_pool, y_val=y_pool).pruning_history_["n_train_samples"].sum()


_recordings = cache(network_curves.record)


def network_trial(name: str, seed: int) -> Trial:
    """Draw a random start for each network, and validate on a random half of the held-out rows."""
    y, runs = _recordings(name)
    rng = np.random.default_rng(seed)
    runs = [starts[rng.integers(len(starts))] for starts in runs]
    rows = np.sort(rng.permutation(len(y))[: len(y) // 2])
    regression = network_curves.CASES[name].regression
    kind = network_curves.ReplayedRegressor if regression else network_curves.ReplayedClassifier
    candidates = [kind(lambda run=run: run) for run in runs]
    scoring = _scoring(seed, y, candidates[0])

    def score_at(index: int, share: float) -> float:
        model = clone(candidates[index]).partial_fit(None, None, np.unique(y))
        model.loss_curve_ = runs[index].losses[: math.ceil(share * model.max_iter)]
        return get_scorer(scoring)(model, rows[:, np.newaxis], y[rows])

    data = {
        "X": np.arange(len(y))[:, np.newaxis],
        "y": y,
        "X_val": rows[:, np.newaxis],
        "y_val": y[rows],
    }
    return Trial(
        candidates, data, scoring, score_at, lambda: len(y) * sum(len(r.losses) for r in runs)
    )


def halving(trial: Trial, truth: np.ndarray) -> int:
    """Pick by successive halving: keep the best third after 1/9 and after 1/3 of the training."""
    left = list(range(len(truth)))
    for share in (1 / 9, 1 / 3):
        left.sort(key=lambda index, share=share: -trial.score_at(index, share))
        left = left[: math.ceil(len(left) / 3)]
    return max(left, key=lambda index: truth[index])


def run_trial(kind: str, name: str, seed: int) -> dict[str, Any]:
    """Run the selector once, and hold its claims against the truth."""
    trial = (network_trial if kind == "networks" else linear_trial)(name, seed)
    epsilon, alpha = _settings(seed)
    selector = FCFTModelSelector(
        [(str(index), each) for index, each in enumerate(trial.candidates)],
        epsilon=epsilon,
        alpha=alpha,
        scoring=trial.scoring,
        optimization="exact" if kind == "exact" else "asymptotic",
        solver="partial_fit" if kind == "networks" else "batched",  # The replays are subclasses.
        error_score="raise",
    )
    with warnings.catch_warnings(action="ignore"):  # A run that is not met is counted below.
        history = selector.fit(**trial.data).pruning_history_
    truth = np.array([trial.score_at(index, 1) for index in range(len(trial.candidates))])
    true_scores = truth[history["candidate"]]
    covered = true_scores.clip(history["score_lower"], history["score_upper"]) - true_scores
    regret = truth.max() - min(truth[selector.best_index_], selector.best_score_)
    return {
        "case": name,
        "seed": seed,
        "scoring": trial.scoring,
        "epsilon": epsilon,
        "alpha": alpha,
        "regret": regret,
        "missed": regret > epsilon,
        "met": selector.guarantee_.met,
        "n_intervals": len(history),
        "n_covered": int((np.abs(covered) <= ORACLE_ERROR).sum()),
        "work": history["n_train_samples"].sum(),
        "full_work": trial.full_work(),
        "halving_missed": truth.max() - truth[halving(trial, truth)] > epsilon,
    }
