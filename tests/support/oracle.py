"""Exact optima of SGD estimators' objectives, from solvers that share no code with sk_fcft."""

import copy
import warnings
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.svm import SVC


def optimum(estimator: Any, X: Any, y: np.ndarray) -> Any:
    """Give a clone of an L2-penalised SGD estimator that holds the minimiser of its objective."""
    model, strength = clone(estimator), estimator.alpha * X.shape[0]
    model.n_features_in_ = X.shape[1]
    if not is_classifier(estimator):
        ridge = Ridge(strength, solver="svd" if X.shape[1] > X.shape[0] else "cholesky").fit(X, y)
        model.coef_, model.intercept_ = ridge.coef_, np.atleast_1d(ridge.intercept_)
        return model
    solver = {
        "log_loss": LogisticRegression(
            C=1 / strength,
            solver="newton-cg" if sparse.issparse(X) else "newton-cholesky",
            tol=1e-11,
            max_iter=100,
        ),
        # Unlike LinearSVC, SVC leaves the intercept unpenalised.
        "hinge": SVC(C=1 / strength, kernel="linear", tol=1e-7),
    }[estimator.loss]
    model.classes_ = np.unique(y)
    positives = model.classes_[1:] if len(model.classes_) == 2 else model.classes_
    with warnings.catch_warnings(action="ignore"):  # They warn on reaching machine precision.
        fits = [copy.copy(solver).fit(X, y == positive) for positive in positives]
    model.coef_ = np.vstack([fit.coef_ for fit in fits])
    model.intercept_ = np.concatenate([fit.intercept_ for fit in fits])
    return model
