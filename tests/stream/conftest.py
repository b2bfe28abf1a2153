import dask
import pytest


@pytest.fixture(autouse=True)
def _without_threads(request):
    if "client" in request.fixturenames:
        yield
        return
    with dask.config.set(scheduler="synchronous"):
        yield
