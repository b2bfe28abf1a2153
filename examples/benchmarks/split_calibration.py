"""Measure how often racing over splits misses the best, against GridSearchCV's full table.

    python examples/benchmarks/split_calibration.py
    python examples/benchmarks/split_calibration.py --draws 40 --alphas 0.05 --cases parity rare

The fits are recorded once, and kept in .cache beside this file.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import split_cases
from joblib import Parallel, delayed
from sklearn.base import is_classifier
from sklearn.metrics import cohen_kappa_score, get_scorer, make_scorer
from split_cases import CASES, N_SAMPLES, ReplayedClassifier, ReplayedRegressor
from tables import markdown

from sk_fcft import FCFTModelSelector

ALPHAS = (0.2, 0.05, 0.01)
N_CANDIDATES = 12
_OTHER_SCORERS = {
    "opaque accuracy": lambda model, X, y: np.mean(model.predict(X) == y),
    "made kappa": make_scorer(cohen_kappa_score),
}
_recording = cache(split_cases.record)


def _replays(name: str, sample: int) -> list[Any]:
    kind = ReplayedClassifier if is_classifier(CASES[name].candidates[0]) else ReplayedRegressor
    recording = _recording(name, sample)
    return [kind(lambda: recording, index) for index in range(len(recording.responses))]


@cache
def _true_scores(name: str, sample: int, scoring: str) -> np.ndarray:
    """Give each candidate's mean score over all the splits."""
    recording, scorer = _recording(name, sample), get_scorer(_OTHER_SCORERS.get(scoring, scoring))
    X, y = recording.X, recording.y
    return np.array(
        [
            np.mean([scorer(each.fit(X[a], y[a]), X[b], y[b]) for a, b in recording.splits])
            for each in _replays(name, sample)
        ]
    )


def run_draw(name: str, draw: int, alpha: float) -> dict[str, Any]:
    """Take a sample and a metric in turn; draw the candidates, and the order of the splits."""
    case, sample, rng = CASES[name], draw % N_SAMPLES, np.random.default_rng(draw)
    scoring = case.scorings[draw // N_SAMPLES % len(case.scorings)]
    recording, pool = _recording(name, sample), _replays(name, sample)
    chosen, splits = rng.permutation(len(pool))[:N_CANDIDATES], recording.splits
    selector = FCFTModelSelector(
        [(str(index), pool[index]) for index in chosen],
        epsilon="auto",
        alpha=alpha,
        scoring=_OTHER_SCORERS.get(scoring, scoring),
        cv=splits if case.in_order else [splits[n] for n in rng.permutation(len(splits))],
        error_score="raise",
    )
    with warnings.catch_warnings(action="ignore"):
        selector.fit(recording.X, recording.y, groups=recording.groups)
        truth = _true_scores(name, sample, scoring)[chosen]
    return {
        "case": name,
        "draw": draw,
        "alpha": alpha,
        "scoring": scoring,
        "regret": (truth.max() - truth[selector.best_index_]) / selector.epsilon_,
        "met": selector.guarantee_.met,
        "fits": selector.cv_results_["n_splits_run"].sum(),
        "all_fits": len(chosen) * len(splits),
    }


def summarise(runs: pd.DataFrame) -> Iterator[dict[str, str]]:
    """Give a row for each case, and one for all."""
    for name, own in [*runs.groupby("case", sort=False), ("all", runs)]:
        by_alpha = dict(list(own.groupby("alpha", sort=False)))
        usual = by_alpha.get(0.05, own)
        yield {
            "case": name,
            **{
                f"missed at α = {a}": f"{(r['regret'] > 1 + 1e-9).sum()}"
                for a, r in by_alpha.items()
            },
            "mean regret / ε": f"{usual['regret'].mean():.2f}",
            "fewer fits": ", ".join(
                f"{r['all_fits'].sum() / r['fits'].sum():.1f}×" for r in by_alpha.values()
            ),
        }


def _run_case(name: str, n_draws: int, alphas: list[float]) -> list[dict[str, Any]]:
    return [run_draw(name, draw, alpha) for alpha in alphas for draw in range(n_draws)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--alphas", type=float, nargs="+", default=ALPHAS)
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--csv", help="write every run to this file")
    args = parser.parse_args()
    names = [name for name in CASES if any(part in name for part in args.cases)]
    run = partial(_run_case, n_draws=args.draws, alphas=args.alphas)
    results = Parallel(args.jobs)(delayed(run)(name) for name in names)
    runs = pd.DataFrame(itertools.chain.from_iterable(results))
    assert runs["met"].all()
    if args.csv:
        runs.to_csv(args.csv, index=False)
    print(markdown(summarise(runs)))


if __name__ == "__main__":
    import split_calibration  # Workers find functions by their module's name.

    split_calibration.main()
