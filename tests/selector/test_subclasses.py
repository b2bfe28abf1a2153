"""Subclasses of the drop-in classes, and estimators that bend scikit-learn's conventions."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.selector.random_searches import Derived, Forwarding


class Refining:
    def _run_search(self, evaluate_candidates):
        results = evaluate_candidates([{"max_depth": depth} for depth in (1, 4)])
        best = results["params"][results["mean_test_score"].argmax()]["max_depth"]
        evaluate_candidates([{"max_depth": best + 1}], more_results={})


class Ours(Refining, FCFTGridSearchCV):
    pass


class Theirs(Refining, GridSearchCV):
    pass


def test_a_subclass_chooses_the_candidates_in_run_search(regression):
    tree = DecisionTreeRegressor(random_state=0)
    ours, theirs = (kind(tree, {"max_depth": [9]}).fit(*regression) for kind in (Ours, Theirs))
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    assert (ours.best_score_, len(ours.pruning_history_)) == (theirs.best_score_, 3)
    assert (ours.guarantee_.met, ours.guarantee_.basis) == (True, "proved")
    assert "overrides _run_search" in " ".join(pickle.loads(pickle.dumps(ours)).summary().split())
    with pytest.warns(UserWarning, match="ignores max_time"):
        ours.set_params(max_time=100).fit(*regression)


@pytest.mark.parametrize("kind", [FCFTGridSearchCV, FCFTModelSelector])
@pytest.mark.parametrize("place", ["alone", "last", "first"])
@pytest.mark.parametrize("model", [Forwarding(), Derived()], ids=["forwards", "derives"])
def test_the_object_that_set_params_was_called_on_is_the_one_fitted(regression, kind, place, model):
    steps = {
        "last": [("scale", StandardScaler()), ("own", model)],
        "first": [("own", model), ("tree", DecisionTreeRegressor(random_state=0))],
    }
    estimator = model if place == "alone" else Pipeline(steps[place])
    grid = {"own__" * (place != "alone") + "max_depth": [1, 3, 6]}
    if place == "first":
        grid["tree__max_depth"] = [2, 4]
    theirs = GridSearchCV(estimator, grid, cv=3).fit(*regression)
    ours = kind(estimator, grid, cv=3, epsilon=0).fit(*regression)
    scores = ours.cv_results_["mean_test_score"]
    np.testing.assert_allclose(scores, theirs.cv_results_["mean_test_score"])
    np.testing.assert_allclose(ours.predict(regression[0]), theirs.predict(regression[0]))
