"""The result does not depend on where the candidates train."""

import itertools
import os
import pickle
import threading
import time
import traceback
import warnings
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import make_scorer
from sklearn.model_selection import StratifiedKFold
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_info

from sk_fcft import FCFTModelSelector
from sk_fcft._execution.executors.cluster import Cluster
from sk_fcft._execution.executors.pool import Pool
from sk_fcft._execution.goals import JobCall
from tests.support.fakes import logistic, too_hard_for_a_stump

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


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_unseeded_candidates_give_the_same_result_at_any_n_jobs(multiclass, backend):
    with joblib.parallel_config(backend=backend):
        assert outcome(*multiclass, n_jobs=2) == outcome(*multiclass, n_jobs=1)


@pytest.mark.slow
def test_a_checkpoint_that_arrives_memory_mapped_resumes_on_process_workers(monkeypatch):
    def recording(self, call):
        if isinstance(call, JobCall):
            sizes.append(len(pickle.dumps(call.job.checkpoints)))
        submit(self, call)

    X, y = make_classification(300, 250, random_state=0)
    # A step before the model sends the networks, which train in place, to the workers.
    model = make_pipeline(FunctionTransformer(), MLPClassifier(256, max_iter=40, random_state=0))
    candidates = [clone(model).set_params(mlpclassifier__alpha=a) for a in (1e-4, 2e-4, 3e-4)]
    settings = {"candidates": candidates, "scoring": "neg_log_loss"}
    sizes, submit, alone = [], Pool.submit, outcome(X, y, **settings)
    monkeypatch.setattr(Pool, "submit", recording)
    with joblib.parallel_config(max_nbytes=100_000):
        assert outcome(X, y, n_jobs=2, **settings) == alone
    assert max(sizes) > 400_000


@pytest.mark.slow
def test_workers_share_the_cores(binary):
    def observe(estimator, X, y):
        pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return {"threads": max(pools), "process": os.getpid()}

    selector = FCFTModelSelector([RandomForestClassifier(1)] * 2, scoring=observe, refit=False)
    results = selector.set_params(n_jobs=joblib.cpu_count() + 1).fit(*binary).cv_results_
    assert os.getpid() not in results["mean_test_process"]
    assert results["mean_test_threads"].max() <= int(os.environ.get("OPENBLAS_NUM_THREADS", 1))


def leave(X, home, n_rows=0):
    assert os.getpid() != home
    if len(X) >= n_rows:
        os._exit(1)
    return X


@pytest.mark.slow
@pytest.mark.parametrize("place", ["a lone fit", "the refit", "a metric"])
def test_code_that_ends_its_process_does_not_end_the_callers(binary, place):
    step = FunctionTransformer(
        leave, kw_args={"home": os.getpid(), "n_rows": 400 * (place != "a lone fit")}
    )
    metric = make_scorer(lambda y, predicted, home=os.getpid(): leave(y, home))  # noqa: B008
    scoring = metric if place == "a metric" else None
    selector = FCFTModelSelector([make_pipeline(step, logistic())], scoring=scoring, n_jobs=2)
    with pytest.raises(BrokenProcessPool):
        selector.fit(*binary)


@pytest.mark.slow
def test_the_winner_comes_back_with_the_callers_own_classes_and_functions(binary):
    class Local(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            self.process_ = os.getpid()
            return super().fit(X, y)

    double, fit = (lambda X: 2 * X), Local.fit
    selector = FCFTModelSelector([make_pipeline(FunctionTransformer(double), Local())], n_jobs=2)
    step, tree = selector.fit(*binary).best_estimator_
    assert (step.func, type(tree), Local.fit) == (double, Local, fit)
    assert tree.process_ != os.getpid()


def test_a_winner_that_cannot_be_pickled_is_refitted_here(binary):
    class Locked(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            self.lock_ = threading.Lock()
            return super().fit(X, y)

    assert FCFTModelSelector([Locked()], n_jobs=2).fit(*binary).score(*binary) == 1


def test_a_workers_warnings_reach_the_caller(binary):
    with pytest.warns(ConvergenceWarning) as caught:
        FCFTModelSelector([LogisticRegression(max_iter=1)], cv=2, n_jobs=2).fit(*binary)
    assert len(caught) == 3


@pytest.mark.slow
def test_ctrl_c_that_also_ends_the_cluster_leaves_the_results(client, binary, monkeypatch):
    def interrupted(self):
        if len(seen) == 5:
            client.close()
            raise KeyboardInterrupt
        seen.append(collect(self))
        return seen[-1]

    seen, collect = [], Cluster.collect
    monkeypatch.setattr(Cluster, "collect", interrupted)
    selector = FCFTModelSelector(DecisionTreeClassifier(), {"max_depth": range(1, 20)}, cv=3)
    with joblib.parallel_config(backend="dask"), pytest.raises(KeyboardInterrupt):
        selector.fit(*binary)
    assert selector.cv_results_["n_splits_run"].sum() == 5
    assert selector.score(*binary) > 0.6


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_errors_and_warning_filters_cross_to_a_cluster(client, binary):
    with joblib.parallel_config(backend="dask"):
        check_errors_and_warnings(*binary)


def note_the_process(X, folder, tag):
    (folder / str(os.getpid())).touch()
    return X


@pytest.mark.slow
@pytest.mark.parametrize("last", [logistic(), DecisionTreeClassifier()], ids=repr)
def test_prefixes_are_fitted_on_the_workers(binary, tmp_path, last):
    pipeline = Pipeline([("first", FunctionTransformer(note_the_process)), ("last", last)])
    grid = {"first__kw_args": [{"folder": tmp_path, "tag": tag} for tag in range(4)]}
    FCFTModelSelector(pipeline, grid, n_jobs=2).fit(*binary)
    assert {int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}


def wait_for(path):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline, f"{path.name} did not happen."
        time.sleep(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["during the race", "after the race"])
def test_a_crash_in_a_job_that_was_never_needed_changes_nothing(monkeypatch, tmp_path, moment):
    class FragileStump(DecisionTreeClassifier):
        """A stump ends its process on every split but the first, which lacks the first row.

        Workers start at unknown times, so the fits wait for each other to fix the crash's moment.
        """

        def fit(self, X, y, check_input=True):
            if self.max_depth == 1 and X[0, -1] == 0:
                if moment == "after the race":
                    for total in totals:
                        wait_for(tmp_path / f"rows {total}")
                (tmp_path / "the crash").touch()
                os._exit(1)
            if self.max_depth is None and moment == "during the race":
                wait_for(tmp_path / "pool 2")
            super().fit(X, y)
            if self.max_depth is None:
                (tmp_path / f"rows {X[:, 0].sum():.3f}").touch()
            return self

    def opening(self):
        (tmp_path / f"pool {next(numbers)}").touch()
        return open_pool(self)

    X, y = too_hard_for_a_stump()
    totals = [f"{X[train, 0].sum():.3f}" for train, _ in StratifiedKFold(3).split(X, y)]
    numbers, open_pool = itertools.count(1), Pool._open
    monkeypatch.setattr(Pool, "_open", opening)
    selector = FCFTModelSelector(
        FragileStump(), {"max_depth": [1, None]}, cv=3, n_jobs=3, error_score="raise"
    )
    assert selector.fit(X, y).cv_results_["n_splits_run"].tolist() == [1, 3]
    assert selector.score(X, y) == 1
    assert (tmp_path / "the crash").exists()
    assert not (tmp_path / "pool 3").exists()
