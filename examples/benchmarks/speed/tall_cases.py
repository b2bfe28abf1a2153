"""Searches on 100,000 rows and more, which fit in memory."""

from functools import partial
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import ShuffleSplit
from sklearn.tree import DecisionTreeClassifier

from examples.benchmarks.speed.public_cases import Public, some
from examples.benchmarks.speed.row_shares import BOOSTERS, TREES
from tests.support.real_data import load


def _rows(name: str, n_rows: int) -> tuple[Any, Any]:
    return some(load(name), n_rows)


CASES = {
    "18 LightGBM settings, 100,000 rows": Public(
        partial(_rows, "flights", 100_000), LGBMClassifier(n_jobs=1, verbose=-1), BOOSTERS
    ),
    "24 trees, 100,000 rows": Public(
        partial(_rows, "flights", 100_000), DecisionTreeClassifier(random_state=0), TREES
    ),
    "9 SGD penalties, one split of 200,000 sparse rows": Public(
        partial(_rows, "sparse flights", 200_000),
        SGDClassifier("log_loss", random_state=0),
        {"alpha": np.logspace(-6, -2, 9)},
        {"cv": ShuffleSplit(1, test_size=0.2, random_state=0)},
    ),
}
