"""Where jobs run: in the calling thread, on joblib's workers, or on a Dask cluster."""

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend

from sk_fcft._data.settings import Settings
from sk_fcft._search.executors.base import Executor
from sk_fcft._search.executors.cluster import Cluster
from sk_fcft._search.executors.pool import Pool
from sk_fcft._search.executors.remote import Caller
from sk_fcft._search.task import Task


def make_executor(task: Task, settings: Settings, caller: Caller) -> Executor:
    """Follow `n_jobs` and joblib's configuration, as GridSearchCV does."""
    backend, _ = get_active_backend()
    if settings.n_jobs != 1 and (client := getattr(backend, "client", None)) is not None:
        return Cluster(task, caller, client, settings.pre_dispatch)
    size = effective_n_jobs(settings.n_jobs)
    return Executor(task) if size == 1 else Pool(task, caller, backend, size, settings.pre_dispatch)
