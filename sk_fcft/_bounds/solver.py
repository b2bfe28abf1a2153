"""Bound a linear model's loss at its optimum, from where its solver stands.

Each validation row's margin X·w + b is within some radius of its margin at the optimum. For a
monotone score, the best and the worst margins within those radii bound the loss.
docs/how-it-works.md has the estimated radius, and docs/linear.md the proved one.
"""

from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats

# The solver's next step and its drift are two estimates of the distance that is left. Each is taken
# at three times its size. A phase that shrinks the error fourfold then counts for all it moved.
SAFETY = 3.0
# Beyond this many rows, their errors begin to cancel, down to this share of the widest range.
_FEW_ROWS = 1000
_LEAST_SHARE = 1 / 24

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
# The estimated radius was not screened for the metrics whose names begin so.
_UNSCREENED = ("d2_", "jaccard", "neg_max", "neg_median", "precision_weighted", "roc_auc_ov", "top")


def is_screened(name: str | None) -> bool:
    """Tell whether the estimated radius may bound a named score."""
    return name is not None and is_monotone(name) and not name.startswith(_UNSCREENED)


def is_monotone(name: str | None, *, binary: bool = True) -> bool:
    """Tell whether moving margins towards their targets can only raise a named score."""
    return name in _MONOTONE or (binary and name in _MONOTONE_IF_BINARY)


def estimated_radius(step: Floats, drift: Floats) -> Floats:
    """Give each margin's radius, from how far the solver's next step and its drift would move it.

    All three have the shape (n_outputs, n_rows).
    """
    radius = np.abs(step) + np.abs(drift)
    # A row that these two happen not to move is no more certain than the others.
    radius += radius.mean(axis=1, keepdims=True)
    radius *= SAFETY
    return np.asarray(radius)


def proved_radius(
    gradient_norm: float, l2: float, row_norms: Floats, intercept_error: float = 0.0
) -> Floats:
    """Give each margin's radius under a smooth loss with an L2 penalty.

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


def errors_cancel(n_rows: int) -> bool:
    """Tell whether there are enough validation rows for `narrowed` to apply."""
    return n_rows > _FEW_ROWS


def narrowed(
    loss: float, widest: tuple[float, float], *, loss_ahead: float, n_rows: int
) -> tuple[float, float]:
    """Narrow the range of losses in which every row errs in its own favour, or against it.

    The solver does not see these rows, so over many of them only a common trend is left.
    `loss_ahead` shows that trend: it is the loss after `SAFETY` times the step and the drift.
    """
    lowest, highest = widest
    share = max(_FEW_ROWS / n_rows, _LEAST_SHARE)
    trend = abs(loss_ahead - loss)
    return (
        max(lowest, loss - trend - share * (loss - lowest)),
        min(highest, loss + trend + share * (highest - loss)),
    )
