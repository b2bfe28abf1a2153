"""The result does not depend on where the candidates train."""

import os
import threading
import traceback
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import SGDClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_info

from sk_fcft import FCFTModelSelector
from tests.fakes import logistic

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
CANDIDATES = [
    *(MLPClassifier((size,), max_iter=30, learning_rate_init=0.01) for size in (2, 8, 16)),
    RandomForestClassifier(3, max_depth=2),
    logistic(),
    logistic(alpha=1),
]


def outcome(X, y, candidates=CANDIDATES, **settings):
    selector = FCFTModelSelector(candidates, random_state=0, error_score="raise", **settings).fit(
        X, y
    )
    history = selector.pruning_history_.round(9)
    return history[["stage", "candidate", "score", "status", "n_train_samples"]].to_numpy().tolist()


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_unseeded_candidates_give_the_same_result_at_any_n_jobs(multiclass, backend):
    with joblib.parallel_config(backend=backend):
        assert outcome(*multiclass, n_jobs=2) == outcome(*multiclass, n_jobs=1)


def test_coefficients_over_a_megabyte_on_process_workers():
    X, y = make_classification(20, 140_000, random_state=0)
    candidates = [
        SGDClassifier(learning_rate="constant", eta0=eta, max_iter=9, tol=None)
        for eta in (1e-3, 1e-2)
    ]
    settings = {"candidates": candidates, "scoring": "roc_auc"}
    assert outcome(X, y, n_jobs=2, **settings) == outcome(X, y, **settings)


def test_workers_share_the_cores(binary):
    def blas_threads(estimator, X, y):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    selector = FCFTModelSelector([RandomForestClassifier(1)] * 2, scoring=blas_threads, n_jobs=-1)
    assert selector.fit(*binary).best_score_ <= int(os.environ.get("OPENBLAS_NUM_THREADS", 1))


def test_a_dask_cluster_gets_the_data_once_and_survives_losing_a_worker(
    client, multiclass, tmp_path, monkeypatch
):
    scatter, sent, here = client.scatter, [], os.getpid()
    monkeypatch.setattr(
        client, "scatter", lambda data, **how: sent.append(data) or scatter(data, **how)
    )
    calls, home = tmp_path / "calls", threading.get_ident()

    def scorer(kill_at):
        def score(estimator, X, y):
            if (os.getpid(), threading.get_ident()) != (here, home):
                with Path(calls).open("a") as log:
                    print(type(estimator).__name__, file=log)
                    log.flush()
                if (
                    len(calls.read_text().split()) >= kill_at
                    and not calls.with_name("dead").exists()
                ):
                    calls.with_name("dead").touch()
                    os._exit(1)
            return estimator.score(X, y)

        return score

    expected = outcome(*multiclass, scoring=scorer(np.inf))
    over_splits = outcome(*multiclass, cv=3)
    with joblib.parallel_config(backend="dask"):
        assert outcome(*multiclass, scoring=scorer(np.inf)) == expected
        assert set(calls.read_text().split()) == {type(each).__name__ for each in CANDIDATES}
        assert outcome(*multiclass, cv=3) == over_splits
        assert len(sent) == 2  # Once for each search.
        calls.unlink()
        assert outcome(*multiclass, scoring=scorer(25)) == expected
        assert calls.with_name("dead").exists()
    client.wait_for_workers(2, timeout=60)  # Closing while a worker restarts trips Dask itself.


class NeedsFrames(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        self.columns_ = X.columns
        return self

    def transform(self, X):
        return np.asarray(X)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_every_task_has_the_callers_configuration(binary, backend):
    pipeline = make_pipeline(StandardScaler(), NeedsFrames(), DecisionTreeClassifier())
    grid = {"decisiontreeclassifier__max_depth": range(1, 12)}
    selector = FCFTModelSelector(
        pipeline, grid, cv=2, n_jobs=2, pre_dispatch=2, error_score="raise"
    )
    with config_context(transform_output="pandas"), joblib.parallel_config(backend=backend):
        assert selector.fit(*binary).best_score_ > 0.7


class PickyError(Exception):
    def __init__(self, code, place):
        super().__init__(f"code {code} at {place}")
        self.code = code


class Touchy(DecisionTreeClassifier):
    def fit(self, X, y, sample_weight=None, check_input=True):
        if self.max_depth == 1:
            raise PickyError(7, "the root")
        if self.max_depth == 2:
            warnings.warn("too shallow", DeprecationWarning, stacklevel=1)
        return super().fit(X, y)


def check_errors_and_warnings(X, y, **settings):
    selector = FCFTModelSelector(Touchy(), {"max_depth": [1, 2, 3]}, **settings)
    with pytest.warns(FitFailedWarning, match="(?s)2 of 3.*PickyError: code 7.*too shallow"):  # noqa: PT031
        warnings.filterwarnings("error", "too shallow")
        assert selector.fit(X, y).best_index_ == 2
    with pytest.raises(PickyError, match="code 7 at the root") as caught:
        selector.set_params(error_score="raise").fit(X, y)
    assert caught.value.code == 7
    assert 'raise PickyError(7, "the root")' in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_errors_and_warning_filters_cross_to_workers(binary, backend):
    with joblib.parallel_config(backend=backend):
        check_errors_and_warnings(*binary, n_jobs=2)


def test_errors_and_warning_filters_cross_to_a_cluster(client, binary):
    with joblib.parallel_config(backend="dask"):
        check_errors_and_warnings(*binary)


def note_the_process(X, folder, tag):
    (folder / str(os.getpid())).touch()
    return X


@pytest.mark.parametrize("last", [logistic(), DecisionTreeClassifier()], ids=repr)
def test_prefixes_are_fitted_on_the_workers(binary, tmp_path, last):
    pipeline = Pipeline([("first", FunctionTransformer(note_the_process)), ("last", last)])
    grid = {"first__kw_args": [{"folder": tmp_path, "tag": tag} for tag in range(4)]}
    FCFTModelSelector(pipeline, grid, n_jobs=2).fit(*binary)
    assert {int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}
