"""Check that a model can be scored between its epochs, without changing how it trains."""

from contextlib import AbstractContextManager
from typing import Any

import joblib
import numpy as np
from sklearn.exceptions import NotFittedError

from sk_fcft._data.rows import Rows
from sk_fcft._data.seeds import keeping_generators
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Lender
from sk_fcft._scoring.quiet import quietly

_N_TRIED_ROWS = 16


class CannotPredictError(DeclinedError):
    """A model cannot predict until its training has ended."""


def checked(lend: Lender, fold: Fold) -> Lender:
    """Wrap a lender, whose first use then declines a model if its predictions leave a trace."""
    is_checked = False

    def lend_checked() -> AbstractContextManager[Any]:
        nonlocal is_checked
        if not is_checked:
            rows = fold.held_out_features
            rows = rows.subset(np.arange(min(rows.size, _N_TRIED_ROWS)))
            if joblib.hash(_predict(lend, rows)) != joblib.hash(_predict(lend, rows)):
                raise DeclinedError("Predicting between its epochs would change how it trains.")
            is_checked = True
        return lend()

    return lend_checked


def _predict(lend: Lender, rows: Rows) -> list[Any]:
    predictions = []
    failure = None
    with keeping_generators(), lend() as model, quietly():  # The scorer meets other errors.
        try:
            predictions.append(np.asarray(model.predict(rows.features())))
        except (AttributeError, NotFittedError) as error:
            failure = error
        if hasattr(model, "predict_proba"):
            predictions.append(np.asarray(model.predict_proba(rows.features())))
    if failure is not None:
        name = type(model).__name__
        raise CannotPredictError(
            f"{name} cannot predict between its epochs: {failure}"
        ) from failure
    return predictions
