"""Between the kernel and the estimators: the trial against `fit`, and models for the scorers."""

import copy
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.linear_model import SGDRegressor
from sklearn.utils.validation import validate_data

from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.sgd.examples import Examples, Table
from sk_fcft._families.sgd.fits import Fit, Model, advance
from sk_fcft._families.sharing import copy_with
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.quiet import quietly
from sk_fcft._scoring.responses import StandIn

# A trial of a few epochs, in which the stopping rule can end the fit or lower its rate.
_TRIAL = {"max_iter": 4, "n_iter_no_change": 1, "validation_fraction": 0.5, "random_state": 0}
_TRIAL_SHAPE = 32, 6
_RAISED = "The trial of the SGD kernel on a few random rows raised an error in `fit`."
_DIFFERS = "The installed scikit-learn does not give the weights that the SGD kernel gives."


def checked_templates(estimators: Sequence[Any], like: Examples) -> list[Any]:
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
        copy_with(each, **_TRIAL, average=n_rows if each.average > 1 else each.average)
        for each in estimators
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
    return not any(isinstance(each, DeclinedError) for each in results)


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
    examples = Examples.of(first, Table(X), np.arange(len(y)), y=y, weights=weights)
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


class Models:
    """Gives scorers the models of one fold."""

    def __init__(self, fold: Fold) -> None:
        self._fold = fold

    def estimator(self, index: int, template: Any, model: Model, n_iter: int) -> Any:
        """Write a model into a candidate's last step."""
        fold = self._fold
        estimator = copy.copy(template)
        vars(estimator).update(copy.deepcopy(vars(fold.members[index].last)))
        validate_data(estimator, fold.features.rows.X, skip_check_array=True)
        estimator.coef_ = model.weights if template.coef_.ndim == 2 else model.weights[0]
        estimator.intercept_ = model.intercepts
        estimator.n_iter_ = n_iter
        estimator.t_ = 1.0 + n_iter * fold.train.size
        return estimator

    def stand_in(self, template: Any, model: Model) -> StandIn:
        """Answer as the estimator would, without checking the rows again."""
        return StandIn(template, partial(self._respond, template, model))

    def outputs(self, model: Model, *, on_train: bool = False) -> Floats:
        """Give X·w + b, with a column for each output."""
        return np.asarray(self._rows(on_train) @ model.weights.T + model.intercepts)

    def _respond(self, template: Any, model: Model, method: str, rows: Rows) -> Any:
        on_train = rows is self._fold.train
        if method not in ("predict", "decision_function"):
            fitted = {"coef_": model.weights, "intercept_": model.intercepts}
            estimator = copy_with(template, **fitted, n_features_in_=model.table.X.shape[1])
            return getattr(estimator, method)(self._rows(on_train))
        outputs = self.outputs(model, on_train=on_train)
        outputs = outputs[:, 0] if outputs.shape[1] == 1 else outputs
        if method == "decision_function" or not hasattr(template, "classes_"):
            return outputs
        places = (outputs > 0).astype(int) if outputs.ndim == 1 else outputs.argmax(axis=1)
        return template.classes_[places]

    def _rows(self, on_train: bool) -> Any:
        return self._train if on_train else self._held_out

    @cached_property
    def _train(self) -> Any:
        return self._checked(self._fold.to_predict(on_train=True))

    @cached_property
    def _held_out(self) -> Any:
        return self._checked(self._fold.to_predict(on_train=False))

    def _checked(self, rows: Rows) -> Any:
        try:
            # As `predict` does, this checks that the columns are those of the training rows.
            reader = BaseEstimator()
            validate_data(reader, self._fold.features.rows.X, skip_check_array=True)
            return validate_data(reader, rows.features(), accept_sparse="csr", reset=False)
        except (TypeError, ValueError) as error:
            raise DeclinedError(str(error)) from error
