"""The common metrics, computed row by row.

scikit-learn's scorers give one number, after checks that cost more than the arithmetic. These also
give each row's contribution to the deviation of the loss, from which its sampling error follows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sk_fcft._families.interface import Evaluation
from sk_fcft._procedure.arrays import Floats

# A metric takes the targets, the responses, and weights that add up to 1.
Metric = Callable[[Any, Any, Floats], Evaluation]


def _mean(losses: Any, shares: Floats, offset: float = 0.0) -> Evaluation:
    loss = float(losses @ shares)
    return Evaluation(loss + offset, ((losses - loss) * shares).astype(np.float32))


def accuracy(y: Any, predicted: Any, shares: Floats) -> Evaluation:
    """Negated accuracy."""
    right = y == predicted
    # Counting keeps equal scores exactly equal, whichever rows they come from.
    score = right.mean() if shares[0] == shares.min() == shares.max() else right @ shares
    return Evaluation(-float(score), ((score - right) * shares).astype(np.float32))


def log_loss(y: Any, chance_of_truth: Floats, shares: Floats) -> Evaluation:
    """Log loss, from the probability given to each row's own class."""
    tiny = np.finfo(chance_of_truth.dtype).eps
    return _mean(-np.log(chance_of_truth.clip(tiny, 1 - tiny)), shares)


def squared_error(y: Floats, predicted: Floats, shares: Floats) -> Evaluation:
    """Mean squared error."""
    return _mean(np.square(y - predicted), shares)


def absolute_error(y: Floats, predicted: Floats, shares: Floats) -> Evaluation:
    """Mean absolute error."""
    return _mean(np.abs(y - predicted), shares)


def r2(y: Floats, predicted: Floats, shares: Floats) -> Evaluation:
    """Negated R², for a target that varies."""
    errors, spreads = np.square(y - predicted), np.square(y - y @ shares)
    variance = float(spreads @ shares)
    unexplained = float(errors @ shares) / variance
    contributions = (errors - unexplained * spreads) * (shares / variance)
    return Evaluation(unexplained - 1, contributions.astype(np.float32))


def roc_auc(positive: Any, decision: Floats, shares: Floats) -> Evaluation:
    """Negated area under the ROC curve, with the placement values of DeLong's variance."""
    _, level = np.unique(decision, return_inverse=True)
    ups = np.bincount(level, shares * positive)
    downs = np.bincount(level, shares * ~positive)
    beats = (np.cumsum(downs) - downs / 2) / downs.sum()
    beaten_by = 1 - (np.cumsum(ups) - ups / 2) / ups.sum()
    area = float(ups @ beats / ups.sum())
    placements = np.where(
        positive, (area - beats[level]) / ups.sum(), (area - beaten_by[level]) / downs.sum()
    )
    return Evaluation(-area, (placements * shares).astype(np.float32))


REGRESSION_METRICS: dict[str | None, Metric] = {
    "r2": r2,
    "neg_mean_squared_error": squared_error,
    "neg_mean_absolute_error": absolute_error,
}
