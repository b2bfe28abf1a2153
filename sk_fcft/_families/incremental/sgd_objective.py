"""The figure that an SGD estimator's stopping rule watches, which it does not expose."""

from typing import Any

import numpy as np

from sk_fcft._families.linear.losses import Kink, convex_losses


def sgd_objective(model: Any, X: Any, y: Any) -> float:
    """Compute the mean training loss plus the L2 penalty, unweighted as in `fit`.

    `fit` adds the losses up as the epoch runs. This takes them at its end, which differs by the
    noise of the last steps.
    """
    classifier = hasattr(model, "classes_")
    margins = model.decision_function(X) if classifier else model.predict(X)
    if not classifier:
        targets = y
    elif margins.ndim == 1:
        targets = np.where(y == model.classes_[1], 1.0, -1.0)
    else:
        targets = np.where(y[:, np.newaxis] == model.classes_, 1.0, -1.0)
    losses = convex_losses(model.epsilon or 0.0, classifier=classifier)
    loss = losses.get(model.loss, Kink(False, 0.0))
    width = np.array(max(loss.own_width, 1e-9))
    with np.errstate(over="ignore", invalid="ignore"):
        value = loss.value_and_slope(margins.astype(np.float64), targets, width)[0].mean()
        squares = np.square(model.coef_).sum() / len(model.intercept_)
    return float(value + (0.5 * model.alpha * squares if model.penalty == "l2" else 0))
