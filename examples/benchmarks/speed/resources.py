"""Peak memory beside GridSearchCV's, and what a second worker gains.

python -m examples.benchmarks.speed.resources
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline

from examples.benchmarks.common.measure import measure
from examples.benchmarks.common.tables import markdown
from sk_fcft import FCFTModelSelector
from tests.support.network_curves import USUAL_GRID
from tests.support.real_data import load

_TEN = {"selectkbest__k": range(10, 101, 10)}
SEARCHES = {
    "SelectKBest, ten values of k, five folds": (
        make_pipeline(SelectKBest(), GaussianNB()),
        _TEN,
        5,
    ),
    "the same, each shared by two models": (
        make_pipeline(SelectKBest(), GaussianNB()),
        {**_TEN, "gaussiannb__var_smoothing": [1e-9, 1]},
        5,
    ),
    "the same, before batched models": (
        make_pipeline(SelectKBest(), SGDClassifier("log_loss", tol=0.1)),
        _TEN,
        5,
    ),
    "GaussianNB, ten folds": (GaussianNB(), {"var_smoothing": [1e-9, 1e-3, 1]}, 10),
}


def memory_rows() -> Iterator[dict[str, str]]:
    """Search on 100,000 × 100 values, which take 80 MB."""
    X, y = make_classification(100_000, 100, random_state=0)
    for name, (estimator, grid, cv) in SEARCHES.items():
        theirs, ours = (
            measure(partial(kind(estimator, grid, cv=cv).fit, X, y), lambda done: None)[1]
            for kind in (GridSearchCV, FCFTModelSelector)
        )
        yield {
            "search": name,
            "GridSearchCV, MB": f"{theirs:.0f}",
            "ours, MB": f"{ours:.0f}",
            "ratio": f"{ours / theirs:.1f}",
        }


_FORESTS = {
    "max_depth": [8, 12, 16, None],
    "min_samples_leaf": [1, 2, 4],
    "criterion": ["gini", "entropy"],
}
RACES = {
    "24 forests, five folds": ("vote", 10_000, RandomForestClassifier(), _FORESTS, 5),
    "18 networks, five folds": ("diamonds", 18_000, MLPClassifier(), USUAL_GRID, 5),
    "18 networks, one split": ("diamonds", 30_000, MLPClassifier(), USUAL_GRID, None),
    "18 networks on digits, one split": ("digits", 1700, MLPClassifier(), USUAL_GRID, None),
}


def worker_row(name: str) -> dict[str, str]:
    """Time a race on one core, and on two workers that have started up."""
    data, n_rows, estimator, grid, cv = RACES[name]
    X, _, y, _ = train_test_split(*load(data), train_size=n_rows, random_state=0)

    def race(n_jobs: int) -> tuple[float, float]:
        selector = FCFTModelSelector(estimator, grid, cv=cv, n_jobs=n_jobs, random_state=0)
        Parallel(n_jobs)(delayed(repr)(selector) for _ in range(8))
        started = time.perf_counter()
        fits = selector.fit(X, y).cv_results_["mean_fit_time"]
        return time.perf_counter() - started, fits.mean()

    # Taking turns evens out the machine's changes of speed.
    runs = np.array([measure(partial(race, n), lambda done: done)[2] for n in (1, 2, 2, 1)])
    (one, per_fit), (two, _) = runs[[0, 3]].mean(axis=0), runs[[1, 2]].mean(axis=0)
    return {
        "search": name,
        "seconds per fit": f"{per_fit:.2f}",
        "seconds on one core": f"{one:.1f}",
        "speed on two": f"{one / two:.2f}×",
    }


if __name__ == "__main__":
    print(markdown(memory_rows()), end="\n\n", flush=True)
    print(markdown(map(worker_row, RACES)))
