"""A `score` method of the user's own counts as accuracy or R² only where it agrees with that."""

import numpy as np
import pytest
from sklearn.datasets import make_regression
from sklearn.linear_model import Ridge
from sklearn.metrics import accuracy_score, balanced_accuracy_score, r2_score
from sklearn.model_selection import GridSearchCV

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._scoring.probes import agrees_on_predictions
from tests.support.fakes import Staged, epochs_of, rising, scripted_data


@pytest.mark.parametrize(
    ("score", "name", "agrees"),
    [
        (lambda self, X, y: np.mean(self.predict(X) == y), "accuracy", True),
        (lambda self, X, y: r2_score(y, self.predict(X)), "r2", True),
        (lambda self, X, y: max(r2_score(y, self.predict(X)), 0), "r2", False),
        (lambda self, X, y: r2_score(self.predict(X), y), "r2", False),
        (lambda self, X, y: balanced_accuracy_score(y, self.predict(X)), "accuracy", False),
        (lambda self, X, y: accuracy_score(y, self.predict(X)) - 0 * self.size, "accuracy", False),
        (
            lambda self, X, y: accuracy_score(y, self.predict(X), sample_weight=X[:, 0]),
            "accuracy",
            False,
        ),
    ],
)
def test_only_a_metric_of_the_predictions_agrees(score, name, agrees):
    assert agrees_on_predictions(score, name, is_weighted=False) == agrees


class Counting(Staged):
    def score(self, X, y):
        return float(np.mean(self.predict(X) == y))


def test_fits_are_stopped_by_a_score_that_agrees():
    candidates = [Counting(rising(0.97), "good"), Counting(rising(0.85), "poor")]
    selector = FCFTModelSelector(candidates, random_state=0).fit(*scripted_data())
    assert selector.best_index_ == 0
    assert max(epochs_of("poor")) < 64


class ByWeights(Ridge):
    def score(self, X, y):
        return r2_score(y, X @ self.coef_ + self.intercept_)


class Penalised(Ridge):
    def score(self, X, y):
        return r2_score(y, self.predict(X)) + self.alpha / 100


@pytest.mark.parametrize("kind", [ByWeights, Penalised])
def test_a_score_that_reads_the_model_is_always_called(kind):
    X, y = make_regression(500, 5, noise=30, random_state=0)
    grid = {"alpha": [0.0, 300, 1000, 3000]}
    ours, theirs = (search(kind(), grid).fit(X, y) for search in (FCFTGridSearchCV, GridSearchCV))
    assert (ours.best_index_, ours.best_score_) == (theirs.best_index_, theirs.best_score_)
    # Where it is seen to be R², its noise is known by row, and the search is that of R².
    by_name = FCFTGridSearchCV(kind(), grid, scoring="r2").fit(X, y)
    tolerances = [search.guarantee_.generalization_epsilon for search in (ours, by_name)]
    counts = [search.cv_results_["n_splits_run"].tolist() for search in (ours, by_name)]
    assert (counts[0] == counts[1] and np.isclose(*tolerances)) == (kind is ByWeights)
