"""Time linear searches beside GridSearchCV and the path solvers, with the refit, on one thread.

python examples/benchmarks/linear_speed.py
python examples/benchmarks/linear_speed.py --cases reviews Ridge --skip glum
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from glum import GeneralizedLinearRegressorCV
from measure import median_of_runs
from real_data import load
from sklearn import linear_model as linear
from sklearn.base import is_classifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, train_test_split
from tables import markdown

from sk_fcft import FCFTModelSelector

N_PENALTIES = 16
# Another method is given this many seconds. One that needs more is known to be that much slower.
LIMIT = 100


@dataclass(frozen=True)
class Search:
    """A search on 80% of a data set. A peer is made from the training rows."""

    data: str
    estimator: Any
    grid: dict[str, Any]
    n_folds: int = 5
    peers: dict[str, Callable[[Any], Any]] = field(default_factory=dict)
    n_rows: int | None = None


def _sgd(
    name: str, data: str, grid: dict[str, Any], loss: str = "hinge", **more: Any
) -> dict[str, Search]:
    estimator = linear.SGDClassifier(loss, random_state=0)
    return {
        f"{name}, {n} folds": Search(
            data,
            estimator,
            grid,
            n,
            {"halving": lambda X, n=n: HalvingGridSearchCV(estimator, grid, cv=n, random_state=0)},
            **more,
        )
        for n in (3, 5)
    }


def _glum(family: str, alphas: Any, l1_ratio: float) -> Any:
    return GeneralizedLinearRegressorCV(
        family=family, alphas=np.sort(alphas)[::-1], l1_ratio=l1_ratio, cv=5
    )


def _logistic(data: str, *, binary: bool = False, newton: bool = True) -> dict[str, Search]:
    inverses = np.logspace(-4, 2, N_PENALTIES)
    peers: dict[str, Callable[[Any], Any]] = {
        f"LogisticRegressionCV, {solver}": lambda X, solver=solver: linear.LogisticRegressionCV(
            Cs=inverses, cv=5, solver=solver
        )
        for solver in ["lbfgs", "newton-cholesky"][: 1 + newton]
    }
    if binary:
        peers["glum"] = lambda X: _glum("binomial", 1 / (inverses * 0.8 * len(X)), 0)
    return {
        f"LogisticRegression, {data}": Search(
            data, linear.LogisticRegression(), {"C": inverses}, 5, peers
        )
    }


def _least_squares(data: str, spread: float) -> dict[str, Search]:
    """Give the three searches for a target whose standard deviation is about `spread`."""
    ridges, alphas = np.logspace(-2, 5, N_PENALTIES), spread * np.logspace(-4, -1, N_PENALTIES)
    ridge = {
        "RidgeCV": lambda X: linear.RidgeCV(ridges),
        "glum": lambda X: _glum("normal", ridges / (0.8 * len(X)), 0),
    }
    lasso = {
        "LassoCV": lambda X: linear.LassoCV(alphas=alphas),
        "glum": lambda X: _glum("normal", alphas, 1),
    }
    net = {
        "ElasticNetCV": lambda X: linear.ElasticNetCV(alphas=alphas),
        "glum": lambda X: _glum("normal", alphas, 0.5),
    }
    return {
        f"Ridge, {data}": Search(data, linear.Ridge(), {"alpha": ridges}, 5, ridge),
        f"Lasso, {data}": Search(data, linear.Lasso(), {"alpha": alphas}, 5, lasso),
        f"ElasticNet, {data}": Search(data, linear.ElasticNet(), {"alpha": alphas}, 5, net),
    }


_FIVE = {"alpha": np.logspace(-6, -2, 5)}
SEARCHES = {
    **_sgd("SGD, reviews", "reviews", _FIVE),
    **_sgd(
        "SGD, reviews, two penalties",
        "reviews",
        {"alpha": [1e-6, 1e-5, 1e-4], "penalty": ["l2", "elasticnet"]},
    ),
    **_sgd("SGD, reviews, log loss", "reviews", _FIVE, "log_loss"),
    **_sgd("SGD, review clusters", "review clusters", {"alpha": np.logspace(-6, -3, 4)}),
    **_sgd("SGD, MNIST", "MNIST", _FIVE),
    **_sgd(
        "SGD's rates, diamonds",
        "diamonds",
        {"learning_rate": ["constant", "invscaling", "adaptive"], "eta0": [1e-3, 1e-2, 0.1]},
        n_rows=21_000,
    ),
    **_logistic("flights", binary=True),
    **_logistic("vote", binary=True),
    **_logistic("diamonds"),
    **_logistic("digits"),
    # One Hessian of its 7,850 weights takes half a gigabyte.
    **_logistic("MNIST", newton=False),
    **_least_squares("flight delay", 45),
    **_least_squares("vote", 0.5),
    **_least_squares("diamond price", 4000),
}


def compare(name: str, skipped: list[str]) -> dict[str, str]:
    """Give our seconds, and how many times as long each other method takes."""
    search = SEARCHES[name]
    X, X_test, y, y_test = train_test_split(*load(search.data), test_size=0.2, random_state=0)
    X, y, classes = X[: search.n_rows], y[: search.n_rows], is_classifier(search.estimator)
    score = partial(get_scorer("accuracy" if classes else "r2"), X=X_test, y_true=y_test)
    arguments = {"estimator": search.estimator, "param_grid": search.grid, "cv": search.n_folds}

    def timed(model: Any, report: Callable[[Any], Any] = lambda model: None) -> tuple[float, Any]:
        return median_of_runs(lambda: model.fit(X, y), report, limit=LIMIT)

    def ratio(seconds: float) -> str:
        return f"{seconds / ours:.1f}×" if seconds < np.inf else f"over {LIMIT / ours:.0f}×"

    def describe(selector: Any) -> tuple[float, str]:
        assert selector.guarantee_.met
        return score(selector), ", ".join(sorted(set(selector.pruning_history_["solver"])))

    ours, (our_score, solver) = timed(FCFTModelSelector(**arguments, random_state=0), describe)
    row = {
        "search": name,
        "solver": solver,
        "seconds": f"{ours:.2f}",
        "held-out score": f"{our_score:.4f}",
    }
    if "GridSearchCV" not in skipped:
        theirs, their_score = timed(GridSearchCV(**arguments), score)
        row["GridSearchCV's"] = "" if their_score is None else f"{their_score:.4f}"
        row["GridSearchCV"] = ratio(theirs)
    peers = {k: make for k, make in search.peers.items() if not any(each in k for each in skipped)}
    ratios = [f"{label} {ratio(timed(make(X))[0])}" for label, make in peers.items()]
    return {**row, "others": "; ".join(ratios)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--skip", nargs="+", default=[], help="parts of the names of methods")
    args = parser.parse_args()
    names = [name for name in SEARCHES if any(part in name for part in args.cases)]
    print(markdown(compare(name, args.skip) for name in names))
