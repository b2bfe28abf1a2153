"""Hold a model's responses against the targets, row by row."""

from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.rows import Params
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring import confusion, metrics
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.terms import Evaluation

_RANKINGS = {"roc_auc": metrics.roc_auc, "average_precision": metrics.average_precision}


class Targets:
    """One target per row, with the rows' weights as `shares` that add up to 1.

    Raises
    ------
    ValueError
        For anything else: several outputs, negative weights, or other metadata.
    """

    def __init__(self, y: Any, params: Params) -> None:
        y = np.asarray(y)
        self.y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
        if self.y.ndim != 1 or not set(params) <= {"sample_weight"}:
            raise ValueError("There are no per-row terms for such targets.")
        weights = np.asarray(params.get("sample_weight", np.ones(len(y))), dtype=float)
        if weights.shape != self.y.shape or not (weights.min() >= 0 and weights.sum() > 0):
            raise ValueError("There are no per-row terms for such weights.")
        self.shares: Floats = weights / weights.sum()
        self._numbers: dict[tuple[Any, ...], Indices] = {}

    def class_numbers(self, classes: Any) -> Indices:
        """Return the place of each row's class among `classes`; -1 for one that is not there."""
        key = tuple(classes)
        if key not in self._numbers:
            self._numbers[key] = _places(classes, self.y)
        return self._numbers[key]

    def evaluate(
        self, name: str | None, model: Responses, flipped: bool = False
    ) -> Evaluation | None:
        """Compute a metric by row; None for one that is not known here.

        Of two classes, `flipped` makes positive the one that scikit-learn's default does not.
        """
        if name in metrics.REGRESSION_METRICS:
            return self.of_numbers(name, np.asarray(model.predict(), dtype=float))
        if name == "accuracy":
            return metrics.accuracy(self.y, self._flat(model.predict()), self.shares)
        if name in confusion.FORMULAS:
            predicted = _places(model.classes_, self._flat(model.predict()))
            return self.of_classes(
                name, classes=model.classes_, predicted=predicted, flipped=flipped
            )
        if name in _RANKINGS and len(model.classes_) == 2:
            ranks = hasattr(model, "decision_function")
            decision = (
                model.decision_function() if ranks else np.asarray(model.predict_proba())[:, 1]
            )
            return self.of_ranking(
                name, classes=model.classes_, decision=self._flat(decision), flipped=flipped
            )
        if name in ("neg_log_loss", "neg_brier_score"):
            truth = self.class_numbers(model.classes_)
            chances = np.asarray(model.predict_proba())
            chances = chances if chances.dtype.kind == "f" else chances.astype(float)
            if name == "neg_brier_score":
                return metrics.brier(truth, chances, self.shares)
            own = chances[np.arange(len(truth)), truth] * (truth >= 0)
            return metrics.log_loss(own, self.shares)
        return None

    def of_numbers(self, name: str | None, predicted: Floats) -> Evaluation:
        """Compute a metric of regression."""
        y = self.y.astype(float, copy=False)
        return metrics.REGRESSION_METRICS[name](y, self._flat(predicted), self.shares)

    def of_classes(
        self, name: Any, classes: Any, predicted: Indices, flipped: bool = False
    ) -> Evaluation | None:
        """Compute a metric of the predicted classes, given by their places among `classes`."""
        truth = self.class_numbers(classes)
        if name == "accuracy":
            return metrics.accuracy(truth, predicted, self.shares)
        if len(classes) > confusion.MOST_CLASSES or min(truth.min(), predicted.min()) < 0:
            return None
        if len(classes) == 2 and (classes[0] == 1) != flipped:
            truth = 1 - truth
            predicted = 1 - predicted
        return confusion.of_confusion(name, truth, predicted, shares=self.shares)

    def of_ranking(
        self, name: Any, classes: Any, decision: Floats, flipped: bool = False
    ) -> Evaluation | None:
        """Compute a metric of how rows of two classes are ranked."""
        if name not in _RANKINGS or not np.isfinite(decision).all():
            return None
        positive = self.class_numbers(classes) == 1
        if (classes[0] == 1 and name == "average_precision") != flipped:
            positive = ~positive
            decision = -decision
        return _RANKINGS[name](positive, decision, self.shares)

    def _flat(self, response: Any) -> Any:
        return np.asarray(response).reshape(self.y.shape)


def _places(classes: Any, labels: Any) -> Indices:
    """Return the place of each label among `classes`; -1 for one that is not there."""
    classes = np.asarray(classes)
    if len(classes) == 2 and classes.dtype == labels.dtype:  # An index takes long to build.
        return np.where(labels == classes[0], 0, np.where(labels == classes[1], 1, -1))
    return np.asarray(pd.Index(classes).get_indexer(labels))


def reads_classes(name: str | None) -> bool:
    """Return whether a metric that is known by row is one of the predicted classes."""
    return name == "accuracy" or name in confusion.FORMULAS
