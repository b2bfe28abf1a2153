"""Look for linear searches on which the selector is slower than GridSearchCV.

    python -m examples.benchmarks.speed.linear_sweep --seeds 0 100

Each seed draws the rows, columns, density, classes, estimator, loss and penalty of one search.
"""

import argparse
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import gmean
from sklearn import linear_model as linear
from sklearn.base import is_classifier
from sklearn.model_selection import GridSearchCV
from sklearn.svm import LinearSVC

from examples.benchmarks.common.measure import median_of_runs
from examples.benchmarks.common.tables import markdown
from sk_fcft import FCFTModelSelector

# The most values times classes: enough for seconds, and few enough for a sweep.
_MOST_WORK = 1_500_000


def draw(seed: int) -> tuple[dict[str, Any], Any, Any]:
    """Give the arguments of a search, and its data."""
    rng = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    count = pick(2, 4, 8)
    inverses = {"C": np.logspace(-3, 1, count)}
    estimator, grid = pick(
        (linear.LogisticRegression(), inverses),
        (linear.LogisticRegression(l1_ratio=pick(0.5, 1), solver="saga"), inverses),
        (LinearSVC(**pick({}, {"penalty": "l1"}, {"loss": "hinge"})), inverses),
        (pick(linear.Ridge(), linear.RidgeClassifier()), {"alpha": np.logspace(-1, 3, count)}),
        (pick(linear.Lasso(), linear.ElasticNet()), {"alpha": np.logspace(-3, -1, count)}),
    )
    n_classes = pick(2, 2, 3, 8) if is_classifier(estimator) else 1
    while True:
        n_rows, width = (
            pick(300, 1000, 4000, 15_000, 60_000),
            pick(8, 30, 100, 250, 600, 2000, 20_000),
        )
        density = pick(1, 1, 1, 0.1, 0.01, 0.002)
        if width * density >= 3 and n_rows * width * density * max(n_classes - 1, 1) <= _MOST_WORK:
            break
    if density == 1:
        X = rng.normal(size=(n_rows, width)) + rng.normal(size=(n_rows, 3)) @ rng.normal(
            0, pick(0, 0.5), (3, width)
        )
        X /= X.std(axis=0)
    else:
        X = sparse.csr_matrix(
            sparse.random_array((n_rows, width), density=density, random_state=rng)
        )
    signal = X @ (
        rng.normal(size=(width, n_classes)) * (rng.random((width, 1)) < pick(0.3, 1)) + 1e-3
    )
    signal = (signal - signal.mean(axis=0)) / signal.std(axis=0) + rng.normal(
        0, pick(0.1, 1), signal.shape
    )
    y = signal.argmax(axis=1) if n_classes > 1 else signal[:, 0]
    return (
        {"estimator": estimator.set_params(random_state=0), "param_grid": grid, "cv": pick(3, 5)},
        X,
        y,
    )


def compare(seed: int) -> dict[str, Any]:
    """Time both searches."""
    arguments, X, y = draw(seed)
    ours, solver = median_of_runs(
        lambda: FCFTModelSelector(**arguments).fit(X, y),
        lambda done: done.pruning_history_["solver"].iloc[-1],
        0.5,
    )
    theirs, _ = median_of_runs(lambda: GridSearchCV(**arguments).fit(X, y), lambda done: None, 0.5)
    size = f"{X.shape[0]} × {X.shape[1]}{f', {X.nnz} stored' if sparse.issparse(X) else ''}"
    classes = len(set(y)) if is_classifier(arguments["estimator"]) else 0
    n_candidates = len(*arguments["param_grid"].values())
    counts = f"{classes} classes, {n_candidates} candidates, {arguments['cv']} folds"
    search = " ".join(f"{arguments['estimator']}, {size}, {counts}".split())
    return {
        "seed": seed,
        "search": search,
        "solver": solver,
        "seconds": round(ours, 2),
        "speed": round(theirs / ours, 2),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=[0, 100], help="the first and the end"
    )
    args = parser.parse_args()
    rows = [compare(seed) for seed in range(*args.seeds)]
    slow = [row for row in rows if row["seconds"] > 1 and row["speed"] < 1]
    print(
        f"Speed over GridSearchCV: {gmean([row['speed'] for row in rows]):.1f}× (geometric mean)."
    )
    n_long = sum(row["seconds"] > 1 for row in rows)
    print(f"{n_long} of {len(rows)} took over a second, and {len(slow)} of those were slower.")
    if slow:
        print(markdown({key: str(value) for key, value in row.items()} for row in slow))
