"""Measure how often a streamed search misses the best, against training every candidate.

    python -m examples.benchmarks.calibration.streams
    python -m examples.benchmarks.calibration.streams --seeds 2 --cases vote

A seed gives the hold-out and the order of the blocks. Each is raced at two tolerances, and with one
of the case's metrics in turn. The method was made with the flights in view, which are marked †.
"""

import argparse
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.naive_bayes import BernoulliNB
from sklearn.neural_network import MLPClassifier

from examples.benchmarks.common.tables import markdown
from sk_fcft import FCFTModelSelector
from tests.support.real_data import load

_PENALTIES = SGDClassifier("log_loss"), {"alpha": np.logspace(-7, 1, 9)}
_RATES = SGDClassifier("log_loss", learning_rate="constant"), {"eta0": np.logspace(-6, 0, 7)}
_SQUARES = SGDRegressor(), {"alpha": [1e-4, 0.1, 1], "eta0": [1e-4, 1e-3, 1e-2]}
_BAYES = BernoulliNB(), {"alpha": [1e-2, 1, 1e2, 1e4], "binarize": [-1, 0, 1]}
_NETWORKS = MLPClassifier((16,)), {"learning_rate_init": [1e-4, 1e-3, 1e-2], "alpha": [1e-4, 1]}
_BINARY = "accuracy", "roc_auc", "neg_log_loss"
_ORDERS, _EPSILONS, _N_BLOCKS = ("shuffled", "as in the file", "sorted by y"), (0.01, 0.003), 40


@dataclass(frozen=True)
class Case:
    table: str
    search: tuple[Any, dict[str, Any]]
    metrics: tuple[str, ...]


CASES = {
    "flights, penalties †": Case("flights", _PENALTIES, _BINARY),
    "flights, other metrics †": Case(
        "flights", _PENALTIES, ("f1", "average_precision", "balanced_accuracy")
    ),
    "vote, penalties": Case("vote", _PENALTIES, _BINARY),
    "vote, learning rates": Case("vote", _RATES, _BINARY),
    "vote, naive Bayes": Case("vote", _BAYES, _BINARY),
    "diamond price": Case("diamond price", _SQUARES, ("r2",)),
    "diamond cuts, networks": Case("diamonds", _NETWORKS, ("accuracy", "neg_log_loss")),
}


def race(name: str, order: str, seed: int) -> list[dict[str, Any]]:
    """Give the regret at each tolerance, and the share of the training that was done."""
    case = CASES[name]
    X, y = load(case.table)
    rows = np.arange(len(y))[:: -(-len(y) // 120_000)]
    if order != "as in the file":
        rows = np.random.default_rng(0).permutation(rows)
    if order == "sorted by y":
        rows = rows[np.argsort(y[rows], kind="stable")]
    size = -(-len(rows) // _N_BLOCKS)
    data = da.from_array(X[rows], (size, -1), name=False), da.from_array(y[rows], size)
    selector = FCFTModelSelector(*case.search, solver="partial_fit", refit=False, random_state=seed)
    selector.set_params(scoring=case.metrics[seed % len(case.metrics)])
    runs = []
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="ignore"):
        scores = selector.set_params(epsilon=0).fit(*data).cv_results_["mean_test_score"]
        n_rows = selector.pruning_history_["n_train_samples"].sum()
        for epsilon in _EPSILONS:
            history = selector.set_params(epsilon=epsilon).fit(*data).pruning_history_
            regret = (np.nanmax(scores) - scores[selector.best_index_]) / epsilon
            share = history["n_train_samples"].sum() / n_rows
            runs.append({"case": name, "rows": order, "regret": regret, "share": share})
    return runs


def _summary(runs: pd.DataFrame) -> dict[str, str]:
    return {
        "missed": f"{(runs['regret'] > 1).sum()}/{len(runs)}",
        "largest regret / ε": f"{runs['regret'].max():.1f}",
        "median share of the training": f"{runs['share'].median():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    names = [name for name in CASES if any(part in name for part in args.cases)]
    races = itertools.product(names, _ORDERS, range(args.seeds))
    results = Parallel(args.jobs)(delayed(race)(*each) for each in races)
    runs = pd.DataFrame(itertools.chain.from_iterable(results))
    groups = [*runs.groupby("case", sort=False), *runs.groupby("rows", sort=False), ("all", runs)]
    print(markdown({"races": name, **_summary(own)} for name, own in groups))


if __name__ == "__main__":
    # Workers find functions by their module's name.
    from examples.benchmarks.calibration import streams

    streams.main()
