"""Score models on the validation rows of one split."""

import math
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier, DummyRegressor

from sk_fcft._data.pipelines import Head
from sk_fcft._data.rows import Rows, Table, take_params
from sk_fcft._families.in_place import safe_input
from sk_fcft._families.interface import Evaluation
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring import margins as linear
from sk_fcft._scoring import metrics
from sk_fcft._scoring.scorers import Scorer


@dataclass(eq=False)
class Validation:
    """The `Validator` of candidates that share a split and the steps before their last.

    Attributes
    ----------
    rows, y, params
        The rows as the scorer sees them, their targets, and the scorer's parameters.
    scorer : Scorer
        The metric.
    name : str or None
        scikit-learn's name for the metric, if it has one.
    classification : bool
        Whether the targets are classes.
    head : Head or None
        The steps to put before a model, where `rows` have not been through them: a scorer that is
        not known may want the whole Pipeline.
    """

    rows: Rows
    y: Any
    params: dict[str, Any]
    scorer: Scorer
    name: str | None
    classification: bool
    head: Head | None = None
    _codes: dict[tuple[Any, ...], Indices] = field(default_factory=dict, init=False)

    def scores(self, model: Any) -> Any:
        """Give whatever the scorer returns."""
        whole = model if self.head is None else self.head.before(model)
        return self.scorer(whole, safe_input(whole, self.rows.values), self.y, self.params)

    def evaluate(self, model: Any) -> Evaluation:
        """Score a fitted model."""
        with np.errstate(over="ignore", invalid="ignore"):
            return _finite(self._by_row(model) or self._from_score(self.scores(model)))

    @cached_property
    def landmarks(self) -> tuple[float, float]:
        """The loss of a constant prediction, and of a perfect one."""
        perfect = -math.inf if self.name is None else 0.0 if self.name.startswith("neg_") else -1.0
        if self.name is None:
            return math.nan, perfect
        constant = DummyClassifier() if self.classification else DummyRegressor()
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.evaluate(constant.fit(self.rows.index, self.y)).loss, perfect
        except ValueError:
            return math.nan, perfect

    def bounds_margins(self, *, strictly: bool = False) -> bool:
        """Tell whether moving margins towards their targets raises the score."""
        if self.name in linear.MONOTONE_IF_BINARY:
            return not strictly or len(np.unique(self.y)) <= 2
        return self.name in linear.MONOTONE

    def evaluate_margins(self, model: Any, margins: Floats) -> Evaluation:
        """Score a linear model from its margins."""
        with np.errstate(over="ignore", invalid="ignore"):
            return _finite(self._of_margins(model, margins))

    def loss_range(self, model: Any, margins: Floats, radius: Floats) -> tuple[float, float]:
        """Score the best and the worst margins within `radius`."""
        truth = self._class_numbers(model) if self.classification else self.y
        with np.errstate(over="ignore", invalid="ignore"):
            extremes = linear.extreme_margins(margins, radius, truth, classes=self.classification)
            best, worst = (self._of_margins(model, each).loss for each in extremes)
        return best if math.isfinite(best) else -math.inf, worst if math.isfinite(
            worst
        ) else math.inf

    def resampled(self, positions: Indices) -> "Validation":
        """Give the validation of some of these rows, repeats allowed."""
        n_rows = len(self.rows.index)
        return replace(
            self,
            rows=Rows(self.rows.table, self.rows.index[positions], self.rows.columns),
            y=None if self.y is None else self.y[positions],
            params=take_params(self.params, n_rows, positions),
        )

    def detached(self) -> "Validation":
        """Give a copy that holds its own rows only, to be sent to workers."""
        rows = Rows(Table(self.rows.values), np.arange(len(self.rows.index)), whole=True)
        return replace(self, rows=rows)

    def _by_row(self, model: Any) -> Evaluation | None:
        name, shares = self._row_metric, self._shares
        if name is None:
            return None
        X = safe_input(model, self.rows.values)
        if name == "neg_log_loss":
            truth, chances = self._class_numbers(model), _no_nan(model.predict_proba(X))
            chances = chances if chances.dtype.kind == "f" else chances.astype(float)
            own = chances[np.arange(len(truth)), truth] * (truth >= 0)
            return metrics.log_loss(truth, own, shares)
        if name == "roc_auc":
            if len(getattr(model, "classes_", ())) != 2:
                return None
            ranks = hasattr(model, "decision_function")
            decision = model.decision_function(X) if ranks else model.predict_proba(X)[:, 1]
            return metrics.roc_auc(self._class_numbers(model) == 1, _no_nan(decision), shares)
        predicted = _no_nan(model.predict(X)).reshape(self.y.shape)
        if name == "accuracy":
            return metrics.accuracy(self.y, predicted, shares)
        return metrics.REGRESSION_METRICS[name](self.y.astype(float), predicted, shares)

    def _of_margins(self, model: Any, margins: Floats) -> Evaluation:
        name, shares = self._row_metric, self._shares
        if self.classification:
            truth = self._class_numbers(model)
            if name == "accuracy":
                return metrics.accuracy(truth, linear.predicted_classes(margins), shares)
            if name == "neg_log_loss" and model.loss == "log_loss":
                return metrics.log_loss(truth, linear.chance_of_truth(margins, truth), shares)
            if name == "roc_auc" and len(margins) == 1:
                return metrics.roc_auc(truth == 1, margins[0], shares)
        elif name in metrics.REGRESSION_METRICS:
            return metrics.REGRESSION_METRICS[name](self.y.astype(float), margins[0], shares)
        twin = linear.passing_through(model, len(margins))
        return self._from_score(self.scorer(twin, margins.T, self.y, self.params))

    def _from_score(self, score: Any) -> Evaluation:
        if isinstance(score, dict):
            if self.scorer.key not in score:
                raise ValueError(
                    f"The scorer returned several metrics, so refit must name one of {list(score)}."
                )
            score = score[self.scorer.key]
        return Evaluation(-float(score))

    def _class_numbers(self, model: Any) -> Indices:
        """Give the place of each row's class among the model's; -1 for one that it never saw."""
        key = tuple(model.classes_)
        if key not in self._codes:
            self._codes[key] = pd.Index(model.classes_).get_indexer(self.y)
        return self._codes[key]

    @cached_property
    def _shares(self) -> Floats:
        weights = self.params.get("sample_weight")
        weights = np.ones(len(self.rows.index)) if weights is None else np.asarray(weights, float)
        return np.asarray(weights / weights.sum())

    @cached_property
    def _row_metric(self) -> str | None:
        """The name of the metric, if `metrics` has it and it is defined on these targets."""
        if self.y is None or self.y.ndim != 1 or set(self.params) - {"sample_weight"}:
            return None
        if self.name in ("r2", "roc_auc"):
            n_values = len(np.unique(self.y[self._shares > 0]))
            return self.name if n_values == 2 or (n_values > 2 and self.name == "r2") else None
        if self.name == "accuracy" and self.y.dtype.kind == "f" and np.any(self.y % 1):
            return None
        known = ("accuracy", "neg_log_loss", *metrics.REGRESSION_METRICS)
        return self.name if self.name in known else None


def _no_nan(response: Any) -> Any:
    response = np.asarray(response)
    if response.dtype.kind in "fO" and pd.isna(response).any():
        raise ValueError("The model predicts NaN. If it diverged, scale the features.")
    return response


def _finite(evaluation: Evaluation) -> Evaluation:
    if not math.isfinite(evaluation.loss):
        raise ValueError(
            f"The validation score is {-evaluation.loss}. Either the metric is not defined on "
            "these rows, or the model diverged and the features need scaling."
        )
    return evaluation
