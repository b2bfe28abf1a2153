"""Ridge, Lasso and ElasticNet on small data get the scores of their own fit, converged or not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sk_fcft import FCFTGridSearchCV
from tests.support.fakes import record_calls, whole_table

ALPHAS = {"alpha": [1e-3, 0.1, 30]}
TABLES = {
    "tall": lambda X, y: (X * np.arange(1, 9) + 50, y),
    "wide": lambda X, y: (PolynomialFeatures().fit_transform(X[:45]), y[:45]),
    "duplicate columns": lambda X, y: (np.hstack([X, X[:, :3]]), y),
    "frames": lambda X, y: (pd.DataFrame(X), pd.DataFrame(y)),
    "integers": lambda X, y: ((9 * X).astype(int), (9 * y).astype(int)),
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("estimator", [Ridge(), Lasso(), ElasticNet(l1_ratio=0.2)], ids=str)
def test_the_table_is_grid_searchs(regression, estimator, name):
    grid, (X, y) = {**ALPHAS, "fit_intercept": [True, False]}, TABLES[name](*regression)
    assert whole_table(estimator, grid, X, y, 1e-8, cv=2, return_train_score=True) == {"shared"}


def test_a_fit_that_stops_short_ends_at_the_same_point_and_warns(regression):
    X, y = regression
    X = X + 5 * X[:, :1]
    with warnings.catch_warnings(action="ignore"):
        assert whole_table(Lasso(max_iter=3), ALPHAS, X, y, 1e-9) == {"shared"}
    with pytest.warns(ConvergenceWarning):
        FCFTGridSearchCV(Lasso(max_iter=3), ALPHAS, refit=False).fit(X, y)


def test_cheap_solutions_fill_the_table_without_a_fit_each(regression, monkeypatch):
    fits = record_calls(monkeypatch, Ridge)
    search = FCFTGridSearchCV(Ridge(), {"alpha": np.logspace(-2, 6, 30)}).fit(*regression)
    assert search.cv_results_["n_splits_run"].tolist() == [5] * 30
    assert len(fits) == 2  # One checks the parameters, and one is the refit.


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_costly_solutions_are_still_raced(regression):
    model = make_pipeline(PolynomialFeatures(3), Lasso(tol=1e-12, max_iter=300))
    search = FCFTGridSearchCV(model, {"lasso__alpha": [1e-5, 0.05, 9]}).fit(*regression)
    assert search.cv_results_["n_splits_run"][0] < 5
    assert search.cv_results_["n_splits_run"][1:].tolist() == [5, 5]


@pytest.mark.parametrize("change", [np.float32, "two targets"], ids=str)
def test_other_data_are_left_to_the_own_fit(regression, change):
    X, y = regression
    X, y = (X, np.column_stack([y, -y])) if change == "two targets" else (X.astype(change), y)
    assert whole_table(Ridge(), ALPHAS, X, y) == {"fit"}
