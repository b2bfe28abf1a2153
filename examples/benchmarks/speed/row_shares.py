"""Measure why data in memory are not raced on shares of the training rows.

    python -m examples.benchmarks.speed.row_shares
    python -m examples.benchmarks.speed.row_shares --lcdb database-accuracy.csv  # from lcdb

Each candidate is fitted on 1/16 and 1/4 of a split's training rows, for scores a and b. It gets all
the rows only if b + c · max(b − a, 0) + m standard errors beats the leader by ε. The gain is in the
time of a five-fold search with its refit, over fitting every candidate on the whole first split.
LCDB is Mohr, Viering, Loog and van Rijn's database of learning curves. Its curves are read at
4,096, 16,384 and 65,536 rows. A miss rate is over random lists of six candidates.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from examples.benchmarks.common.tables import markdown
from tests.support.real_data import load

_EPSILON, _BOUNDS = 0.01, [(0, 0), (1, 0), (1, 4), (1.5, 4), (2, 6)]
# The winner's other four folds, and its refit on a quarter more rows.
_WINNERS_FITS = 5.25
_LIGHT = {"n_jobs": 1, "verbose": -1}
BOOSTERS = {"num_leaves": [7, 31, 127], "learning_rate": [0.03, 0.1, 0.3]}
BOOSTERS |= {"min_child_samples": [20, 200]}
TREES = {"max_depth": [3, 5, 8, 12, 16, None], "min_samples_leaf": [1, 10, 100, 1000]}
_GRIDS = [
    ("flights", LGBMClassifier(**_LIGHT), BOOSTERS),
    ("flight delay", LGBMRegressor(**_LIGHT), BOOSTERS),
    ("vote", LGBMClassifier(**_LIGHT), BOOSTERS),
    ("flights", DecisionTreeClassifier(random_state=0), TREES),
    ("diamonds", DecisionTreeClassifier(random_state=0), TREES),
    ("diamond price", DecisionTreeRegressor(random_state=0), TREES),
]


class Curves(NamedTuple):
    """Scores and seconds, with a row for each candidate and a column for each share."""

    name: str
    scores: Any
    seconds: Any
    n_scored: int


def _recorded() -> Iterator[Curves]:
    for table, estimator, grid in _GRIDS:
        X, y = load(table)
        rows = np.random.default_rng(0).permutation(len(y))[:100_000]
        held_out, train = np.split(rows, [len(rows) // 5])
        cells = []
        for point in ParameterGrid(grid):
            for own in (train[: len(train) // share] for share in (16, 4, 1)):
                started = time.process_time()
                model = clone(estimator).set_params(**point).fit(X[own], y[own])
                cells.append((model.score(X[held_out], y[held_out]), time.process_time() - started))
        name = f"{type(estimator).__name__} on {table}"
        yield Curves(name, *np.reshape(cells, (-1, 3, 2)).transpose(2, 0, 1), len(held_out))


def _from_lcdb(path: str) -> Iterator[Curves]:
    table = pd.read_csv(path).query("size_train in (4096, 16384, 65536)")
    sizes, run = table.groupby("openmlid")["size_test"].first(), ["outer_seed", "inner_seed"]
    wide = table.pivot_table(
        ["score_valid", "traintime"], ["openmlid", *run, "learner"], "size_train"
    )
    for (number, *_), own in wide.dropna().groupby(["openmlid", *run]):
        if len(own) >= 6:
            columns = (own[name].to_numpy() for name in ("score_valid", "traintime"))
            yield Curves(f"OpenML {number}", *columns, sizes[number])


def race(curves: Curves, chosen: Any, c: float, m: float) -> tuple[bool, float]:
    """Tell whether the race misses, and give its gain."""
    (first, second, last), seconds = curves.scores[chosen].T, curves.seconds[chosen]
    error = np.sqrt(np.clip(second * (1 - second), 0, None) / curves.n_scored)
    bounds = second + c * np.maximum(second - first, 0) + m * error
    order = np.argsort(-second)
    finished = [order[0]]
    for index in order[1:]:
        finished += [index] * bool(bounds[index] > last[finished].max() + _EPSILON)
    winner = finished[last[finished].argmax()]
    spent, rest = (
        seconds[:, :2].sum() + seconds[finished, 2].sum(),
        _WINNERS_FITS * seconds[winner, 2],
    )
    return last.max() - last[winner] > _EPSILON, (seconds[:, 2].sum() + rest) / (spent + rest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lcdb", help="the path of database-accuracy.csv")
    path, table = parser.parse_args().lcdb, []
    with warnings.catch_warnings(action="ignore"):
        recorded = list(_from_lcdb(path) if path else _recorded())
    for c, m in _BOUNDS:
        generator, runs = np.random.default_rng(0), []
        for curves in recorded:
            gain = race(curves, slice(None), c, m)[1]
            lists = (generator.permutation(len(curves.scores))[:6] for _ in range(200))
            missed = np.mean([race(curves, own, c, m)[0] for own in lists])
            runs.append({"name": curves.name, "missed": missed, "gain": gain})
        by_name = pd.DataFrame(runs).groupby("name").mean()
        worst, gains = by_name["missed"].idxmax(), by_name["gain"]
        table.append(
            {
                "c, m": f"{c}, {m}",
                "worst miss rate": f"{by_name['missed'][worst]:.0%} ({worst})",
                "median gain": f"{gains.median():.2f}× ({gains.min():.2f}× to {gains.max():.2f}×)",
                "data sets": str(len(by_name)),
            }
        )
    print(markdown(table))


if __name__ == "__main__":
    main()
