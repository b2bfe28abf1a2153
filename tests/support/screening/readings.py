"""What every part of the screen gives: the bounds that a fit had on its way, and its final loss."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyClassifier, DummyRegressor

from sk_fcft._data.rows import Rows
from sk_fcft._scoring.responses import StandIn
from sk_fcft._scoring.scorers import SINGLE, resolve_scoring
from sk_fcft._scoring.terms import Evaluation
from sk_fcft._scoring.validation import Validation
from tests.support.screening import corpus

# Each of these has the significance α/2 that a search gives to further training.
ALPHAS = (0.05, 0.01, 0.2)
OF_CLASSES = (
    *("accuracy", "balanced_accuracy", "f1_macro", "f1_weighted", "matthews_corrcoef"),
    *("precision_macro", "neg_log_loss", "neg_brier_score"),
)
OF_TWO_CLASSES = ("f1", "precision", "recall", "roc_auc", "average_precision")
OF_NUMBERS = (
    *("r2", "explained_variance", "neg_mean_squared_error", "neg_root_mean_squared_error"),
    "neg_mean_absolute_error",
)
OF_POSITIVE_NUMBERS = (
    "neg_mean_absolute_percentage_error",
    "neg_mean_squared_log_error",
    "neg_root_mean_squared_log_error",
)


class Reading(NamedTuple):
    """One fit's bound after some training.

    Attributes
    ----------
    draw, split, step
        The run of the search, its split, and how far the fit had come.
    lowest, margin
        The fit should end with a loss over ``lowest - margin``. Margins pool over the splits.
    final, epsilon
        The loss that it ended with, and what "auto" would tolerate at that loss.
    """

    model: str
    metric: str
    alpha: float
    draw: int
    split: int
    step: int
    loss: float
    lowest: float
    margin: float
    final: float
    epsilon: float


class Metric:
    """A metric on the held-out rows `y`, computed as a search would."""

    def __init__(self, name: str, y: np.ndarray, y_all: np.ndarray) -> None:
        scoring, has_classes = resolve_scoring(name, True), corpus.has_classes(y_all)
        rows = Rows(np.zeros((len(y), 1)), y, len(y))
        self.name = name
        self.y = y
        self.validation = Validation(rows, scoring, scoring.scorers[SINGLE], {})
        self.chance = self.validation.constant_loss(y, classes=has_classes)
        self._like = (DummyClassifier if has_classes else DummyRegressor)().fit(y_all, y_all)

    def model(self, response: np.ndarray) -> StandIn:
        """Stand in for the model that gives these numbers, or these probabilities."""

        def respond(method: str, rows: Any) -> np.ndarray:
            is_vote = response.ndim == 2 and method == "predict"
            return response.argmax(axis=1) if is_vote else response

        return StandIn(self._like, respond)

    def evaluate_mean(self, total: np.ndarray, count: int) -> Evaluation:
        """Score the mean of `count` responses that add up to `total`."""
        return self.validation.evaluate(self.model(total / count))

    def loss(self, model: Any) -> float:
        """Give a model's loss, or NaN where the metric is not defined."""
        try:
            return self.validation.evaluate(model).loss
        except ValueError:
            return np.nan

    def epsilon(self, final: float) -> float:
        """Give the tolerance of "auto", if this were the best loss."""
        has_units = self.name.endswith(("squared_error", "absolute_error", "log_error"))
        return min(0.01 * self.chance, 0.03 * final) if has_units else 0.01


def metric_names(y: np.ndarray, wanted: list[str] | None = None) -> Iterator[str]:
    """Name the metrics that apply to these targets."""
    names = OF_NUMBERS + OF_POSITIVE_NUMBERS * bool(y.min() > 0)
    if corpus.has_classes(y):
        names = OF_CLASSES + OF_TWO_CLASSES * bool(y.max() == 1)
    return (name for name in names if wanted is None or name in wanted)
