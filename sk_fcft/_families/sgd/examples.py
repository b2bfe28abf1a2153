"""The training rows as an SGD estimator's `fit` reads them, and the order in which it does."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import ShuffleSplit, StratifiedShuffleSplit
from sklearn.utils import check_array, check_random_state

from sk_fcft._data.memory import weigh
from sk_fcft._data.seeds import MOST_SEED
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.training import read_target
from sk_fcft._families.sgd.kernel import KernelMatrix, Visits
from sk_fcft._families.sgd.settings import order_of
from sk_fcft._procedure.arrays import Floats, Indices, Mask


class SGDTable:
    """X as `fit` converts it, and the kernel's view of that."""

    def __init__(self, X: Any) -> None:
        floats = [np.float64, np.float32]
        with config_context(assume_finite=False):  # The kernel does not treat NaN as `fit` does.
            self.X = check_array(X, accept_sparse="csr", dtype=floats, order="C", input_name="X")
        self.matrix = KernelMatrix(self.X)
        self.nbytes = 0 if self.X is X else weigh(self.X)

    def widen(self, weights: Floats) -> Floats:
        """Give rows of the kernel's weights a column for every column of X, in its precision."""
        if self.matrix.used is None:
            return weights.astype(self.X.dtype, copy=False)
        wide = np.zeros((len(weights), self.X.shape[1]), self.X.dtype)
        wide[:, self.matrix.used] = weights
        return wide


@dataclass(frozen=True, eq=False)
class SGDExamples:
    """Some rows of a table, for the estimators that visit them in one order.

    Attributes
    ----------
    places, y, weights : ndarray of shape (n_rows,)
        Each row's place in the table; its target, or the number of its class; and its weight.
    classes : ndarray or None
        The labels, if there are any.
    seeds : list of int or None
        For each output, the seed of its shuffle, or None if the rows are not shuffled.
    set_aside : ndarray of bool or None
        The rows on which `early_stopping` scores, and does not train.
    """

    table: SGDTable
    places: Indices
    y: Any
    weights: Floats
    classes: Any
    seeds: list[int | None]
    set_aside: Mask | None

    @classmethod
    def of(
        cls, estimator: Any, table: SGDTable, places: Indices, y: Any, weights: Any = None
    ) -> Self:
        """Read the targets and the weights, and draw the estimator's random numbers.

        Raises
        ------
        ValueError
            For what the estimator's own `fit` is to judge.
        """
        dtype = table.X.dtype
        classes, y = read_target(y, classes=is_classifier(estimator))
        y = y.astype(dtype) if classes is None else y
        weights = np.ones(len(places)) if weights is None else weights
        weights = check_array(weights, ensure_2d=False, dtype=dtype, input_name="sample_weight")
        if not y.shape == weights.shape == places.shape:
            raise ValueError("X, y and sample_weight differ in length.")
        seeds, set_aside = _draw(estimator, y, n_classes=0 if classes is None else len(classes))
        if weights.min() < 0 or not weights[slice(None) if set_aside is None else set_aside].any():
            raise ValueError("The weights are all 0, or some are negative.")
        seeds = seeds if estimator.shuffle else [None] * len(seeds)
        return cls(table, places, y, weights, classes=classes, seeds=seeds, set_aside=set_aside)

    @property
    def nbytes(self) -> int:
        """The memory that this holds besides the table."""
        return 24 * len(self.y)

    @property
    def n_outputs(self) -> int:
        """The number of linear models in a fit: one for each class, if there are over two."""
        return len(self.seeds)

    @property
    def n_visits(self) -> int:
        """The rows that an epoch trains on."""
        return len(self.y) - (0 if self.set_aside is None else int(self.set_aside.sum()))

    def targets(self, output: int) -> Floats:
        """Return the numbers to predict, or 1 for the output's class and -1 for the others."""
        if self.classes is None:
            return np.asarray(self.y)
        positive = output if self.n_outputs > 1 else 1
        return np.where(self.y == positive, 1.0, -1.0)

    def visits(self, output: int) -> Visits:
        """Return an output's rows, in the order that they have before its first epoch."""
        return Visits(
            self.table.matrix,
            self.places,
            self.targets(output),
            self.weights,
            set_aside=self.set_aside,
            seed=self.seeds[output],
        )


def read_examples(fold: Fold) -> SGDExamples:
    """Return a fold's training rows. Without Pipeline steps, all the folds share one table."""
    features = fold.features
    rows = features.rows
    estimator = fold.candidate.last
    weights = fold.params.get("sample_weight")
    try:
        if get_config()["array_api_dispatch"]:
            raise TypeError("The SGD kernel does not cover array_api_dispatch=True.")
        keep = features.derive if features.fitted else fold.share
        table = keep("SGD table", lambda: SGDTable(rows.X))
        return features.derive(
            ("SGD examples", fold.key, is_classifier(estimator), order_of(estimator)),
            lambda: SGDExamples.of(estimator, table, rows.places, y=rows.target(), weights=weights),
        )
    except (TypeError, ValueError) as error:
        raise DeclinedError(str(error)) from error


class SetAside:
    """The rows of `early_stopping`, which score one output."""

    def __init__(self, examples: SGDExamples, output: int) -> None:
        rows = examples.set_aside
        self._table = examples.table
        self._X = self._table.X[examples.places[rows]]
        self._targets = examples.targets(output)[rows]
        self._weights = examples.weights[rows]
        self._has_classes = examples.classes is not None

    def score(self, stored: Floats, intercept: float, *, is_logistic: bool) -> float:
        """Score as `fit` does, which reads the stored weights without their scale."""
        weights = self._table.widen(np.array([stored]))
        predicted = np.ravel(self._X @ weights.T + np.array([intercept]))
        if not self._has_classes:
            return float(r2_score(self._targets, predicted, sample_weight=self._weights))
        # Under the log loss, `fit` compares targets of 0 and 1 with predictions of -1 and 1.
        targets = self._targets.clip(0) if is_logistic else self._targets
        signs = np.where(predicted > 0, 1.0, -1.0)
        return float(accuracy_score(targets, signs, sample_weight=self._weights))


def _draw(estimator: Any, y: Any, n_classes: int) -> tuple[list[int | None], Mask | None]:
    """Draw the seeds of the shuffles, and the rows to set aside, in the order that `fit` does."""
    given = copy.deepcopy(estimator.random_state)
    generator = check_random_state(given)
    if n_classes == 2:
        generator.randint(1, MOST_SEED)
    set_aside = None
    if estimator.early_stopping:
        kind = StratifiedShuffleSplit if n_classes else ShuffleSplit
        splitter = kind(test_size=estimator.validation_fraction, random_state=given)
        set_aside = np.zeros(len(y), dtype=bool)
        set_aside[next(splitter.split(y, y))[1]] = True
    if n_classes <= 2:
        return [int(generator.randint(MOST_SEED))], set_aside
    seeds: list[int | None] = []
    for seed in generator.randint(MOST_SEED, size=n_classes):
        generator.seed(seed)
        generator.randint(1, MOST_SEED)
        seeds.append(int(generator.randint(MOST_SEED)))
    return seeds, set_aside
