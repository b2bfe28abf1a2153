"""The bound on where an SGD fit ends."""

import numpy as np
import pandas as pd
import pytest

from sk_fcft._bounds.sgd import SGDForecast, Snapshot
from sk_fcft._scoring.terms import Evaluation, RowTerms
from tests.support.screening import sgd, verdicts

OUTPUTS = np.array([[1.0], [-1.0]])


def snapshot(present, mean, size=1.0):
    """The mean's standard error is 0.005, and that of the two models' difference 0.002."""
    terms = RowTerms(np.array([0.003, 0.006])), RowTerms(np.array([0.003, 0.004]), step=0.001)
    return Snapshot(Evaluation(present, terms[0]), Evaluation(mean, terms[1]), size * OUTPUTS)


def lowest(n_iter=16, size=1.0, significance=0.025):
    forecast = SGDForecast(snapshot(0.31, 0.30), snapshot(0.29, 0.32, size), n_iter, limit=128)
    loss, below, *_ = forecast.interval(significance)
    return loss - below


def test_it_is_the_formula_of_the_docs():
    assert lowest() == pytest.approx(0.29 - (1.5 * 0.02 * 3 + 3 * 0.002 + 0.005) - 0.01 - 0.001)
    assert lowest(significance=0.005) < lowest() - 0.03


def test_there_is_none_at_first_or_while_the_mean_model_moves():
    assert lowest(n_iter=4) == lowest(size=0.89) == -np.inf
    assert lowest(n_iter=8, size=0.91) > 0


@pytest.mark.parametrize("data", ["spam, unscaled", "caravans"])
def test_data_on_which_flat_curves_rise_late_pass_the_screen(data):
    rows = [
        (*reading, data, setting)
        for setting in sgd.settings(data)
        for reading in sgd.readings(data, setting, ["accuracy"])
    ]
    readings = pd.DataFrame(rows, columns=[*sgd.Reading._fields, "data", "setting"])
    assert np.isfinite(readings["lowest"]).any()
    assert verdicts.by_pair(verdicts.excesses(readings), alpha=0.05)["passes"].all()
