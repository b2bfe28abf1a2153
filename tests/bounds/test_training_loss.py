"""A dead network has a bound. One that starts slowly, or rests on a plateau, has none yet."""

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._bounds.curves import Curve, CurveForecast, evidence_by_constant, evidence_by_start
from sk_fcft._scoring.terms import RowTerms

EPOCHS = np.arange(1, 33)
TERMS = RowTerms(np.zeros(2))


def by_constant(terms, losses, limit):
    return evidence_by_constant(terms, losses, limit, constant_loss=1.0)


def lowest(evidence_of, train_losses, losses, limit=100, **settings):
    """Chance is a loss of 0.9, and a perfect loss is 0."""
    losses = np.broadcast_to(losses, 32).tolist()
    curve = Curve(0.9, 0.0, epochs=EPOCHS.tolist(), losses=losses)
    evidence = evidence_of(TERMS, np.broadcast_to(train_losses, 32).tolist(), limit)
    loss, below, *_ = CurveForecast(curve, limit, evidence, **settings).interval(0.025)
    return loss - below


@pytest.mark.parametrize("evidence_of", [by_constant, evidence_by_start])
class TestEitherKindOfEvidence:
    @pytest.mark.parametrize("train_losses", [1.0, 1 - 1e-4 * EPOCHS, EPOCHS, np.nan])
    def test_a_dead_network_can_gain_only_what_its_epochs_allow(self, evidence_of, train_losses):
        assert lowest(evidence_of, train_losses, 0.85) == pytest.approx(0.85 * 0.32**1.25)
        assert lowest(evidence_of, train_losses, 50.0) == pytest.approx(0.9 * 0.32**1.25)

    def test_it_is_not_dead_too_early_or_while_it_learns(self, evidence_of):
        assert lowest(evidence_of, 1.0, 0.85, limit=200) == 0
        assert lowest(evidence_of, 1 - 1e-3 * EPOCHS, 0.85) == 0
        assert lowest(evidence_of, 1 - 1e-6 * EPOCHS**2, 0.85) == 0

    def test_a_plateau_above_chance_has_no_bound_until_it_is_left_behind(self, evidence_of):
        assert lowest(evidence_of, 0.6, 0.3) == 0
        assert lowest(evidence_of, 1 - 0.6 * (EPOCHS / 32) ** 3, 0.3) == 0
        assert lowest(evidence_of, 0.4 + 0.6 / EPOCHS**2, 0.3) > 0.05


def test_a_fit_that_may_go_back_may_end_with_its_lowest_loss():
    losses = np.where(EPOCHS == 2, 0.01, 0.3)
    assert lowest(evidence_by_start, 1 / EPOCHS, losses) > 0.05
    assert lowest(evidence_by_start, 1 / EPOCHS, losses, may_go_back=True) == pytest.approx(0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_dead_mlp_is_dropped():
    X, y = load_digits(return_X_y=True)
    network = MLPClassifier((16,), n_iter_no_change=200)
    grid = {"learning_rate_init": [3e-6, 1e-2]}
    selector = FCFTModelSelector(network, grid, random_state=0, refit=False).fit(X / 16, y)
    assert selector.pruning_history_.query("candidate == 0")["n_iter"].max() < 100
