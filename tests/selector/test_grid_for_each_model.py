"""A list can give each model a grid of its own."""

import pytest
from scipy.stats import uniform
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier, SGDClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB

from sk_fcft import FCFTModelSelector

GRID = {"alpha": [0.01, 100.0]}
MODELS = [
    ("sgd", SGDClassifier(random_state=0), GRID),
    ("ridge", RidgeClassifier(), [GRID, {}]),
    ("bayes", GaussianNB()),
]


def test_each_point_has_the_score_of_its_own_grid_search(binary):
    selector = FCFTModelSelector(MODELS, cv=3, epsilon=0).fit(*binary)
    expected = [
        score
        for _, estimator, *grid in MODELS
        for score in GridSearchCV(estimator, *grid or [{}], cv=3)
        .fit(*binary)
        .cv_results_["mean_test_score"]
    ]
    table = selector.cv_results_
    assert table["mean_test_score"].tolist() == pytest.approx(expected)
    assert table["name"].tolist() == [
        *("sgd(alpha=0.01)", "sgd(alpha=100)", "ridge(alpha=0.01)", "ridge(alpha=100)"),
        *("ridge", "bayes"),
    ]
    assert table["params"][:5] == [{"alpha": 0.01}, {"alpha": 100}] * 2 + [{}]


def test_its_models_are_parameters_and_keep_their_grids():
    selector = clone(FCFTModelSelector(MODELS))
    selector.set_params(ridge=SGDClassifier("log_loss"), sgd__max_iter=7)
    assert selector.estimators[1][2] == [GRID, {}]
    assert selector.get_params()["sgd__max_iter"] == 7
    assert hasattr(
        FCFTModelSelector([("a", SGDClassifier(), {"loss": ["log_loss"]})]), "predict_proba"
    )


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"gamma": [1]}, "(?s)Invalid parameter 'gamma'.*grid of 'sgd'"),
        ({"alpha": 1}, "(?s)needs to be a list.*grid of 'sgd'"),
        ({"alpha": uniform()}, "has a distribution"),
        ([], "The grid of 'sgd' has no points"),
    ],
)
def test_a_bad_grid_is_named(grid, message, binary):
    with pytest.raises((TypeError, ValueError), match=message):
        FCFTModelSelector([("sgd", SGDClassifier(), grid), GaussianNB()]).fit(*binary)
