"""The check of a metric by row against the scorer, where the jobs of several threads share it."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

from sk_fcft._data.rows import Rows
from sk_fcft._scoring.scorers import SINGLE, resolve_scoring
from sk_fcft._scoring.validation import Validation


@pytest.mark.parametrize("second_error", [0, 1])
@pytest.mark.parametrize("first_error", [0, 1])
def test_checks_that_overlap_keep_the_terms_unless_one_disagrees(first_error, second_error):
    scoring, y = resolve_scoring("neg_mean_squared_error", True), np.arange(5.0)
    alone, shared = (
        Validation(Rows(y[:, None], y, 5), scoring, scoring.scorers[SINGLE], {}) for _ in range(2)
    )
    model = DummyRegressor().fit(y[:, None], y)
    by_row = alone.evaluate(model)

    def ask():
        # A second check begins and ends while the first waits for the scorer.
        shared.verified(by_row, lambda: by_row.loss + second_error)
        return by_row.loss + first_error

    shared.verified(by_row, ask)
    has_terms = shared.evaluate(model).terms is not None
    assert has_terms == (first_error == second_error == 0)
