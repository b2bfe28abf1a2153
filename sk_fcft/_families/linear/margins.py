"""What a linear model's margins imply for its score."""

import copy
import math
from typing import Any

import numpy as np
from scipy.special import expit

from sk_fcft._bounds.solver import extreme_margins
from sk_fcft._data.rows import Rows
from sk_fcft._families.linear.losses import Logistic
from sk_fcft._families.linear.problems import Problem
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring.confusion import FORMULAS
from sk_fcft._scoring.metrics import REGRESSION_METRICS, log_loss
from sk_fcft._scoring.quiet import quietly
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.terms import Evaluation
from sk_fcft._scoring.validation import Validation


class MarginScores:
    """Scores linear models from their margins, of shape (n_outputs, n_rows), for a monotone score.

    A model need only have its parameters and classes. `dtype` is that of its weights.
    """

    def __init__(self, validation: Validation, dtype: Any, problem: Problem) -> None:
        if validation.targets is None:
            raise ValueError("Margins cannot be scored with these targets or this metadata.")
        self._validation = validation
        self._targets = validation.targets
        self._dtype = dtype
        self._name = validation.scorer.name
        self._problem = problem

    def evaluate(self, model: Any, margins: Floats) -> Evaluation:
        """Score the margins."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            by_row = self._by_row(model, margins)
            return self._validation.verified(by_row, lambda: self._ask(model, margins))

    def loss_range(self, model: Any, margins: Floats, radius: Floats) -> tuple[float, float]:
        """Return the lowest and the highest loss of any margins within `radius` of these."""
        classes = hasattr(model, "classes_")
        truth = self._targets.class_numbers(model.classes_) if classes else self._targets.y
        with quietly():
            extremes = extreme_margins(margins, radius, truth, classes=classes)
            best, worst = (self.evaluate(model, extreme).loss for extreme in extremes)
            if math.isfinite(best):
                return best, worst if math.isfinite(worst) else math.inf
        return -math.inf, math.inf

    def _by_row(self, model: Any, margins: Floats) -> Evaluation | None:
        name = self._name
        targets = self._targets
        if not hasattr(model, "classes_"):
            return targets.of_numbers(name, margins[0]) if name in REGRESSION_METRICS else None
        if name == "accuracy" or name in FORMULAS:
            return targets.of_classes(name, model.classes_, _predicted_classes(margins))
        if name == "neg_log_loss" and self._problem.loss == Logistic():
            truth = targets.class_numbers(model.classes_)
            coupled = self._problem.couples_classes
            return log_loss(
                _chance_of_truth(margins.astype(self._dtype), truth, coupled), targets.shares
            )
        return targets.of_ranking(name, model.classes_, margins[0]) if len(margins) == 1 else None

    def _ask(self, model: Any, margins: Floats) -> float:
        validation = self._validation
        twin = _passing_through(model, len(margins), self._dtype)
        rows = Rows(margins.T.astype(self._dtype), None, margins.shape[1])
        return validation.scoring.loss(validation.call(twin, Responses(twin, rows)))


def _predicted_classes(margins: Floats) -> Indices:
    """Return the number of the class that each row is assigned."""
    return np.asarray(margins[0] > 0 if len(margins) == 1 else margins.argmax(axis=0), np.intp)


def _chance_of_truth(margins: Floats, truth: Indices, coupled: bool) -> Floats:
    """Return a logistic model's probability of each row's own class: a softmax, if `coupled`."""
    chances = (
        np.exp(margins - margins.max(axis=0)) if coupled and len(margins) > 1 else expit(margins)
    )
    if len(margins) == 1:
        # 1 - p rounds badly for a confident mistake, but it is what scikit-learn's score has.
        return np.asarray((truth >= 0) * np.where(truth == 1, chances[0], 1 - chances[0]))
    return np.asarray((truth >= 0) * chances[truth, np.arange(len(truth))] / chances.sum(axis=0))


def _passing_through(model: Any, n_outputs: int, dtype: Any) -> Any:
    """Make a copy of a linear model whose margins are its input, so any scorer can read them."""
    twin = copy.copy(model)
    vars(twin).pop("feature_names_in_", None)
    twin.n_features_in_ = n_outputs
    twin.intercept_ = np.zeros(n_outputs, dtype)
    twin.coef_ = np.eye(n_outputs, dtype=dtype) if model.coef_.ndim == 2 else np.ones(1, dtype)
    return twin
