"""The bound on where a booster ends."""

import numpy as np
import pandas as pd
import pytest

from sk_fcft._bounds.rounds import RoundsForecast, Snapshot, pauses_of
from sk_fcft._scoring.terms import Evaluation, RowTerms
from tests.support.screening import boosters, verdicts

PREDICTIONS = np.array([1.0, -1.0])
GROWTH = (16**0.75 - 1) / (1 - 2**-0.75)


def lowest(before=0.51, size=1.0, errors=(None, None), significance=0.025, **settings):
    """The standard error is 0.005, and that of the change since half of the rounds 0.002."""
    terms = RowTerms(np.array([0.003, 0.004]), limits=(0, 1)), RowTerms(np.array([0.003, 0.006]))
    now = Snapshot(Evaluation(0.5, terms[0]), PREDICTIONS, errors[0])
    earlier = Snapshot(Evaluation(before, terms[1]), size * PREDICTIONS, errors[1])
    loss, below, *_ = RoundsForecast(now, earlier, 16, 256, **settings).interval(significance)
    return loss - below


def test_it_is_the_formula_of_the_docs():
    noise = 0.002 * 2 + 0.005 / 2
    assert lowest() == pytest.approx(0.5 - (0.01 + 2 * 0.002) * GROWTH - noise)
    assert lowest(before=0.49) == pytest.approx(0.5 - noise)
    assert lowest(before=0.49, lowest_so_far=0.45) == pytest.approx(0.45 - noise)
    assert lowest(significance=0.005) < lowest() - 0.05


def test_a_metric_of_classes_follows_the_squared_error():
    errors = np.array([0.2, 0.2]), np.array([0.201, 0.201])
    fall = 1.5 * 0.5 * 0.001 * GROWTH / 0.2
    assert lowest(before=0.5, errors=errors) == pytest.approx(0.5 - fall - 0.002 * 2 - 0.005)


def test_there_is_none_while_the_predictions_move_or_columns_are_untried():
    assert lowest(size=0.59) == -np.inf < lowest(size=0.61)
    assert pauses_of(100, rate=1) == [12, 16, 24, 32, 48, 64, 96]
    assert pauses_of(100, rate=1, column_share=0.5) == [48, 64, 96]


@pytest.mark.slow
@pytest.mark.parametrize(("data", "metric"), [("slope and sine", "r2"), ("moons", "accuracy")])
def test_data_on_which_flat_curves_rise_late_pass_the_screen(data, metric, monkeypatch):
    monkeypatch.setattr(boosters, "record", boosters.record.func)
    rows = [
        (*reading, data, setting)
        for setting in boosters.settings(data)
        for reading in boosters.readings(data, setting, [metric])
    ]
    readings = pd.DataFrame(rows, columns=[*boosters.Reading._fields, "data", "setting"])
    assert np.isfinite(readings["lowest"]).any()
    assert verdicts.by_pair(verdicts.excesses(readings), alpha=0.05)["passes"].all()
