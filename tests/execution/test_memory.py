"""Work is set up when it is needed, and not kept."""

import gc
import time
import weakref

import joblib
import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.datasets import make_classification
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor, NearestCentroid
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

from sk_fcft import FCFTModelSelector, GuaranteeWarning
from sk_fcft._data import memory
from tests.support.fakes import logistic, peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(autouse=True)
def _no_allowance_for_small_data(monkeypatch):
    monkeypatch.setattr(memory, "_LEAST_BUDGET", 0)


@pytest.mark.slow
@pytest.mark.parametrize("optimization", ["asymptotic", "exact"])
@pytest.mark.parametrize(
    ("estimator", "grid", "cv"),
    [
        (
            make_pipeline(SelectKBest(), GaussianNB()),
            {"selectkbest__k": range(20, 101, 20), "gaussiannb__var_smoothing": [1e-9, 1]},
            3,
        ),
        (make_pipeline(SelectKBest(), logistic(tol=1)), {"selectkbest__k": range(60, 101, 10)}, 3),
        (NearestCentroid(), {"shrink_threshold": [0.1, 0.2]}, 10),
    ],
    ids=["shared prefixes", "batches", "plain folds"],
)
def test_the_peak_is_within_twice_grid_searchs(estimator, grid, cv, optimization):
    X, y = make_classification(12_000, 100, random_state=0)
    ours = FCFTModelSelector(estimator, grid, cv=cv, optimization=optimization)
    theirs = GridSearchCV(estimator, grid, cv=cv)
    assert peak_bytes(lambda: ours.fit(X, y)) < 2 * peak_bytes(lambda: theirs.fit(X, y))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (KNeighborsRegressor(), {"n_neighbors": [1, 5, 25], "weights": ["uniform", "distance"]}),
        (DecisionTreeRegressor(max_features=1), {"max_depth": [1, 2, 3]}),
        (ExtraTreesRegressor(32, max_features=1), {"max_depth": [1, 2, 3]}),
        (Ridge(), {"alpha": [1, 10, 100]}),
    ],
    ids=["neighbours", "trees", "forests", "paths"],
)
def test_so_is_that_of_shared_work(estimator, grid):
    X, y = make_classification(3000, 400, random_state=0)
    y = y[:, np.newaxis] if isinstance(estimator, Ridge) else y
    ours, theirs = (kind(estimator, grid, cv=3) for kind in (FCFTModelSelector, GridSearchCV))
    assert peak_bytes(lambda: ours.fit(X, y)) < 2 * peak_bytes(lambda: theirs.fit(X, y))


def test_prefixes_count_against_max_time(binary):
    fitted = []

    def slow(X, tag):
        fitted.append(tag)
        time.sleep(0.1)
        return X

    grid = {"functiontransformer__kw_args": [{"tag": tag} for tag in range(30)]}
    pipeline = make_pipeline(FunctionTransformer(slow), logistic())
    with pytest.warns(GuaranteeWarning, match="max_time"):
        FCFTModelSelector(pipeline, grid, cv=5, max_time=0.3).fit(*binary)
    assert 1 <= len(set(fitted)) <= 3


class Fickle(TransformerMixin, BaseEstimator):
    """Draws a new rotation at every fit, from a generator that no seed reaches."""

    def fit(self, X, y=None):
        self.axes_ = np.linalg.qr(np.random.default_rng().normal(size=(X.shape[1],) * 2))[0]
        return self

    def transform(self, X):
        return X @ self.axes_


def test_a_model_is_never_resumed_on_other_features(binary, monkeypatch):
    monkeypatch.setattr(memory.Cache, "get", lambda self, key: None)
    network = MLPClassifier((20,), learning_rate_init=0.02, max_iter=60)
    selector = FCFTModelSelector([make_pipeline(Fickle(), network)], refit=False).fit(*binary)
    assert selector.pruning_history_["solver"].iloc[-1] == "fit"
    assert selector.score(*binary) > 0.85


@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (SVC(), {"C": [1, 2]}),
        (RandomForestClassifier(32), {"max_depth": [1, 2]}),
        (make_pipeline(StandardScaler(), logistic()), {"sgdclassifier__alpha": [0.1, 1]}),
    ],
    ids=["kernel", "forest", "linear"],
)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_nothing_holds_the_data_after_fit(binary, tmp_path, estimator, grid, n_jobs):
    selector = FCFTModelSelector(estimator, grid, n_jobs=n_jobs, storage=tmp_path / "trials.db")
    X = binary[0].copy()
    reference = weakref.ref(X)
    gc.disable()
    try:
        with joblib.parallel_config(backend="threading"):
            selector.fit(X, binary[1])
        del X
        assert reference() is None
    finally:
        gc.enable()
