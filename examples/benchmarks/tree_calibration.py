"""Measure how often the race over a forest's trees misses the best, against the full table.

    python examples/benchmarks/tree_calibration.py
    python examples/benchmarks/tree_calibration.py --draws 5 --cases † --alpha 0.2

The trees are recorded once, and kept in .cache beside this file. A draw deals them out in a new
order, to forests of 100 or 300 trees, and the selector's own growing of trees is replaced by that.
Each draw is raced twice. The second race is the hardest that it allows: the best forest against
the nearest rival, with ε just under their gap. That one is a miss whenever the rival wins.
"""

import argparse
import copy
import itertools
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn import metrics
from sklearn.base import clone
from tables import markdown
from tree_cases import CASES, N_TREES, Recording, record

from sk_fcft import FCFTModelSelector
from sk_fcft._families.forest import growth

_METRICS = {
    "accuracy": lambda y, p: metrics.accuracy_score(y, p.argmax(axis=1)),
    "f1": lambda y, p: metrics.f1_score(y, p.argmax(axis=1)),
    "f1_macro": lambda y, p: metrics.f1_score(y, p.argmax(axis=1), average="macro"),
    "roc_auc": lambda y, p: metrics.roc_auc_score(y, p[:, 1]),
    "neg_log_loss": lambda y, p: -metrics.log_loss(y, p),
    "r2": metrics.r2_score,
}


def _race(
    recording: Recording, trees: np.ndarray, chosen: list[int], **settings: Any
) -> tuple[int, float]:
    """Give the winner, and the share of all the trees that were grown for the race."""
    n_grown = 0

    def replay(fold: Any, first: int, last: int, sides: int) -> tuple[Any, Iterator[Any]]:
        nonlocal n_grown
        n_grown += last - first
        like, split = copy.copy(fold.candidate.last), fold.entropy[-1]
        if recording.predictions[0][0].ndim == 3:
            like.classes_ = np.unique(recording.y)
        predictions = recording.predictions[like.random_state][split][trees[first:last]]
        return like, (([each], np.inf) for each in predictions)

    forests = [
        clone(recording.forests[index]).set_params(n_estimators=len(trees), random_state=index)
        for index in chosen
    ]
    selector = FCFTModelSelector(forests, cv=recording.splits, error_score="raise", **settings)
    with (
        mock.patch.object(growth, "grow_trees", replay),
        mock.patch.object(type(forests[0]), "fit"),  # The refit is not wanted.
        mock.patch.object(type(forests[-1]), "fit"),
        warnings.catch_warnings(action="ignore"),
    ):
        warnings.filterwarnings("error", "A fast path raised")
        selector.fit(recording.X, recording.y)
    assert set(selector.pruning_history_["solver"]) == {"warm_start"}
    return chosen[selector.best_index_], n_grown / (len(trees) * len(chosen) * selector.n_splits_)


def run_case(name: str, n_draws: int, alpha: float) -> list[dict[str, Any]]:
    """Race every metric that suits a case, on each draw."""
    recording, runs = record(name), []
    scorings = ["r2"]
    if CASES[name].has_classes:
        is_binary = len(np.unique(recording.y)) == 2
        scorings = ["accuracy", *(["f1", "roc_auc"] if is_binary else ["f1_macro"]), "neg_log_loss"]
    for draw, scoring in itertools.product(range(n_draws * (1 + (scorings == ["r2"]))), scorings):
        trees = np.random.default_rng(draw).permutation(N_TREES)[: (100, 100, 300)[draw % 3]]
        truth = np.array(
            [
                np.mean(
                    [
                        _METRICS[scoring](recording.y[held_out], own[trees].mean(axis=0))
                        for own, (_, held_out) in zip(by_split, recording.splits, strict=True)
                    ]
                )
                for by_split in recording.predictions
            ]
        )
        gaps, settings = truth.max() - truth, {"scoring": scoring, "alpha": alpha}
        winner, share = _race(recording, trees, list(range(len(truth))), **settings)
        best, rival = int(gaps.argmin()), int(np.where(gaps > 0.002, gaps, np.inf).argmin())
        pair = sorted([best, rival])
        hardest, _ = _race(recording, trees, pair, epsilon=0.99 * gaps[rival], **settings)
        missed = {"missed": gaps[winner] > 0.01 + 1e-9, "missed the hardest": hardest != best}
        runs.append(
            {"case": name, "metric": scoring.removesuffix("_macro"), "share": share, **missed}
        )
    return runs


def _summary(runs: pd.DataFrame) -> dict[str, str]:
    row = {}
    for key in ("missed", "missed the hardest"):
        by_case = runs.groupby(["case", "metric"])[key].agg(["sum", "count", "mean"])
        worst = by_case.iloc[by_case["mean"].argmax()]
        row[key] = (
            f"{runs[key].sum()}/{len(runs):,} "
            f"({worst.name[0]}: {worst['sum']:.0f}/{worst['count']:.0f})"
        )
    return row | {"fewer trees": f"{1 / runs['share'].mean():.1f}×"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=15)
    parser.add_argument("--alpha", type=float, default=0.05)
    parser.add_argument(
        "--cases", nargs="+", help="parts of their names; by default, all without †"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    names = [
        n for n in CASES if (any(part in n for part in args.cases) if args.cases else "†" not in n)
    ]
    results = Parallel(args.jobs)(delayed(run_case)(name, args.draws, args.alpha) for name in names)
    runs = pd.DataFrame(itertools.chain.from_iterable(results))
    by_metric = [*runs.groupby("metric", sort=False), ("all", runs)]
    print(markdown({"metric": metric, **_summary(own)} for metric, own in by_metric))


if __name__ == "__main__":
    import tree_calibration  # Workers find functions by their module's name.

    tree_calibration.main()
