"""The pairs of model and metric whose bound has passed examples/benchmarks/calibration/screen.py.

Any other pair is trained to its end. docs/guarantee.md has the same list, with the record.
"""

from typing import Literal

Model = Literal[
    "forest",
    "booster",
    "SGD",
    "MLP",
    "network with its own loop",
    "linear solver",
    "streamed linear model",
    "streamed naive Bayes",
]

_OF_CLASSES = {
    "accuracy",
    "balanced_accuracy",
    "f1",
    "f1_macro",
    "f1_weighted",
    "matthews_corrcoef",
    "precision",
    "precision_macro",
    "recall",
}
_OF_RANKINGS = {"roc_auc", "average_precision"}
_OF_PROBABILITIES = {"neg_log_loss", "neg_brier_score"}
_OF_NUMBERS = {
    "r2",
    "explained_variance",
    "neg_mean_squared_error",
    "neg_root_mean_squared_error",
    "neg_mean_absolute_error",
    "neg_mean_absolute_percentage_error",
    "neg_mean_squared_log_error",
    "neg_root_mean_squared_log_error",
}
# A few confident mistakes, or predictions near -1, decide these. They broke the bound on SGD.
_OF_LOGARITHMS = {"neg_log_loss", "neg_mean_squared_log_error", "neg_root_mean_squared_log_error"}
_ALL = _OF_CLASSES | _OF_RANKINGS | _OF_PROBABILITIES | _OF_NUMBERS
# A network can rest at a linear model's score for half of its epochs, or learn a rare class last.
# That broke the bound for other metrics, and for every regressor. It can happen in any library.
_OF_NETWORKS = {"accuracy", "f1", "matthews_corrcoef", "neg_log_loss", "precision"}
# With one class for each row, these are the same metrics.
_OTHER_NAMES: dict[str | None, str] = {
    **dict.fromkeys(("f1_micro", "precision_micro", "recall_micro", "recall_weighted"), "accuracy"),
    "recall_macro": "balanced_accuracy",
}

SCREENED: dict[Model, set[str]] = {
    "forest": _OF_CLASSES | _OF_RANKINGS | _OF_NUMBERS,
    # A booster that overfits calls more and more rows of a rare class, long after its best round.
    "booster": {"accuracy"} | _OF_RANKINGS | _OF_PROBABILITIES | _OF_NUMBERS,
    "SGD": _ALL - _OF_LOGARITHMS,
    "MLP": _OF_NETWORKS,
    # Precision is 0 until a first row is called positive, and can then be 1.
    "network with its own loop": _OF_NETWORKS - {"precision"},
    "linear solver": _ALL,
    "streamed linear model": _ALL,
    "streamed naive Bayes": (_OF_CLASSES | _OF_RANKINGS) - {"precision_macro"},
}


def is_screened(model: Model | None, metric: str | None) -> bool:
    """Tell whether the bound on a kind of model may be used with a metric."""
    return model is not None and _OTHER_NAMES.get(metric, metric) in SCREENED[model]


def unscreened_metric(model: Model, metric: str | None) -> str:
    """Say why a kind of model is trained to its end by this metric."""
    name = "network" if model in ("MLP", "network with its own loop") else model
    return f"The bound on {name} training has not passed its screen for {metric or 'this scorer'}."


def unscreened_note(estimator: object) -> str:
    """Say that a bound was used on a model whose training is not known here."""
    name = type(estimator).__name__
    return f"{name} was stopped early by a bound that was screened on other models."


def is_smooth(metric: str | None) -> bool:
    """Tell whether a metric moves with every prediction, unlike one of classes or of rankings."""
    return metric in _OF_PROBABILITIES | _OF_NUMBERS


def shows_dead(metric: str | None) -> bool:
    """Tell whether a network that has stalled near chance may be stopped by a metric.

    F1 and precision are 0 until a first row is called positive, and can then jump to anything.
    """
    return _OTHER_NAMES.get(metric, metric) in _OF_NETWORKS - {"f1", "precision"}
