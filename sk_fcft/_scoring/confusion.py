"""The metrics of a confusion matrix, with each row's contribution.

Each depends on three weights per class: of the rows rightly given it, of all those given it, and
of those that have it. A row adds to one of each, so its contribution is a sum of three slopes.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._scoring.metrics import evaluation
from sk_fcft._scoring.terms import Evaluation

# The slopes take memory that grows with the square of this.
MOST_CLASSES = 300
_NUDGE = 1e-30

# The three weights have a class per column, and may have several rows.
Formula = Callable[[Any, Any, Any], Any]


def _divide(top: Any, bottom: Any) -> Any:
    return top / np.where(bottom.real == 0, 1, bottom) * (bottom.real != 0)


_BY_CLASS: dict[str, Formula] = {
    "precision": lambda right, given, true: _divide(right, given),
    "recall": lambda right, given, true: _divide(right, true),
    "f1": lambda right, given, true: _divide(2 * right, given + true),
    "jaccard": lambda right, given, true: _divide(right, given + true - right),
}


def _averaged(formula: Formula, average: str, right: Any, given: Any, true: Any) -> Any:
    if average == "micro":
        return formula(right.sum(axis=-1), given.sum(axis=-1), true.sum(axis=-1))
    scores = formula(right, given, true)
    if average == "":
        return scores[..., -1]
    weights = {"macro": (given + true).real > 0, "balanced": true.real > 0}.get(average, true)
    return (scores * weights).sum(axis=-1) / weights.sum(axis=-1)


def _matthews(right: Any, given: Any, true: Any) -> Any:
    total = true.sum(axis=-1)
    spreads = [total**2 - np.square(labels).sum(axis=-1) for labels in (given, true)]
    product = spreads[0] * spreads[1]
    root = np.sqrt(np.where(product.real > 1e-14, product, 0))
    return _divide(right.sum(axis=-1) * total - (given * true).sum(axis=-1), root)


FORMULAS: dict[str | None, Formula] = {
    "balanced_accuracy": partial(_averaged, _BY_CLASS["recall"], "balanced"),
    "matthews_corrcoef": _matthews,
    **{
        f"{name}_{average}".rstrip("_"): partial(_averaged, formula, average)
        for name, formula in _BY_CLASS.items()
        for average in ("", "macro", "micro", "weighted")
    },
}


def of_confusion(name: str, truth: Indices, predicted: Indices, shares: Floats) -> Evaluation:
    """Negate a metric of class numbers. Without an average, the last class is the positive one."""
    n_classes = max(truth.max(), predicted.max(), 1) + 1
    hit = truth == predicted
    weights = np.concatenate(
        [
            np.bincount(classes, row_shares, n_classes)
            for classes, row_shares in [
                (truth, shares * hit),
                (predicted, shares),
                (truth, shares),
            ]
        ]
    )
    # An imaginary nudge gives each slope to full precision.
    nudged = FORMULAS[name](*np.split(weights + 1j * _NUDGE * np.eye(len(weights)), 3, axis=1))
    right, given, true = np.split(nudged.imag / _NUDGE, 3)
    slopes = right[truth] * hit + given[predicted] + true[truth]
    # A row that turns from right to wrong, where that matters most. A class that is never
    # predicted has no slopes, and is as uncertain as its few rows make it.
    rarest = weights[2 * n_classes :][weights[2 * n_classes :] > 0].min()
    flip = (np.abs(right) + np.abs(given)).max() or 1 / rarest
    step = flip * math.sqrt(shares**2 @ shares)
    score = float(nudged[0].real)
    gain = max(_best_at_same_error_rate(FORMULAS[name], weights) - score, 0.0)
    return evaluation(
        loss=-score,
        contributions=(slopes @ shares - slopes) * shares,
        step=step,
        threshold_gain=gain,
    )


def _best_at_same_error_rate(formula: Formula, weights: Any) -> float:
    """Return the best score of the models that err as often, by favouring or shunning one class.

    One that favours a class gives it to rows of the others. One that shuns a class gives that
    class's rows to the others. The others take part in proportion to their sizes.
    """
    right, _, true = np.split(weights, 3)
    own = np.eye(len(true))
    error_rate = 1 - right.sum()
    others = _divide((1 - own) * true, (1 - true)[:, np.newaxis])
    from_others = np.minimum(error_rate, 1 - true)[:, np.newaxis]
    # A class keeps a trace of its rows, as precision is undefined for one that is never predicted.
    from_own = np.minimum(error_rate, true * (1 - 1e-6))[:, np.newaxis]
    lost = np.vstack([from_others * others, from_own * own])
    gained = np.vstack([from_others * own, from_own * others])
    # A class that is too small for all the mistakes would stand for a more accurate model.
    whole = lost.sum(axis=1) >= min(error_rate, 1 - true.max()) * (1 - 1e-5) - 1e-12
    sizes = np.broadcast_to(true, lost.shape)
    return float(formula(sizes - lost, sizes - lost + gained, sizes)[whole].max())
