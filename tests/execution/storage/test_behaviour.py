"""Stored trials that involve the user's code are reused only if that code still repeats them."""

import os
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge, SGDRegressor
from sklearn.metrics import make_scorer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._execution.storage import digest
from tests.stream.plain import in_blocks, streaming
from tests.support.fakes import record_calls

pytestmark = pytest.mark.filterwarnings("error:A stored trial", "error:.*cannot be identified")
POWER = 1


def by_eval(frame):
    return frame.eval("b = b ** @POWER")


def by_environment(X):
    return np.asarray(X) ** int(os.getenv("POWER"))


def by_attrs(frame):
    return frame ** frame.attrs["power"]


def error_by_environment(y, predicted):
    return -np.mean(np.abs(y - predicted) ** int(os.getenv("POWER")))


class Unrepeatable(RegressorMixin, BaseEstimator):
    def __init__(self, share=1.0):
        self.share = share

    def fit(self, X, y):
        self.line_ = LinearRegression().fit(by_environment(X), y)
        self.offset_ = np.random.default_rng().uniform(-1e-3, 1e-3, 1000)
        return self

    def predict(self, X):
        return self.share * self.line_.predict(by_environment(X)) + self.offset_[: len(X)]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    return X, X["b"] ** 2 + rng.normal(0, 0.3, 400)


@pytest.fixture
def set_power(monkeypatch):
    def set_to(power):
        monkeypatch.setenv("POWER", str(power))
        monkeypatch.setitem(globals(), "POWER", power)

    set_to(1)
    return set_to


def after(function, model):
    return Pipeline([("step", FunctionTransformer(function)), ("model", model)])


def scores(search, data):
    return search.fit(*data).cv_results_["mean_test_score"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "grid", "scoring"),
    [
        (after(by_eval, Ridge()), {"model__alpha": [1, 1e9]}, None),
        (after(by_environment, SGDRegressor()), {"model__alpha": [1e-3, 1]}, None),
        (after(by_eval, RandomForestRegressor(32)), {"model__max_depth": [1, 2]}, None),
        (DecisionTreeRegressor(), {"max_depth": [1, 3]}, make_scorer(error_by_environment)),
    ],
    ids=["eval", "solved together", "grown in steps", "a scorer"],
)
def test_what_no_key_can_see_is_noticed(data, tmp_path, set_power, estimator, grid, scoring):
    fresh = FCFTModelSelector(estimator, grid, scoring=scoring, cv=3, random_state=0)
    stored = clone(fresh).set_params(storage=tmp_path / "trials.db")
    first = scores(stored, data)
    set_power(2)
    with pytest.warns(UserWarning, match="A stored trial gave another result.*by_e"):
        second = scores(stored, data)
    np.testing.assert_allclose(second, scores(fresh, data))
    assert abs(first - second).max() > 0.01
    for power, expected in [(2, second), (1, first)]:
        set_power(power)
        np.testing.assert_allclose(scores(stored, data), expected)
        assert "read from the storage" in " ".join(stored.summary().split())


def test_one_fit_is_repeated_and_other_candidates_keep_their_trials(
    data, tmp_path, set_power, monkeypatch
):
    grid = {"step": [FunctionTransformer(by_eval), "passthrough"], "model__max_depth": [1, 2, 3]}
    search = FCFTGridSearchCV(after(None, DecisionTreeRegressor()), grid, epsilon=0, refit=False)
    search.set_params(storage=tmp_path / "trials.db", cv=3).fit(*data)
    fits = record_calls(monkeypatch, DecisionTreeRegressor)
    search.fit(*data)
    assert len(fits) == 1
    set_power(2)
    with pytest.warns(UserWarning, match="A stored trial"):
        search.fit(*data)
    assert "9 were read from the storage" in " ".join(search.summary().split())


def test_trials_from_before_and_after_a_change_are_not_mixed(data, tmp_path, set_power):
    search = FCFTGridSearchCV(
        after(by_eval, Ridge()), {}, storage=tmp_path / "trials.db", epsilon=0
    )
    search.set_params(param_grid={"model__alpha": [1]}).fit(*data)
    set_power(2)
    search.set_params(param_grid={"model__alpha": [2]}).fit(*data)
    with pytest.warns(UserWarning, match="A stored trial"):
        assert scores(search.set_params(param_grid={"model__alpha": [2, 1]}), data).min() > 0.9


def test_a_model_that_is_not_repeatable_resumes_until_it_changes(data, tmp_path, set_power):
    search = FCFTGridSearchCV(Unrepeatable(), {"share": [0.5, 1]}, storage=tmp_path / "trials.db")
    first = scores(search, data)
    np.testing.assert_array_equal(scores(search, data), first)
    set_power(2)
    with pytest.warns(UserWarning, match="A stored trial"):
        assert search.fit(*data).best_score_ > 0.9


class Locking(Ridge):
    def fit(self, X, y):
        self.lock_ = threading.Lock()
        return super().fit(X, y)


@pytest.mark.slow
def test_a_model_that_cannot_be_pickled_is_repeated_on_a_worker(data, tmp_path):
    search = FCFTGridSearchCV(Locking(), {"alpha": [1, 1e6]}, n_jobs=2, refit=False)
    first = search.set_params(storage=tmp_path / "trials.db").fit(*data).best_score_
    assert search.fit(*data).best_score_ == first
    assert search._n_reused > 0


@pytest.mark.slow
def test_a_streamed_search_repeats_a_batch(data, tmp_path, set_power):
    blocks = in_blocks(data[0].to_numpy(), data[1].to_numpy(), n_blocks=4)
    fresh = streaming([after(by_environment, SGDRegressor())])
    stored = clone(fresh).set_params(storage=tmp_path / "trials.db")
    first = stored.fit(*blocks).best_score_
    assert stored.fit(*blocks).best_score_ == first
    set_power(2)
    with pytest.warns(UserWarning, match="A stored trial"):
        assert stored.fit(*blocks).best_score_ == fresh.fit(*blocks).best_score_ > first


def test_the_attrs_of_a_frame_are_part_of_the_key(data, tmp_path):
    search = FCFTGridSearchCV(after(by_attrs, Ridge()), {}, storage=tmp_path / "trials.db")
    data[0].attrs["power"] = 1
    assert search.fit(*data).best_score_ < 0.1
    data[0].attrs["power"] = 2
    with warnings.catch_warnings(action="error"):
        assert search.fit(*data).best_score_ > 0.9


@pytest.mark.parametrize("as_value", [np.array, list])
def test_a_large_dict_is_read_in_one_pass_and_only_once(monkeypatch, as_value):
    def vectors(last):
        return {f"word {n}": as_value([1.0, last if n == 4999 else n]) for n in range(5000)}

    hashes = record_calls(monkeypatch, digest, "_hash")
    passes = record_calls(monkeypatch, digest, "_flat_parts")
    digester, shared = digest.Digester(), vectors(0.0)
    keys = [digester(FunctionTransformer(kw_args=each)) for each in (shared, shared, vectors(0.0))]
    assert len(set(keys)) == 1
    assert (sum(len(each) == 5000 for each in passes), len(hashes) < 500) == (2, True)
    assert digester(FunctionTransformer(kw_args=vectors(1e-12))) != keys[0]


def test_sqlites_name_for_memory_makes_no_file(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FCFTGridSearchCV(Ridge(), {"alpha": [1, 2]}, storage=":memory:").fit(*data)
    assert list(tmp_path.iterdir()) == []
