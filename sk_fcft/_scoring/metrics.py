"""The common metrics of numbers and of rankings, computed row by row.

scikit-learn's scorers give one number, after checks that cost more than the arithmetic. These also
give each row's contribution to the deviation of the loss, from which its sampling error follows.
Each takes the targets, the responses, and the rows' weights as shares that add up to 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.terms import Evaluation, RowTerms

Metric = Callable[[Any, Any, Floats], Evaluation]

_FROM_ZERO_TO_ONE = (
    "accuracy average_precision balanced_accuracy completeness f1 fowlkes homogeneity jaccard "
    "normalized_mutual precision rand_score recall roc_auc top_k v_measure"
)


def limits(name: str | None) -> tuple[float, float]:
    """Return the lowest and the highest loss of a named metric, as far as they are known."""
    name = name or ""
    if name.startswith(tuple(_FROM_ZERO_TO_ONE.split())):
        return -1.0, 0.0
    if name in ("matthews_corrcoef", "adjusted_rand_score"):
        return -1.0, 1.0
    if name.startswith(("r2", "d2_", "explained_variance", "adjusted_mutual")):
        return -1.0, math.inf
    if name in ("positive_likelihood_ratio", "mutual_info_score"):
        return -math.inf, 0.0
    return 0.0 if name.startswith("neg_") else -math.inf, math.inf


def evaluation(
    loss: float, contributions: Floats, step: float = 0.0, threshold_gain: float = 0.0
) -> Evaluation:
    """Put a loss together with its per-row terms."""
    # Single precision halves what a search stores, but a loss in large units can overflow it.
    fits = 1e-15 < np.abs(contributions).max() < 1e15
    stored = contributions.astype(np.float32 if fits else float)
    return Evaluation(loss, RowTerms(stored, step, threshold_gain=threshold_gain))


def _mean(losses: Any, shares: Floats) -> Evaluation:
    loss = float(losses @ shares)
    return evaluation(loss, (losses - loss) * shares)


def _root(losses: Any, shares: Floats) -> Evaluation:
    root = math.sqrt(losses @ shares)
    return evaluation(root, (losses - root**2) * shares / (2 * root or 1))


def _ratio(losses: Floats, spreads: Floats, shares: Floats) -> Evaluation:
    """Negate the share of the spread that is explained."""
    spread = spreads @ shares
    unexplained = float(losses @ shares / spread)
    return evaluation(unexplained - 1, (losses - unexplained * spreads) * (shares / spread))


def accuracy(y: Any, predicted: Any, shares: Floats) -> Evaluation:
    """Negated accuracy."""
    right = y == predicted
    # Counting keeps equal scores exactly equal, whichever rows they come from.
    score = right.mean() if shares[0] == shares.min() == shares.max() else right @ shares
    return evaluation(-float(score), (score - right) * shares, math.sqrt(shares**2 @ shares))


def log_loss(chance_of_truth: Floats, shares: Floats) -> Evaluation:
    """Log loss, from the probability given to each row's own class, clipped by its precision."""
    tiny = np.finfo(chance_of_truth.dtype).eps
    return _mean(-np.log(chance_of_truth.clip(tiny, 1 - tiny), dtype=float), shares)


def brier(truth: Any, chances: Floats, shares: Floats) -> Evaluation:
    """Brier score, from the numbers of the rows' classes and all their probabilities."""
    squares = np.square(chances - (truth[:, np.newaxis] == np.arange(chances.shape[1])))
    return _mean(squares.sum(axis=1) / (2 if chances.shape[1] == 2 else 1), shares)


def roc_auc(positive: Any, decision: Floats, shares: Floats) -> Evaluation:
    """Negated area under the ROC curve, with the placement values of DeLong's variance."""
    level, ups, downs = _levels(positive, decision, shares)
    beats = (np.cumsum(downs) - downs / 2) / downs.sum()
    beaten_by = 1 - (np.cumsum(ups) - ups / 2) / ups.sum()
    area = float(ups @ beats / ups.sum())
    placements = np.where(
        positive, (area - beats[level]) / ups.sum(), (area - beaten_by[level]) / downs.sum()
    )
    # A row of the rarer class that moves to a random rank loses half of its pairs.
    rarer = positive if ups.sum() < downs.sum() else ~positive
    return evaluation(-area, placements * shares, _step_among(rarer, shares) / 2)


def average_precision(positive: Any, decision: Floats, shares: Floats) -> Evaluation:
    """Negated average precision, with its derivative by each row's weight."""
    level, ups, downs = _levels(positive, -decision, shares)
    taken = np.maximum(np.cumsum(ups + downs), 1e-300)
    precision = np.cumsum(ups) / taken
    total = ups.sum()
    score = float(ups @ precision / total)
    # A row also moves the precision at every threshold that takes it.
    raised, lowered = (np.cumsum((ups * e / taken)[::-1])[::-1] for e in (1 - precision, precision))
    slopes = np.where(positive, (precision - score + raised)[level], -lowered[level]) / total
    return evaluation(-score, -slopes * shares, _step_among(positive, shares))


def _levels(positive: Any, decision: Floats, shares: Floats) -> tuple[Any, Any, Any]:
    """Return each row's rank among the distinct decisions, and each class's weight at each rank."""
    _, level = np.unique(decision, return_inverse=True)
    return level, np.bincount(level, shares * positive), np.bincount(level, shares * ~positive)


def _step_among(members: Any, shares: Floats) -> float:
    own = shares[members] / shares[members].sum()
    return math.sqrt(own**2 @ own)


def _centred_squares(values: Floats, shares: Floats) -> Floats:
    return np.square(values - values @ shares)


def _log_squares(y: Floats, predicted: Floats) -> Floats:
    return np.asarray(np.square(np.log1p(y) - np.log1p(predicted)))


REGRESSION_METRICS: dict[str | None, Metric] = {
    "r2": lambda y, p, w: _ratio(np.square(y - p), _centred_squares(y, w), w),
    "explained_variance": lambda y, p, w: _ratio(
        _centred_squares(y - p, w), _centred_squares(y, w), w
    ),
    "neg_mean_squared_error": lambda y, p, w: _mean(np.square(y - p), w),
    "neg_root_mean_squared_error": lambda y, p, w: _root(np.square(y - p), w),
    "neg_mean_absolute_error": lambda y, p, w: _mean(np.abs(y - p), w),
    "neg_mean_absolute_percentage_error": lambda y, p, w: _mean(
        np.abs(y - p) / np.maximum(np.abs(y), np.finfo(float).eps), w
    ),
    "neg_mean_squared_log_error": lambda y, p, w: _mean(_log_squares(y, p), w),
    "neg_root_mean_squared_log_error": lambda y, p, w: _root(_log_squares(y, p), w),
}
