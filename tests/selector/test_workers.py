"""The result does not depend on where the candidates train."""

import os
import threading
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.neural_network import MLPClassifier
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


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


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
    with joblib.parallel_config(backend="dask"):
        assert outcome(*multiclass, scoring=scorer(np.inf)) == expected
        assert set(calls.read_text().split()) == {type(each).__name__ for each in CANDIDATES}
        assert len(sent) == 2  # The rows for the estimators' own methods, and the batch.
        calls.unlink()
        assert outcome(*multiclass, scoring=scorer(25)) == expected
        assert calls.with_name("dead").exists()
    client.wait_for_workers(2, timeout=60)  # Closing while a worker restarts trips Dask itself.
