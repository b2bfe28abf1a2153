"""Bound a linear model's loss at its optimum, from where its solver stands.

Each validation row's margin X·w + b is within some radius of its margin at the optimum. For a
monotone score, the best and the worst margins within those radii bound the loss.
docs/linear.md has the proof.
"""

from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats

# These never get worse when a row's margins move towards its target.
_MONOTONE = frozenset(
    """accuracy average_precision balanced_accuracy d2_absolute_error_score
    d2_log_loss_score f1 f1_micro jaccard jaccard_micro neg_log_loss neg_max_error
    neg_mean_absolute_error neg_mean_absolute_percentage_error neg_mean_squared_error
    neg_median_absolute_error neg_root_mean_squared_error precision precision_micro r2 recall
    recall_macro recall_micro recall_weighted roc_auc roc_auc_ovo roc_auc_ovo_weighted roc_auc_ovr
    roc_auc_ovr_weighted top_k_accuracy""".split()  # noqa: SIM905
)
# These are monotone for two classes. With more, they also move when one mistake becomes another.
_MONOTONE_IF_BINARY = frozenset(
    """d2_brier_score f1_macro f1_weighted jaccard_macro jaccard_weighted matthews_corrcoef
    neg_brier_score precision_macro precision_weighted""".split()  # noqa: SIM905
)


def is_monotone(name: str | None, *, binary: bool = True) -> bool:
    """Return whether moving margins towards their targets can only raise a named score."""
    return name in _MONOTONE or (binary and name in _MONOTONE_IF_BINARY)


def proved_radius(
    gradient_norm: float, l2: float, row_norms: Floats, intercept_error: float = 0.0
) -> Floats:
    """Return each margin's radius under a smooth loss with an L2 penalty.

    By strong convexity, the weights are within ``gradient_norm / l2`` of the optimum.
    """
    return np.asarray(row_norms * (gradient_norm / l2) + intercept_error)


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
