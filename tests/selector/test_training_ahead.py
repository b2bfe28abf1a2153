"""Idle workers train ahead, and the search decides as if they had not."""

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._search.workers import Workers
from tests.fakes import Scripted, in_epochs, rising, scripted_data

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
DECISIONS = ["stage", "candidate", "score", "score_upper", "status", "n_train_samples"]


@pytest.fixture
def rounds(monkeypatch):
    """Count the rounds in which anything was run."""
    run, sizes = Workers.run, []

    def counting(self, spells, n_certain):
        sizes.extend([len(spells)] * bool(spells))
        return run(self, spells, n_certain)

    monkeypatch.setattr(Workers, "run", counting)
    return sizes


def assert_same_search(one, two):
    pd.testing.assert_frame_equal(one.pruning_history_[DECISIONS], two.pruning_history_[DECISIONS])
    for column in (name for name in one.cv_results_ if name.endswith(("_score", "_accuracy"))):
        np.testing.assert_allclose(one.cv_results_[column], two.cv_results_[column], rtol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cv": 3},
        {"return_train_score": True},
        {"scoring": ["neg_log_loss", "accuracy"], "refit": "neg_log_loss"},
        {"scoring": lambda model, X, y: model.score(X, y)},
    ],
    ids=["one split", "folds", "train scores", "two metrics", "a function"],
)
def test_stacked_networks_end_alike_in_far_fewer_rounds(settings, rounds):
    X, y = make_classification(1200, 8, n_informative=6, n_classes=3, random_state=0)
    grid = {"hidden_layer_sizes": [(2,), (24,)], "learning_rate_init": [1e-3, 1e-2, 3e-2]}
    arguments = {"estimator": MLPClassifier(max_iter=60), "param_grid": grid, "random_state": 0}
    one = FCFTModelSelector(**arguments, **settings).fit(X, y)
    n_alone = len(rounds)
    two = FCFTModelSelector(**arguments, **settings, n_jobs=2).fit(X, y)
    assert_same_search(one, two)
    assert "pruned" in set(one.pruning_history_["status"])
    assert len(rounds) - n_alone < 0.75 * n_alone


def test_skorch_networks_with_dropout_end_alike():
    torch, skorch = pytest.importorskip("torch"), pytest.importorskip("skorch")
    X, y = make_classification(600, 6, random_state=0)
    layers = torch.nn.Linear(6, 16), torch.nn.ReLU(), torch.nn.Dropout(0.3), torch.nn.Linear(16, 2)
    net = skorch.NeuralNetClassifier(
        torch.nn.Sequential(*layers, torch.nn.Softmax(dim=1)), max_epochs=16, verbose=0
    )
    settings = {"scoring": "neg_log_loss", "random_state": 0}
    one, two = (
        FCFTModelSelector(net, {"lr": [0.01, 0.1, 0.3]}, n_jobs=n, **settings).fit(
            X.astype(np.float32), y
        )
        for n in (1, 2)
    )
    assert_same_search(one, two)


def test_after_ctrl_c_the_score_is_that_of_the_model_handed_back(monkeypatch):
    X, y = scripted_data()
    candidates = [Scripted(rising(end, pace=20), max_iter=400, pause=0.002) for end in (0.9, 0.88)]
    selector, train, seen = in_epochs(candidates, n_jobs=2), Workers.run, []

    def ahead(self, spells, n_certain):
        if seen:
            raise KeyboardInterrupt
        for spell in train(self, spells, n_certain):
            seen.extend(result for own in spell.later.values() for result in own)
            yield spell

    monkeypatch.setattr(Workers, "run", ahead)
    with joblib.parallel_config(backend="threading"), pytest.raises(KeyboardInterrupt):
        selector.fit(X, y, X_val=X, y_val=y)
    assert len(seen) > 2
    assert selector.best_score_ == selector.best_estimator_.score(X, y)
