"""What a linear model's margins imply for its score."""

import copy
from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices

# These never get worse when a row's margins move towards its target.
MONOTONE = frozenset(
    """accuracy average_precision balanced_accuracy d2_absolute_error_score
    d2_log_loss_score f1 f1_micro jaccard jaccard_micro neg_log_loss neg_max_error
    neg_mean_absolute_error neg_mean_absolute_percentage_error neg_mean_squared_error
    neg_median_absolute_error neg_root_mean_squared_error precision precision_micro r2 recall
    recall_macro recall_micro recall_weighted roc_auc roc_auc_ovo roc_auc_ovo_weighted roc_auc_ovr
    roc_auc_ovr_weighted top_k_accuracy""".split()  # noqa: SIM905
)
# These are monotone for two classes. With more, they also move when one mistake becomes another.
MONOTONE_IF_BINARY = frozenset(
    """d2_brier_score f1_macro f1_weighted jaccard_macro jaccard_weighted matthews_corrcoef
    neg_brier_score precision_macro precision_weighted""".split()  # noqa: SIM905
)


def extreme_margins(margins: Floats, radius: Floats, truth: Any, *, classes: bool) -> list[Floats]:
    """Move each margin by its radius: as well as can be for its row, and as badly.

    `truth` holds the targets, or with `classes`, the number of each row's class.
    """
    if not classes:
        residuals = margins - truth
        away = np.copysign(radius, residuals)
        return [margins - np.clip(residuals, -radius, radius), margins + away]
    outputs = np.arange(len(margins)) + (len(margins) == 1)
    towards = np.where(truth == outputs[:, np.newaxis], radius, -radius)
    return [margins + towards, margins - towards]


def predicted_classes(margins: Floats) -> Indices:
    """Give the number of the class that each row is assigned."""
    return np.asarray(margins[0] > 0 if len(margins) == 1 else margins.argmax(axis=0), np.intp)


def chance_of_truth(margins: Floats, truth: Indices) -> Floats:
    """Give a logistic model's probability of each row's own class; one-vs-rest if several."""
    chances = 1 / (1 + np.exp(-margins.astype(np.float64).clip(-700, 700)))
    if len(margins) == 1:
        # 1 - p rounds badly for a confident mistake, but it is what scikit-learn's score has.
        return np.asarray((truth >= 0) * np.where(truth == 1, chances[0], 1 - chances[0]))
    return np.asarray((truth >= 0) * chances[truth, np.arange(len(truth))] / chances.sum(axis=0))


def passing_through(model: Any, n_outputs: int) -> Any:
    """Make a copy of a linear model whose margins are its input, so any scorer can read them."""
    twin = copy.copy(model)
    vars(twin).pop("feature_names_in_", None)
    twin.n_features_in_, twin.intercept_ = n_outputs, np.zeros(n_outputs)
    twin.coef_ = np.eye(n_outputs) if hasattr(model, "classes_") else np.ones(1)
    return twin
