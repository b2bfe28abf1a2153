"""What a scorer is told of a model that was never built is what the model itself would say."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.metrics import make_scorer
from sklearn.neural_network import MLPClassifier, MLPRegressor

from sk_fcft import FCFTModelSelector
from sk_fcft._families.network import trainer
from tests.families.test_ensemble import SHARED, data_for, grid_for, name_of, seeded

METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:divide by zero")


def recorders(estimator):
    """Give a scorer for each method, and what each has been shown."""
    shown = {name: [] for name in METHODS if hasattr(estimator, name)}
    return shown, {
        name: make_scorer(
            lambda y, response, own=own: own.append(response) or 0.5, response_method=[name]
        )
        for name, own in shown.items()
    }


def assert_same(found, expected):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    rounding = 100 * np.finfo(found.dtype).eps if found.dtype.kind == "f" else 0
    np.testing.assert_allclose(found, expected, rtol=rounding, atol=rounding)


@pytest.mark.parametrize(
    ("n_classes", "dtype", "n_rows"),
    [(2, np.float32, 9), (3, float, 9), (2, float, 1), (3, float, 1)],
)
@pytest.mark.parametrize("estimator", SHARED, ids=name_of)
def test_each_size_of_an_ensemble(estimator, n_classes, dtype, n_rows):
    (X, y), estimator = data_for(estimator, n_classes), seeded(estimator)
    X, grid = X.astype(dtype), grid_for(estimator, [2, 4])
    (found, ours), (expected, theirs) = recorders(estimator), recorders(estimator)
    selector = FCFTModelSelector(estimator, grid, scoring=ours, refit=False, error_score="raise")
    selector.fit(X, y, X_val=X[:n_rows], y_val=y[:n_rows])
    assert set(selector.pruning_history_["solver"]) == {"shared"}
    for size in (2, 4):
        model = clone(estimator).set_params(**dict.fromkeys(grid, size)).fit(X, y)
        for scorer in theirs.values():
            scorer(model, X[:n_rows], y[:n_rows])
    for name in expected:
        whole = [each for each in found[name] if len(each) == n_rows][-2:]
        for pair in zip(whole, expected[name], strict=True):
            assert_same(*pair)


@pytest.mark.parametrize(
    "target", ["binary", "three classes", "two labels", "number", "column", "two numbers"]
)
def test_a_network_in_training(target, monkeypatch):
    X = np.random.default_rng(0).normal(size=(60, 4))
    y = {
        "binary": (X[:, 0] > 0) + 1,
        "three classes": np.digitize(X[:, 0], [-0.5, 0.5]).astype(np.int8),
        "two labels": (X[:, :2] > 0).astype(int),
        "number": X[:, 0],
        "column": X[:, :1],
        "two numbers": X[:, :2],
    }[target]
    kind = MLPRegressor if y.dtype.kind == "f" else MLPClassifier
    network = kind(hidden_layer_sizes=3, max_iter=40, random_state=0)
    stand_ins, stand_in = [], trainer.stand_in

    def recording(template, layout, own, inputs):
        stand_ins.append(stand_in(template, layout, own.copy(), inputs))
        return stand_ins[-1]

    monkeypatch.setattr(trainer, "stand_in", recording)
    FCFTModelSelector([network]).fit(X, y, X_val=X[:9], y_val=y[:9])
    model = network.set_params(max_iter=1).fit(X, y)
    for name in (name for name in METHODS if hasattr(model, name)):
        assert_same(stand_ins[0].respond(name, None), getattr(model, name)(X[:9]))
