"""A large grid, limit or parameter costs no more than the work that it calls for."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.stats import uniform
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from xgboost import XGBClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV
from tests.support.fakes import record_calls, whole_table

HUGE = {"alpha": range(1, 1001), "max_iter": range(1, 1001), "tol": range(1000)}
BEYOND_INT64 = HUGE | {"random_state": range(2**31), "n_iter_no_change": range(1, 2**31)}


@pytest.mark.parametrize(
    "search",
    [
        FCFTModelSelector(SGDClassifier(), HUGE),
        FCFTModelSelector([("sgd", SGDClassifier(), BEYOND_INT64), GaussianNB()]),
        FCFTGridSearchCV(SGDClassifier(), HUGE),
        FCFTGridSearchCV(SGDClassifier(), BEYOND_INT64),
        FCFTRandomizedSearchCV(SGDClassifier(), {"alpha": uniform()}, n_iter=10**9),
    ],
    ids=["grid", "list", "drop-in", "beyond int64", "draws"],
)
def test_too_many_candidates_are_refused_before_any_is_built(search, binary, monkeypatch):
    built = record_calls(monkeypatch, SGDClassifier, "set_params")
    with pytest.raises(ValueError, match=r"candidates, and a search takes at most 1,000,000"):
        search.fit(*binary)
    assert not built


def test_an_unfitted_selector_looks_at_a_few_points_of_a_huge_grid(monkeypatch):
    built = record_calls(monkeypatch, SGDClassifier, "set_params")
    losses = ["hinge", "log_loss", "perceptron"]
    selector = FCFTModelSelector(SGDClassifier(), HUGE | {"loss": losses})
    assert "Candidates: 3,000,000,000" in selector._repr_html_()
    assert hasattr(selector, "predict_proba")
    assert not hasattr(selector, "transform")
    assert len(built) <= 200


def test_a_limit_on_the_rounds_that_is_never_reached_costs_nothing(binary):
    # A walk over so many rounds would not end.
    X, y = binary
    booster = XGBClassifier(n_estimators=10**15, early_stopping_rounds=2, n_jobs=1)
    params = {"eval_set": [(X[:50], 1 - y[:50])], "verbose": False}
    assert whole_table(booster, {"max_depth": [1, 2]}, X, y, fit_params=params) == {"boosting"}
    booster = HistGradientBoostingClassifier(early_stopping=True, random_state=0)
    assert whole_table(booster, {"max_iter": [5, 10**15]}, X, y) == {"shared"}


class Table(dict):
    copies: ClassVar[list] = []

    def __deepcopy__(self, memo):
        Table.copies.append(1)
        return Table(self)


class Embedding(TransformerMixin, BaseEstimator):
    def __init__(self, vectors=None):
        self.vectors = vectors

    def fit(self, X, y=None):
        self.scale_ = self.vectors[0][0]
        return self

    def transform(self, X):
        return X * self.scale_


class Own(GaussianNB):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("model", [GaussianNB(), Own()], ids=["scikit-learn's", "own"])
def test_a_large_parameter_of_a_shared_step_is_not_copied_for_each_candidate(
    model, binary, tmp_path
):
    vectors = Table({word: np.full(100, 2.0) for word in range(500)})
    pipeline = Pipeline([("embed", Embedding(vectors)), ("model", model)])
    counts = []
    for n_candidates in (2, 30):
        Table.copies.clear()
        grid = {"model__var_smoothing": np.logspace(-9, 1, n_candidates)}
        storage = tmp_path / f"{n_candidates}.db"
        search = FCFTGridSearchCV(pipeline, grid, cv=2, storage=storage).fit(*binary)
        counts.append(len(Table.copies))
    assert counts[1] == counts[0]
    assert search.best_estimator_["embed"].vectors is not vectors
    assert whole_table(pipeline, grid, *binary, return_train_score=True) == {"fit"}

    selector = FCFTModelSelector(pipeline, grid, refit=False).fit(
        *binary, X_val=binary[0], y_val=binary[1]
    )
    own = clone(pipeline).set_params(**selector.best_params_).fit(*binary)
    np.testing.assert_array_equal(selector.predict_proba(binary[0]), own.predict_proba(binary[0]))
