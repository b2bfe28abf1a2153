"""Where jobs run: in the calling thread, on joblib's workers, or on a Dask cluster."""

from joblib.parallel import get_active_backend

from sk_fcft._data.settings import Settings
from sk_fcft._execution.executors.base import Executor
from sk_fcft._execution.executors.batches import AnyBackend
from sk_fcft._execution.executors.cluster import Cluster
from sk_fcft._execution.executors.pool import Pool
from sk_fcft._execution.executors.remote import Caller
from sk_fcft._execution.task import Task


def make_executor(task: Task, settings: Settings, caller: Caller) -> Executor:
    """Follow `n_jobs` and joblib's configuration, as GridSearchCV does."""
    backend, configured = get_active_backend()
    module = type(backend).__module__
    if module == "joblib._dask" and settings.n_jobs != 1:
        return Cluster(task, caller, backend, pre_dispatch=settings.pre_dispatch)
    n_jobs = settings.n_jobs or configured or backend.default_n_jobs
    size = 1 if n_jobs == 1 else backend.effective_n_jobs(n_jobs)
    if size == 1:
        return Executor(task)
    kind = Pool if module == "joblib._parallel_backends" else AnyBackend
    return kind(task, caller, backend, size, settings.pre_dispatch)
