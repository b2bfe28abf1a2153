import os

import dask
import numpy as np
import pytest
from hypothesis import settings
from sklearn.datasets import make_classification, make_regression
from threadpoolctl import threadpool_limits

from tests.support.fakes import Scripted, Spy

os.environ.setdefault("KERAS_BACKEND", "torch")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The suite's matrices are small, and threads only slow them."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _seeded():
    """Whatever has no seed of its own, such as a selector's hold-out, is the same in every run."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(autouse=True)
def _no_cluster_left_as_default():
    """A client that a test has killed would stay Dask's scheduler for the tests after it."""
    with dask.config.set(scheduler=None):
        yield


@pytest.fixture
def binary():
    return make_classification(400, 8, n_informative=5, flip_y=0.05, random_state=0)


@pytest.fixture
def multiclass():
    return make_classification(450, 8, n_informative=5, n_classes=3, flip_y=0.05, random_state=0)


@pytest.fixture
def regression():
    X, y = make_regression(300, 8, n_informative=5, noise=30, random_state=0)
    return X, y / y.std() + 2


@pytest.fixture(autouse=True)
def _forget_recordings():
    Scripted.calls.clear()
    Spy.fits.clear()


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
