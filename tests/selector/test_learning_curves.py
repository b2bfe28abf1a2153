"""The lower level as users see it, against fits of the same length."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, SGDRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, PruningDisplay
from tests.support.fakes import logistic

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class Subclass(MLPClassifier):
    pass


@pytest.mark.parametrize(
    ("estimator", "problem"),
    [
        (logistic(tol=None), "multiclass"),
        (SGDRegressor(tol=None), "regression"),
        (MLPClassifier((5,)), "binary"),
        (MLPRegressor(hidden_layer_sizes=(5,)), "regression"),
    ],
    ids=repr,
)
def test_each_point_is_that_of_a_fit_of_so_many_epochs(request, estimator, problem):
    X, y = request.getfixturevalue(problem)
    estimator = clone(estimator).set_params(max_iter=12, random_state=0)
    selector = FCFTModelSelector([estimator]).fit(X[50:], y[50:], X_val=X[:50], y_val=y[:50])
    curves = selector.learning_curves_
    assert list(curves) == ["candidate", "split", "n_iter", "train_loss", "score"]
    assert {1, 2, 4, 8, 12} <= set(curves["n_iter"])
    for point in curves.itertuples():
        own = clone(estimator).set_params(max_iter=point.n_iter).fit(X[50:], y[50:])
        assert point.score == pytest.approx(own.score(X[:50], y[:50]))
        assert point.train_loss == pytest.approx(getattr(own, "loss_", point.train_loss))
    history = selector.pruning_history_
    last = history.iloc[-1]
    assert (last["n_iter"], last["train_loss"]) == (12, curves["train_loss"].iloc[-1])
    assert history["n_train_samples"].sum() == 12 * (len(y) - 50)


def test_an_own_fit_counts_its_epochs_and_other_models_have_none(binary):
    X, y = binary
    network = Subclass((5,), max_iter=7, random_state=0)
    linear = logistic(verbose=1, random_state=0)
    candidates = [make_pipeline("passthrough", network), linear, LogisticRegression()]
    selector = FCFTModelSelector(candidates, epsilon=0).fit(X, y, X_val=X, y_val=y)
    history = selector.pruning_history_
    n_epochs = linear.fit(X, y).n_iter_
    np.testing.assert_array_equal(history["n_iter"], [7, n_epochs, np.nan])
    np.testing.assert_array_equal(history["train_loss"], [network.fit(X, y).loss_, np.nan, np.nan])
    assert history["n_train_samples"].tolist() == [7 * 400, n_epochs * 400, 400]
    assert selector.learning_curves_["candidate"].tolist() == [0, 1]


def test_over_several_splits_the_history_has_the_means(binary):
    search = FCFTGridSearchCV(logistic(), {"alpha": [0.01, 0.1]}, cv=3, epsilon=0).fit(*binary)
    ends = search.learning_curves_.drop_duplicates(["candidate", "split"], keep="last")
    means = ends.groupby("candidate")[["n_iter", "train_loss", "score"]].mean()
    assert len(ends) == 6
    np.testing.assert_allclose(search.pruning_history_[list(means)], means)


def test_the_display_draws_training_loss_beside_validation_score(binary):
    candidates = [logistic(alpha=alpha) for alpha in np.logspace(-4, 1, 9)]
    selector = FCFTModelSelector([*candidates, DecisionTreeClassifier()], cv=2).fit(*binary)
    axes = PruningDisplay.from_estimator(selector, ax=Figure().subplots(1, 2), kind="curves").ax_
    first = selector.learning_curves_.query("split == 0").groupby("candidate")
    for ax, column in zip(axes, ["train_loss", "score"], strict=True):
        drawn = {tuple(line.get_ydata()) for line in ax.lines} - {()}
        assert drawn == {tuple(own[column]) for _, own in first}


def test_it_refuses_a_search_without_training_losses(binary):
    selector = FCFTModelSelector([DecisionTreeClassifier()]).fit(*binary)
    assert selector.learning_curves_.empty
    with pytest.raises(ValueError, match="needs a search with training losses"):
        PruningDisplay.from_estimator(selector, kind="curves")
