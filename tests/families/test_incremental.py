"""Training in epochs must give the model that `fit` gives, or not be used."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.naive_bayes import MultinomialNB
from sklearn.neural_network import MLPRegressor

from sk_fcft import FCFTModelSelector
from tests.support.fakes import logistic

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


class Subclass(SGDClassifier):
    pass


def trained(estimator, X, y, solver="auto", **params):
    selector = FCFTModelSelector([estimator], solver=solver, error_score="raise")
    selector.fit(X, y, X_val=X, y_val=y, **params)
    return selector.best_estimator_, selector.pruning_history_["solver"].iloc[-1]


@pytest.mark.parametrize(
    "estimator",
    [
        MLPRegressor(hidden_layer_sizes=(8,), solver="lbfgs", max_iter=20),
        MultinomialNB(),
    ],
    ids=repr,
)
def test_what_epochs_would_change_is_fitted_once(estimator, multiclass):
    X, y = np.abs(multiclass[0]), multiclass[1]
    if "random_state" in estimator.get_params():
        estimator = clone(estimator).set_params(random_state=0)
    model, solver = trained(estimator, X, y)
    assert solver == "fit"
    np.testing.assert_array_equal(model.predict(X), clone(estimator).fit(X, y).predict(X))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    "estimator",
    [
        logistic(alpha=1e-2),
        logistic(alpha=1e-2, class_weight="balanced"),
        SGDClassifier(learning_rate="constant", eta0=1e-3),
        SGDClassifier(learning_rate="invscaling", eta0=0.1, power_t=0.3, tol=None, max_iter=15),
        SGDRegressor(),
        SGDRegressor(loss="huber", eta0=0.02),
        Subclass(alpha=1e-2),
        Perceptron(),
        *(
            [linear_model.PassiveAggressiveClassifier]
            if hasattr(linear_model, "PassiveAggressiveClassifier")
            else []
        ),
    ],
    ids=repr,
)
def test_sgd_with_its_own_optimiser_is_its_own_fit(estimator, container, multiclass):
    estimator = estimator(C=0.01) if isinstance(estimator, type) else estimator
    X, y, seeded = (
        container(multiclass[0]),
        multiclass[1],
        clone(estimator).set_params(random_state=0),
    )
    model, solver = trained(seeded, X, y, solver="partial_fit")
    assert solver == ("sgd" if type(seeded) in (SGDClassifier, SGDRegressor, Perceptron) else "fit")
    np.testing.assert_array_equal(model.coef_, seeded.fit(X, y).coef_)


@pytest.mark.parametrize(
    ("candidates", "solvers"),
    [
        ([SGDClassifier(max_iter=5), SGDClassifier(max_iter=5, alpha=1)], ["batched"] * 2),
        ([SGDClassifier(max_iter=5), SGDClassifier(max_iter=9)], ["sgd"] * 2),
        ([SGDClassifier(tol=1e-2), SGDClassifier()], ["sgd"] * 2),
        ([SGDClassifier(random_state=1), SGDClassifier(random_state=2)], ["sgd"] * 2),
        ([SGDClassifier(eta0=0.5), SGDClassifier()], ["sgd", "batched"]),
        ([SGDClassifier("perceptron"), Subclass()], ["sgd", "fit"]),
    ],
)
def test_the_optimiser_is_kept_where_it_is_being_chosen(candidates, solvers, binary):
    selector = FCFTModelSelector(candidates, solver="batched", random_state=0)
    history = selector.fit(*binary).pruning_history_
    assert history.groupby("candidate")["solver"].first().tolist() == solvers
