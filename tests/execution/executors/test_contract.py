"""The executors do what joblib's own `Parallel` would with a backend and its options."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from joblib.parallel import ParallelBackendBase
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import GaussianNB

from sk_fcft import FCFTGridSearchCV
from sk_fcft._execution.executors.base import Executor
from tests.support.fakes import assert_same_search

GRID = {"var_smoothing": [1e-9, 1, 100]}


class Strict(ParallelBackendBase):
    """Takes jobs only during a call of `Parallel`, and only a number for `n_jobs`."""

    default_n_jobs = 2

    def __init__(self, supports_retrieve_callback):
        super().__init__(nesting_level=0)
        self.supports_retrieve_callback = supports_retrieve_callback
        self.events = []

    def effective_n_jobs(self, n_jobs):
        return 2 if n_jobs < 0 else n_jobs

    def configure(self, n_jobs=1, parallel=None, **settings):
        self.events.append("configure")
        self.pool = ThreadPoolExecutor(self.effective_n_jobs(n_jobs))
        return self.effective_n_jobs(n_jobs)

    def start_call(self):
        self.events.append("start")

    def submit(self, func, callback=None):
        assert self.events[-1] in ("start", "submit")
        self.events.append("submit")
        future = self.pool.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future):
        return future.result()

    def retrieve_result(self, future, timeout=None):
        return future.result()

    def stop_call(self):
        self.events.append("stop")

    def terminate(self):
        self.events.append("terminate")
        self.pool.shutdown()


class Logging(GaussianNB):
    """Writes down the process of each fit. With `fails_first`, the first of all raises."""

    def __init__(self, log=None, var_smoothing=1e-9, fails_first=False):
        super().__init__(var_smoothing=var_smoothing)
        self.log, self.fails_first = log, fails_first

    def fit(self, X, y):
        is_first = not Path(self.log).exists()
        with Path(self.log).open("a") as file:
            print(os.getpid(), file=file)
        if is_first and self.fails_first:
            raise OSError("The network was down.")
        return super().fit(X, y)


@pytest.mark.parametrize("n_jobs", [None, -1])
@pytest.mark.parametrize("has_callback", [True, False])
def test_a_backend_that_is_not_known_runs_through_parallel(binary, n_jobs, has_callback):
    alone, backend = FCFTGridSearchCV(GaussianNB(), GRID).fit(*binary), Strict(has_callback)
    with joblib.parallel_config(backend=backend):
        search = FCFTGridSearchCV(GaussianNB(), GRID, n_jobs=n_jobs).fit(*binary)
        events = backend.events.copy()
        with pytest.raises(ValueError, match="var_smoothing"):
            FCFTGridSearchCV(GaussianNB(), {"var_smoothing": [-1, 1, 2]}, error_score="raise").fit(
                *binary
            )
    assert_same_search(alone, search, binary[0])
    assert events.count("submit") == search.cv_results_["n_splits_run"].sum() + 1
    assert events.count("start") == events.count("stop")
    assert backend.events.count("configure") == backend.events.count("terminate") == 2


@pytest.mark.parametrize(
    ("text", "count"),
    [("n_jobs//2", 4), ("1.5 * n_jobs", 12), ("2*(n_jobs - 1)", 14), (3, 3), ("all", np.inf)],
)
def test_pre_dispatch_is_arithmetic(text, count):
    assert Executor(None, 8, text).capacity == count


async def give_a_gpu(dask_worker):
    await dask_worker.set_resources(GPU=1)


@pytest.fixture
def cluster_of():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": None}
    return lambda n_workers: distributed.LocalCluster(n_workers=n_workers, **settings)


@pytest.mark.slow
def test_dask_runs_searches_that_fill_its_workers_and_keeps_to_its_options(
    binary, client, tmp_path
):
    search = FCFTGridSearchCV(GaussianNB(), GRID, cv=3)
    alone = cross_val_score(search, *binary, cv=4)
    with ThreadPoolExecutor(1) as waiting:

        def nested():
            with joblib.parallel_config(backend="dask", client=client):
                return cross_val_score(search, *binary, cv=4, n_jobs=-1)

        future = waiting.submit(nested)
        try:
            np.testing.assert_array_equal(future.result(timeout=200), alone)
        finally:
            if not future.done():  # Ending the cluster ends the deadlock.
                client.shutdown()

    (first, _), (second, _) = processes = list(client.run(os.getpid).items())
    client.run(give_a_gpu, workers=[second])
    for options, (_, process) in zip(
        [{"workers": [first]}, {"resources": {"GPU": 1}}], processes, strict=True
    ):
        log = tmp_path / str(process)
        with joblib.parallel_config(backend="dask", **options):
            FCFTGridSearchCV(Logging(log), GRID).fit(*binary)
        assert set(log.read_text().split()) == {str(process)}

    flaky = Logging(tmp_path / "flaky", fails_first=True)
    with joblib.parallel_config(backend="dask", retries=1):
        assert FCFTGridSearchCV(flaky, GRID, error_score="raise").fit(*binary).guarantee_.met


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_no_workers(binary, cluster_of):
    with cluster_of(0) as cluster, cluster.get_client():
        cluster.adapt(minimum=0, maximum=1, interval="200ms")
        with joblib.parallel_config(backend="dask"):
            search = FCFTGridSearchCV(GaussianNB(), GRID).fit(*binary)
    assert_same_search(search, FCFTGridSearchCV(GaussianNB(), GRID).fit(*binary), binary[0])
