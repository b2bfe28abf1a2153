"""Check that the minima of a group's objectives can stand for its members' own fits.

An iterative `fit` can stop far from its minimum, with a better score or a worse one. The weakest
penalty gives the problem that is worst conditioned, so that member is the one that is tried.
"""

import math
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge, RidgeClassifier

from sk_fcft._families.fold import Fold
from sk_fcft._scoring.quiet import quietly

# The loss at a minimum may differ from that of the candidate's own fit by this share of ε.
AGREEING_SHARE = 0.2


def is_solved_directly(estimator: Any, X: Any) -> bool:
    """Check whether the estimator's own `fit` has no iterations, and works in double precision."""
    is_ridge = type(estimator) in (Ridge, RidgeClassifier)
    is_dense_double = isinstance(X, np.ndarray) and X.dtype == np.float64
    return is_ridge and is_dense_double and estimator.solver in ("auto", "cholesky", "svd")


def try_own_fit(fold: Fold, index: int, minimum: Any, epsilon: float) -> str | None:
    """Run a member's own `fit`. Return how it differs from the model at its minimum, if it does."""
    model = fold.members[index].unfitted_step(-1)
    validation = fold.validation()
    own_loss = loss = math.nan
    with quietly():
        model.fit(*fold.features.data(), **fold.params)
        own_loss = validation.evaluate(model).loss
        loss = validation.evaluate(minimum).loss
    if reason := differing_scores(own_loss, loss, epsilon):
        return reason
    has_limit = model.n_iter_ is not None and model.max_iter is not None
    if has_limit and np.max(model.n_iter_) >= model.max_iter:
        return f"its own fit does not converge in {model.max_iter} iterations"
    return None


def differing_scores(own_loss: float, loss: float, epsilon: float) -> str | None:
    """Write the scores of an own fit and of a minimum as a reason, unless they agree."""
    if abs(own_loss - loss) <= AGREEING_SHARE * epsilon:
        return None
    return f"its own fit scores {-own_loss:.4g}, against {-loss:.4g} at its minimum"
