"""Fit grids on every split once, and replay their predictions as estimators.

Nothing here uses sk_fcft: these recordings are the oracle of the calibration over splits.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone, is_classifier
from sklearn.datasets import make_classification
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import HuberRegressor, LogisticRegression, Ridge
from sklearn.model_selection import (
    GroupKFold,
    ParameterGrid,
    RepeatedStratifiedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    check_cv,
)
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from tests.support.cache import disk
from tests.support.real_data import load, table

N_SAMPLES = 5
# The selector sees this many of the columns, which is all that it has to notice a drift by.
_N_SHOWN = 8

# From a generator to X, y and the groups, if there are any.
Sampler = Callable[[np.random.Generator], tuple[Any, ...]]


def _grid(estimator: Any, **grid: Any) -> list[Any]:
    return [clone(estimator).set_params(**point) for point in ParameterGrid(grid)]


TREES = _grid(
    DecisionTreeClassifier(), max_depth=[2, 3, 5, 8, 12, None], min_samples_leaf=[1, 5, 30]
)
FORESTS = _grid(
    RandomForestClassifier(25),
    max_depth=[4, 8, None],
    max_features=[0.1, 0.3],
    min_samples_leaf=[1, 3, 10],
)
BOOSTERS = _grid(
    HistGradientBoostingClassifier(max_iter=30, early_stopping=False),
    learning_rate=[0.03, 0.1, 0.3],
    max_leaf_nodes=[4, 12, 31],
    min_samples_leaf=[5, 50],
)
STUMPS = _grid(
    GradientBoostingClassifier(n_estimators=30),
    learning_rate=[0.03, 0.1, 0.5],
    max_depth=[1, 2, 4],
    subsample=[0.5, 1.0],
)
SVCS = _grid(SVC(), C=[0.1, 0.3, 1, 3, 10, 100], gamma=[0.001, 0.01, 0.05])
NEIGHBOURS = _grid(
    KNeighborsClassifier(),
    n_neighbors=[1, 2, 3, 5, 9, 15, 25, 45, 90],
    weights=["uniform", "distance"],
)
NETWORKS = _grid(
    MLPClassifier(max_iter=40),
    hidden_layer_sizes=[4, 16, 48],
    learning_rate_init=[0.003, 0.02, 0.1],
    alpha=[1e-4, 0.1],
)
TINY_NETWORKS = _grid(
    MLPClassifier(max_iter=60),
    hidden_layer_sizes=[2, 3, 4, 5, 6, 10],
    learning_rate_init=[0.01, 0.05, 0.2],
)
LOGISTIC = _grid(
    LogisticRegression(max_iter=300), C=np.logspace(-2, 3, 9), class_weight=[None, "balanced"]
)
MIXED = [*TREES[::3], *NEIGHBOURS[2::3], *LOGISTIC[::6], *FORESTS[::6]]
REGRESSORS = [
    *_grid(Ridge(), alpha=[0.1, 10, 300]),
    HuberRegressor(),
    *_grid(DecisionTreeRegressor(), max_depth=[3, 6, 10], min_samples_leaf=[1, 20]),
    *_grid(KNeighborsRegressor(), n_neighbors=[3, 10, 30, 90]),
    *_grid(ExtraTreesRegressor(15), min_samples_leaf=[1, 5, 15, 40]),
]
FOREST_REGRESSORS = _grid(
    RandomForestRegressor(15),
    max_depth=[4, 7, None],
    max_features=[0.15, 0.5],
    min_samples_leaf=[1, 5, 20],
)


def _drawn(
    name: str, n_rows: int, rng: np.random.Generator, *, in_order: bool = False
) -> tuple[Any, ...]:
    X, y = load(name)
    rows = rng.permutation(len(y))[:n_rows]
    rows = np.sort(rows) if in_order else rows
    return X[rows], y[rows]


def _voters_by_state(rng: np.random.Generator) -> tuple[Any, ...]:
    X, y = load("vote")
    states = table("stevedata", "TV16").dropna(subset="votetrump")["state"].to_numpy()
    rows = rng.permutation(len(y))[:3000]
    return X[rows], y[rows], states[rows]


def _subjects(n_groups: int, rng: np.random.Generator) -> tuple[Any, ...]:
    """Each subject has its own offset in X, and its own slant of the boundary."""
    groups = np.repeat(np.arange(n_groups), 2000 // n_groups)
    noise = rng.normal(size=(len(groups), 6))
    slant = np.array([2, 1, 1, 0, 0, 0]) + rng.normal(0, 0.8, (n_groups, 6))[groups]
    logit = (noise * slant).sum(axis=1) + 2 * noise[:, 0] * noise[:, 1]
    y = logit + rng.normal(0, 1.5, n_groups)[groups] > rng.logistic(size=len(groups))
    return noise + rng.normal(0, 0.5, (n_groups, 6))[groups], y.astype(int), groups


def _changing_rule(abrupt: bool, rng: np.random.Generator) -> tuple[Any, ...]:
    """A linear rule gives way to a curved one. Neither X nor y shows it by itself."""
    X, time = rng.normal(size=(3000, 6)), np.linspace(0, 1, 3000)
    curved = (time > rng.uniform(0.15, 0.4)) * 0.7 if abrupt else time
    logit = 3 * (1 - curved) * (X[:, 0] + X[:, 1]) + 4 * curved * X[:, 2] * X[:, 3]
    return X, (logit > rng.logistic(size=3000)).astype(int)


def _parity(rng: np.random.Generator) -> tuple[Any, ...]:
    X = rng.normal(size=(1200, 4))
    return X, (X[:, 0] * X[:, 1] > 0).astype(int)


def _long_delays(rng: np.random.Generator) -> tuple[Any, ...]:
    X, minutes = _drawn("flight delay", 6000, rng)
    return X[:, :25], (minutes > 140).astype(int)


def _rare(rng: np.random.Generator) -> tuple[Any, ...]:
    seed = int(rng.integers(1000))
    return make_classification(
        2000, 10, n_informative=5, weights=[0.98], flip_y=0, random_state=seed
    )


def _outliers(rng: np.random.Generator) -> tuple[Any, ...]:
    X = rng.standard_t(2.5, (2000, 5))
    return X, X[:, 0] + 2 * np.tanh(X[:, 1]) + np.abs(X[:, 2]) ** 0.5 + 0.5 * rng.standard_t(
        2, 2000
    )


def _nearly_separable(rng: np.random.Generator) -> tuple[Any, ...]:
    """Nearly all rows are easy, so many models agree on every row of a split."""
    X = rng.normal(size=(500, 4))
    y = (X[:, 0] > 0).astype(int)
    X[:, 0] += 4 * y - 2
    odd = rng.random(500) < 0.03
    X[odd, 1] += 4
    return X, np.where(odd, 1 - y, y)


@dataclass(frozen=True)
class SplitCase:
    """Data, a pool of candidates, the splits, and the metrics to take in turn.

    `in_order` keeps the splits in their order, as it means something.
    """

    sample: Sampler
    candidates: list[Any]
    scorings: tuple[str, ...] = ("accuracy",)
    cv: Any = 5
    in_order: bool = False


_BINARY = ("accuracy", "roc_auc", "neg_log_loss", "f1")
_MULTI = ("accuracy", "f1_macro", "balanced_accuracy")
_RARE = ("average_precision", "f1", "balanced_accuracy", "recall", "roc_auc", "precision")
_ERRORS = ("r2", "neg_mean_squared_error", "neg_mean_absolute_error")
_OPAQUE = ("opaque accuracy", "made kappa")

# Constants were chosen on the cases that are marked †. The others only report.
CASES = {
    "trees, 569 breast cancer †": SplitCase(
        partial(_drawn, "breast cancer", 569), TREES, _BINARY[:2]
    ),
    "boosters, 500 votes †": SplitCase(partial(_drawn, "vote", 500), STUMPS, _BINARY),
    "SVC, 1,797 digits †": SplitCase(partial(_drawn, "digits", 1797), SVCS, _MULTI),
    "neighbours, 3,000 votes †": SplitCase(partial(_drawn, "vote", 3000), NEIGHBOURS, _BINARY[:2]),
    "networks, 2,000 diamonds †": SplitCase(
        partial(_drawn, "diamonds", 2000), NETWORKS, (*_MULTI, "neg_log_loss")
    ),
    "boosters, 10,000 votes †": SplitCase(partial(_drawn, "vote", 10_000), BOOSTERS, _BINARY),
    "sorted diamond prices †": SplitCase(
        partial(_drawn, "diamond price", 2500, in_order=True), REGRESSORS, _ERRORS, in_order=True
    ),
    "flights in order †": SplitCase(
        partial(_drawn, "flights", 3000, in_order=True), MIXED, _BINARY[:2], in_order=True
    ),
    "a rule that drifts †": SplitCase(
        partial(_changing_rule, False), MIXED, _BINARY[:2], in_order=True
    ),
    "time series, a rule that drifts †": SplitCase(
        partial(_changing_rule, False), MIXED, _BINARY[:2], TimeSeriesSplit(), True
    ),
    "100 subjects as groups †": SplitCase(
        partial(_subjects, 100), MIXED, _BINARY[:2], GroupKFold()
    ),
    "overlapping splits, digits †": SplitCase(
        partial(_drawn, "digits", 900),
        NEIGHBOURS,
        _MULTI,
        ShuffleSplit(10, test_size=0.3, random_state=0),
    ),
    "fits that vary, parity †": SplitCase(_parity, TINY_NETWORKS, _BINARY),
    "rare class, long delays †": SplitCase(_long_delays, [*TREES[::2], *LOGISTIC[1::2]], _RARE),
    "heavy tails, flight delay †": SplitCase(
        partial(_drawn, "flight delay", 2000), REGRESSORS, _ERRORS
    ),
    "models that agree †": SplitCase(_nearly_separable, MIXED, ("accuracy", "f1")),
    "other scorers, 1,500 votes †": SplitCase(partial(_drawn, "vote", 1500), MIXED, _OPAQUE),
    "forests, 1,797 digits": SplitCase(partial(_drawn, "digits", 1797), FORESTS, _MULTI),
    "forests, 3,000 diamond prices": SplitCase(
        partial(_drawn, "diamond price", 3000), FOREST_REGRESSORS, _ERRORS
    ),
    "SVC, 1,500 flights": SplitCase(
        partial(_drawn, "flights", 1500), SVCS, ("accuracy", "roc_auc", "f1")
    ),
    "neighbours, 10,000 diamonds": SplitCase(
        partial(_drawn, "diamonds", 10_000), NEIGHBOURS, _MULTI
    ),
    "trees, 50,000 diamonds": SplitCase(partial(_drawn, "diamonds", 50_000), TREES, _MULTI),
    "diamonds in order": SplitCase(
        partial(_drawn, "diamonds", 3000, in_order=True), MIXED, _MULTI, in_order=True
    ),
    "a rule that changes at once": SplitCase(
        partial(_changing_rule, True), MIXED, _BINARY[:2], in_order=True
    ),
    "time series, flights": SplitCase(
        partial(_drawn, "flights", 3000, in_order=True), MIXED, _BINARY[:2], TimeSeriesSplit(), True
    ),
    "states as groups, votes": SplitCase(_voters_by_state, MIXED, _BINARY[:2], GroupKFold()),
    "20 subjects as groups": SplitCase(partial(_subjects, 20), MIXED, _BINARY[:2], GroupKFold()),
    "repeated folds, breast cancer": SplitCase(
        partial(_drawn, "breast cancer", 500),
        MIXED,
        _BINARY[:2],
        RepeatedStratifiedKFold(n_repeats=3, random_state=0),
    ),
    "fits that vary, digits": SplitCase(partial(_drawn, "digits", 800), TINY_NETWORKS, _MULTI),
    "rare class, 2%": SplitCase(_rare, MIXED, _RARE),
    "heavy tails in X and y": SplitCase(_outliers, REGRESSORS, _ERRORS),
    "models that agree, breast cancer": SplitCase(
        partial(_drawn, "breast cancer", 500), LOGISTIC, _BINARY
    ),
}


@dataclass(frozen=True)
class Recording:
    """A sample of a case, and each candidate's responses on each split's validation rows.

    The last column of X numbers the rows.
    """

    X: np.ndarray
    y: np.ndarray
    groups: Any
    splits: list[tuple[np.ndarray, np.ndarray]]
    responses: list[list[dict[str, np.ndarray]]]


@disk.cache
def record(name: str, number: int) -> Recording:
    """Draw one sample of a case, and record the fits of its candidates."""
    case, rng = CASES[name], np.random.default_rng(number)
    X, y, groups = (*case.sample(rng), None)[:3]
    splits = list(
        check_cv(case.cv, y, classifier=is_classifier(case.candidates[0])).split(X, y, groups)
    )
    return record_fits(X, y, groups, splits, case.candidates, rng)


def record_fits(
    X: Any, y: Any, groups: Any, splits: list[Any], candidates: list[Any], rng: np.random.Generator
) -> Recording:
    """Fit every candidate on every split, each time with a new seed."""

    def responses(candidate: Any, train: np.ndarray, held_out: np.ndarray) -> dict[str, np.ndarray]:
        model = clone(candidate)
        if "random_state" in model.get_params():
            model.set_params(random_state=int(rng.integers(2**31)))
        with warnings.catch_warnings(action="ignore"):
            model.fit(X[train], y[train])
        second = "predict_proba" if hasattr(model, "predict_proba") else "decision_function"
        return {m: getattr(model, m)(X[held_out]) for m in ("predict", second) if hasattr(model, m)}

    shown = np.column_stack([X[:, :_N_SHOWN], np.arange(len(y))])
    recorded = [[responses(each, *split) for split in splits] for each in candidates]
    return Recording(shown, y, groups, splits, recorded)


class _Replayed(BaseEstimator):
    """Knows a split by the numbers of its training rows. `tape` gives the recording."""

    def __init__(self, tape: Callable[[], Recording], index: int) -> None:
        self.tape, self.index = tape, index

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        splits = self.tape().splits
        known = (n for n, (train, _) in enumerate(splits) if np.array_equal(train, X[:, -1]))
        self.split_ = next(known, None)
        if is_classifier(self):
            self.classes_ = np.flatnonzero(np.bincount(y))
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.tape().responses[self.index][self.split_]["predict"]

    def __getattr__(self, name: str) -> Any:
        if (
            name not in ("predict_proba", "decision_function")
            or name not in self.tape().responses[self.index][0]
        ):
            raise AttributeError(name)

        def respond(X: np.ndarray) -> np.ndarray:
            return self.tape().responses[self.index][self.split_][name]

        respond.__name__ = name
        return respond


class ReplayedClassifier(ClassifierMixin, _Replayed):
    """A recorded classifier."""


class ReplayedRegressor(RegressorMixin, _Replayed):
    """A recorded regressor."""
