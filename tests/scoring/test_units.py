"""The tolerance against the scale of the score."""

import warnings

import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.metrics import make_scorer, mean_squared_error, r2_score

from sk_fcft import FCFTModelSelector
from tests.fakes import logistic

GRID = {"alpha": [1e-4, 1e-2, 1, 100]}
SQUARED = [
    "neg_mean_squared_error",
    make_scorer(mean_squared_error, greater_is_better=False),
    lambda model, X, y: -mean_squared_error(y, model.predict(X)),
]


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("scoring", SQUARED, ids=["named", "made", "opaque"])
def test_a_tolerance_that_swallows_everything_is_tightened(regression, scoring, cv):
    X, y = regression[0], regression[1] * 0.02
    selector = FCFTModelSelector(SGDRegressor(), GRID, scoring=scoring, cv=cv, random_state=0)
    with pytest.warns(UserWarning, match="tighter tolerance.*epsilon='auto'"):
        selector.fit(X, y)
    assert r2_score(y, selector.predict(X)) > 0.85
    assert selector.guarantee_.met
    assert selector.guarantee_.epsilon == selector.epsilon_ == pytest.approx(y.var() / 100, rel=0.4)
    assert "would have accepted a useless model" in selector.summary().replace("\n", " ")


def test_it_is_tightened_once_the_candidates_prove_to_gain_little():
    X, y = make_classification(4000, 5, flip_y=0.9, random_state=0)
    selector = FCFTModelSelector(
        logistic(), GRID, scoring="neg_log_loss", epsilon=0.1, random_state=0
    )
    scores = selector.fit(X, y).cv_results_["mean_test_score"]
    assert selector.epsilon_ == pytest.approx((scores.max() + np.log(2)) / 10, rel=0.1)
    assert selector.best_params_["alpha"] < 1
    assert selector.pruning_history_.query("status == 'selected'").shape[0] == 1


@pytest.mark.parametrize(
    ("scoring", "expected"),
    [
        ("r2", lambda y: 0.01),
        ("neg_mean_absolute_percentage_error", lambda y: 0.01),
        ("neg_mean_absolute_error", lambda y: np.abs(y - y.mean()).mean() / 100),
        *((each, lambda y: y.var() / 100) for each in SQUARED),
    ],
)
def test_auto(regression, scoring, expected):
    X, y = regression[0], (regression[1] + 3) * 1e5
    selector = FCFTModelSelector(Ridge(), GRID, scoring=scoring, epsilon="auto")
    with warnings.catch_warnings(action="error"):
        assert selector.fit(X, y, X_val=X, y_val=y).epsilon_ == pytest.approx(expected(y))
    assert selector.guarantee_.notes == ()


def test_a_tolerance_that_is_far_too_fine_suggests_auto(regression):
    selector = FCFTModelSelector(Ridge(), GRID, scoring=SQUARED[0], random_state=0)
    guarantee = selector.fit(regression[0], regression[1] * 1e5).guarantee_
    assert guarantee.n_validation_samples_needed is None
    assert "set epsilon='auto'" in str(guarantee)
