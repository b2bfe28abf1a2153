"""What the scorers see of the kernel's fits."""

import copy
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from sk_fcft._data.rows import Rows
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import SearchShape
from sk_fcft._families.sgd.fits import Model
from sk_fcft._families.sharing import copy_with, needs_only_predictions
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.responses import StandIn


class Models:
    """The models of one fold. `templates` has each member's estimator, fitted on other rows."""

    def __init__(self, fold: Fold, templates: Mapping[int, Any], shape: SearchShape) -> None:
        self._fold = fold
        self._templates = templates
        self._shape = shape

    def for_scorers(self, index: int, model: Model, n_iter: int) -> Any:
        """Return a stand-in if only predictions are scored, and otherwise the whole candidate."""
        fold = self._fold
        candidate = fold.members[index]
        if needs_only_predictions(candidate, fold.scoring, self._shape):
            return self._stand_in(index, model)
        return fold.whole(candidate, self._estimator(index, model, n_iter))

    def in_training(self, index: int, model: Model, n_iter: int) -> Any:
        """Return what the scorer that decides is to see of the last step of an unfinished fit."""
        if self._fold.validation().scorer.reads_predictions:
            return self._stand_in(index, model)
        return self._estimator(index, model, n_iter)

    def _outputs(self, model: Model, *, on_train: bool) -> Floats:
        """Return X·w + b, with a column for each output."""
        return np.asarray(self._rows(on_train) @ model.weights.T + model.intercepts)

    def _estimator(self, index: int, model: Model, n_iter: int) -> Any:
        fold = self._fold
        template = self._templates[index]
        estimator = copy.copy(template)
        vars(estimator).update(copy.deepcopy(vars(fold.members[index].last)))
        validate_data(estimator, fold.features.rows.X, skip_check_array=True)
        estimator.coef_ = model.weights if template.coef_.ndim == 2 else model.weights[0]
        estimator.intercept_ = model.intercepts
        estimator.n_iter_ = n_iter
        estimator.t_ = 1.0 + n_iter * fold.train.size
        return estimator

    def _stand_in(self, index: int, model: Model) -> StandIn:
        template = self._templates[index]
        return StandIn(template, partial(self._respond, template, model))

    def _respond(self, template: Any, model: Model, method: str, rows: Rows) -> Any:
        """Answer as the estimator would. The usual methods do not check the rows again."""
        on_train = rows is self._fold.train
        if method not in ("predict", "decision_function"):
            fitted = {"coef_": model.weights, "intercept_": model.intercepts}
            estimator = copy_with(template, **fitted, n_features_in_=model.table.X.shape[1])
            return getattr(estimator, method)(self._rows(on_train))
        outputs = self._outputs(model, on_train=on_train)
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
        """Convert rows as `predict` does, which checks that they have the training columns."""
        reader = BaseEstimator()
        try:
            validate_data(reader, self._fold.features.rows.X, skip_check_array=True)
            return validate_data(reader, rows.features(), accept_sparse="csr", reset=False)
        except (TypeError, ValueError) as error:
            raise DeclinedError(str(error)) from error
