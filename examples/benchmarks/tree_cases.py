"""Record what each tree of some forests predicts on each split. Nothing here uses sk_fcft."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import real_data
import varying_fits
from joblib import Memory
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.model_selection import TimeSeriesSplit, check_cv

N_TREES = 300
_disk = Memory(Path(__file__).parent / ".cache", verbose=0)
# Whether the trees are extremely randomised, and the forest's settings.
_POOL = [
    (False, {}),
    (False, {"max_features": 1}),
    (False, {"max_features": 0.5, "min_samples_leaf": 3}),
    (False, {"max_features": 0.3, "min_samples_leaf": 10}),
    (False, {"max_features": 0.3, "max_depth": 4}),
    (False, {"max_features": 0.8, "max_depth": 7}),
    (True, {"max_features": 0.3}),
    (True, {"max_features": 0.7, "min_samples_leaf": 3}),
]


@dataclass(frozen=True)
class TreeCase:
    """A table of `real_data` or `varying_fits`, or "package/item/target" for a regression."""

    table: str
    n_rows: int
    cv: Any = 5
    has_classes: bool = True
    in_order: bool = False


# Constants were chosen on the cases that are marked †, and the allowance for undecided votes on the
# flights. The others only report.
CASES = {
    "breast cancer †": TreeCase("breast cancer", 569),
    "vote †": TreeCase("vote", 900),
    "digits †": TreeCase("digits", 600, 3),
    "spam7 †": TreeCase("DAAG/spam7/yesno", 3000, 3),
    "HMDA †": TreeCase("AER/HMDA/deny", 600),
    "diabetes †": TreeCase("diabetes", 442, has_classes=False),
    "diamond price †": TreeCase("diamond price", 600, 3, has_classes=False),
    "College": TreeCase("ISLR/College/Private", 777),
    "OJ": TreeCase("ISLR/OJ/Purchase", 1070, 3),
    "Mroz": TreeCase("carData/Mroz/lfp", 300),
    "attrition": TreeCase("modeldata/attrition/Attrition", 1000, 3),
    "churn": TreeCase("modeldata/mlc_churn/churn", 2000, 3),
    "Computers, in order": TreeCase("Ecdat/Computers/cd", 1000, 3, in_order=True),
    "flights, as a time series": TreeCase(
        "flights", 1000, TimeSeriesSplit(3, test_size=150), in_order=True
    ),
    "Benefits, as a time series": TreeCase(
        "Ecdat/Benefits/ui", 1000, TimeSeriesSplit(3, test_size=150), in_order=True
    ),
    "SwissLabor": TreeCase("AER/SwissLabor/participation", 600, 3),
    "HealthInsurance": TreeCase("AER/HealthInsurance/insurance", 600, 3),
    "diamond cuts": TreeCase("diamonds", 600, 3),
    "Boston": TreeCase("MASS/Boston/medv", 506, has_classes=False),
    "Hitters": TreeCase("ISLR/Hitters/Salary", 263, has_classes=False),
    "concrete, in order": TreeCase("modeldata/concrete/compressive_strength", 1030, 3, False, True),
    "wages": TreeCase("AER/CPS1988/wage", 1500, 3, has_classes=False),
}


@dataclass(frozen=True)
class Recording:
    """`predictions[forest][split]` has a row for each tree."""

    X: np.ndarray
    y: np.ndarray
    splits: list[tuple[np.ndarray, np.ndarray]]
    forests: list[Any]
    predictions: list[list[np.ndarray]]


def _load(case: TreeCase) -> tuple[np.ndarray, np.ndarray]:
    if "/" not in case.table:
        return real_data.load(case.table)
    if case.has_classes:
        return varying_fits.load(case.table)
    package, item, target = case.table.split("/")
    frame = real_data.table(package, item).drop(columns="rownames").dropna()
    return frame.drop(columns=target).select_dtypes("number").to_numpy(float), frame[
        target
    ].to_numpy(float)


@_disk.cache
def record(name: str) -> Recording:
    """Fit every forest of the pool on every split."""
    case = CASES[name]
    X, y = _load(case)
    rows = np.random.default_rng(0).permutation(len(y))[: case.n_rows]
    rows = np.sort(rows) if case.in_order else rows
    X, y, task = X[rows], y[rows], "Classifier" if case.has_classes else "Regressor"
    splits = list(check_cv(case.cv, y, classifier=case.has_classes).split(X, y))
    forests = [
        getattr(ensemble, ("ExtraTrees" if extra else "RandomForest") + task)(
            N_TREES, random_state=0, **settings
        )
        for extra, settings in _POOL
    ]

    def by_tree(forest: Any, train: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        trees, method = (
            clone(forest).fit(X[train], y[train]),
            "predict" + "_proba" * is_classifier(forest),
        )
        return np.array([getattr(tree, method)(X[held_out]) for tree in trees])

    return Recording(
        X, y, splits, forests, [[by_tree(f, *split) for split in splits] for f in forests]
    )
