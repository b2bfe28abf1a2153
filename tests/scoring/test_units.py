"""The tolerance against the scale of the score."""

import warnings

import numpy as np
import pytest
from sklearn.datasets import make_classification, make_regression
from sklearn.linear_model import Lasso, LinearRegression, Ridge, SGDRegressor
from sklearn.metrics import make_scorer, mean_squared_error, r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.support.fakes import logistic

GRID = {"alpha": [1e-4, 1e-2, 1, 100]}
SQUARED = [
    "neg_mean_squared_error",
    make_scorer(mean_squared_error, greater_is_better=False),
    lambda model, X, y: -mean_squared_error(y, model.predict(X)),
]


class ShrunkLine(LinearRegression):
    def __init__(self, share=1.0):
        super().__init__()
        self.share = share

    def predict(self, X):
        return self.share * super().predict(X)


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("scoring", SQUARED, ids=["named", "made", "opaque"])
def test_a_tolerance_that_swallows_everything_is_tightened(regression, scoring, cv):
    X, y = regression[0], regression[1] * 0.02
    selector = FCFTModelSelector(SGDRegressor(), GRID, scoring=scoring, cv=cv, random_state=0)
    selector.set_params(epsilon=0.01)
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
    noise = np.random.default_rng(0).normal(size=300)
    X, y = regression[0], (regression[1] + noise + 9) * 1e5
    selector = FCFTModelSelector(Ridge(), GRID, scoring=scoring, epsilon="auto")
    with warnings.catch_warnings(action="error"):
        assert selector.fit(X, y, X_val=X, y_val=y).epsilon_ == pytest.approx(expected(y))
    assert selector.guarantee_.notes == ()


@pytest.mark.parametrize("scoring", SQUARED, ids=["named", "made", "opaque"])
def test_auto_is_at_most_three_percent_of_the_best_loss(scoring):
    X, y = make_regression(300, 8, noise=10, random_state=0)
    # At 1% of the variance of y, all of these would be within ε of the best.
    models = [ShrunkLine(share) for share in (0.97, 0.98, 0.99, 1.0)]
    grid = {"regressor": models}
    pipeline = Pipeline([("regressor", models[0])])
    search = FCFTGridSearchCV(pipeline, grid, scoring=scoring).fit(X, y)
    best = -GridSearchCV(pipeline, grid, scoring=scoring).fit(X, y).best_score_
    assert 0.029 * best < search.epsilon_ <= 0.03 * best * (1 + 1e-9)
    assert -search.best_score_ <= 1.03 * best
    assert (search.guarantee_.met, search.guarantee_.notes) == (True, ())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("estimator", [Ridge(), Lasso(), SGDRegressor()], ids=str)
def test_auto_can_be_met_where_the_best_loss_is_rounding_error(estimator):
    X, y = make_regression(300, 8, random_state=0)
    selector = FCFTModelSelector(
        estimator, {"alpha": [1e-12, 1e-6, 1]}, scoring=SQUARED[0], epsilon="auto", random_state=0
    )
    assert selector.fit(X, y).guarantee_.met
    assert 0 < selector.epsilon_ < 1e-6 * y.var()


def test_a_tolerance_that_is_far_too_fine_suggests_auto(regression):
    selector = FCFTModelSelector(Ridge(), GRID, scoring=SQUARED[0], epsilon=0.01, random_state=0)
    guarantee = selector.fit(regression[0], regression[1] * 1e5).guarantee_
    assert guarantee.n_validation_samples_needed is None
    assert "set epsilon='auto'" in str(guarantee)
