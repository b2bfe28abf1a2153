"""The bound on where a validation curve ends."""

import numpy as np
import pandas as pd
import pytest

from sk_fcft._bounds.curves import Curve, Evidence
from tests.support.screening import networks, verdicts


def interval(loss, now, significance=0.025, **evidence):
    curve = Curve(chance=0.5, perfect=0.0)
    for epoch in range(1, now + 1):
        curve.add(epoch, loss(epoch))
    below, above = curve.forecast(100, Evidence(0.0, **evidence), significance)
    return loss(now) - below, loss(now) + above


@pytest.mark.parametrize(
    "loss",
    [
        lambda epoch: 0.1 + 0.4 / epoch,
        lambda epoch: 0.4 / epoch**2,
        lambda epoch: 0.1 + 0.4 * np.exp(-epoch / 10),
        lambda epoch: 0.2 + 0.001 * epoch,
        lambda epoch: 0.3 if epoch < 40 else 0.1,
    ],
    ids=["1 / t", "1 / t²", "exponential", "overfitting", "a plateau above chance"],
)
@pytest.mark.parametrize("now", [8, 20, 60])
def test_the_interval_holds_the_end_of_common_curves(loss, now):
    lowest, highest = interval(loss, now, is_learning=True)
    assert lowest <= loss(100) <= highest < 0.6


def test_a_flat_curve_may_fall_as_far_as_the_epochs_that_are_left_allow():
    assert interval(lambda epoch: 0.3, 20)[0] == pytest.approx(0.3 * 0.2**1.25)
    assert interval(lambda epoch: 0.3, 20, significance=0.005)[0] < 0.3 * 0.2**1.6


def test_it_may_fall_no_further_than_the_training_loss_allows():
    lowest, _ = interval(lambda epoch: 0.3, 20, is_learning=True, train_share=0.02)
    assert lowest == pytest.approx(0.3 - 1.5 * 0.02 * 0.5 * (1 - 0.2**1.25))


def test_a_network_with_much_training_loss_left_has_no_bound():
    assert interval(lambda epoch: 0.2, 80, is_learning=False) == (0, np.inf)


def test_a_curve_at_the_level_of_chance_has_no_bound():
    assert interval(lambda epoch: 0.49, 80) == (0, np.inf)


@pytest.mark.parametrize("setting", ["tanh", "logistic"])
def test_networks_that_rest_at_a_linear_models_score_pass_the_screen(setting):
    recordings = networks.record.func("parabola", setting)
    metrics = ["accuracy", "neg_log_loss"]
    readings = networks.replay_splits("MLP", "parabola", recordings, metrics, keeps_best=False)
    readings = pd.DataFrame(readings).assign(data="parabola", setting=setting)
    assert (readings["lowest"][readings["metric"] == "accuracy"] > -0.95).any()
    assert verdicts.by_pair(verdicts.excesses(readings), alpha=0.05)["passes"].all()
