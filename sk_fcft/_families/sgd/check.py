"""Try the kernel against the installed `fit` before it is used."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.linear_model import SGDRegressor

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.sgd.examples import SGDExamples, SGDTable
from sk_fcft._families.sgd.fits import Fit, advance
from sk_fcft._families.sharing import copy_with
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.quiet import quietly

# A trial of a few epochs, in which the stopping rule can end the fit or lower its rate.
_TRIAL = {"max_iter": 4, "n_iter_no_change": 1, "validation_fraction": 0.5, "random_state": 0}
_TRIAL_SHAPE = 32, 6
_RAISED = "Its own fit raised an error on a few random rows, so sk_fcft could not check it."
_DIFFERS = "The installed scikit-learn does not give the weights that the SGD kernel gives."


def checked_templates(fold: Fold, like: SGDExamples) -> dict[int, Any]:
    """Give each member's result of `_try`, which the folds share where their rows are of a kind."""
    classes = () if like.classes is None else tuple(like.classes)
    key = "SGD", *fold.members, classes, like.table.X.dtype, like.table.matrix.is_sparse
    estimators = [candidate.last for candidate in fold.members.values()]
    return dict(zip(fold.members, fold.share(key, lambda: _try(estimators, like)), strict=True))


def _try(estimators: Sequence[Any], like: SGDExamples) -> list[Any]:
    """Train on a few random rows of the same kind, by each estimator's `fit` and by the kernel.

    For each, give the fitted estimator if the two are equal, and otherwise a `DeclinedError`.
    """
    if not _has_same_stopping_rule():
        return [DeclinedError(_DIFFERS)] * len(estimators)
    n_rows = max(_TRIAL_SHAPE[0], 2 * like.n_outputs)
    X, y, weights = _random_rows(n_rows)
    X = X.astype(like.table.X.dtype)
    X = sparse.csr_matrix(X) if like.table.matrix.is_sparse else X
    y = y if like.classes is None else np.resize(like.classes, n_rows)
    # Averaging that begins late is to begin within the trial.
    trials = [
        copy_with(
            estimator, **_TRIAL, average=n_rows if estimator.average > 1 else estimator.average
        )
        for estimator in estimators
    ]
    return _held_against_kernel(trials, X, y, weights)


@cache
def _has_same_stopping_rule() -> bool:
    """Try fits whose length depends on whether the rule reads the penalty, as releases differ."""
    trials = [
        SGDRegressor(penalty="elasticnet", alpha=alpha, eta0=0.02, max_iter=200, random_state=0)
        for alpha in (0.1, 0.5)
    ]
    results = _held_against_kernel(trials, *_random_rows(_TRIAL_SHAPE[0]))
    return not any(isinstance(result, DeclinedError) for result in results)


def _random_rows(n_rows: int) -> tuple[Floats, Floats, Floats]:
    generator = np.random.default_rng(0)
    X = generator.normal(size=(n_rows, _TRIAL_SHAPE[1]))
    X[:, 1:] *= generator.random(X[:, 1:].shape) < 0.7
    return X, X.sum(axis=1), generator.uniform(0.5, 1.5, n_rows)


def _held_against_kernel(trials: list[Any], X: Any, y: Any, weights: Floats) -> list[Any]:
    """Fit estimators that visit the rows in one order. Replace those that differ by errors."""
    results: list[Any] = [DeclinedError(_RAISED)] * len(trials)
    for place, estimator in enumerate(trials):
        with quietly():
            results[place] = estimator.fit(X, y, sample_weight=weights)
    fitted = [place for place, each in enumerate(trials) if results[place] is each]
    if not fitted:
        return results
    first = trials[fitted[0]]
    examples = SGDExamples.of(first, SGDTable(X), np.arange(len(y)), y=y, weights=weights)
    fits = {place: Fit.of(trials[place], examples) for place in fitted}
    with np.errstate(all="ignore"):
        advance(list(fits.values()), examples, first.max_iter)
        for place, fit in fits.items():
            own = trials[place]
            model = fit.model(examples)
            if not (
                fit.n_iter == own.n_iter_
                and np.array_equal(model.weights, np.atleast_2d(own.coef_))
                and np.array_equal(model.intercepts, own.intercept_)
            ):
                results[place] = DeclinedError(_DIFFERS)
    return results
