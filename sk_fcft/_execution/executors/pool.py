"""Run calls on the threads or the processes of one of joblib's own backends.

`Parallel` reads its tasks many at a time and cannot be given more once they run out. So it only
sets the backend up, and the calls go through the interface that joblib documents for backends.
"""

import copy
import time
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_info

from sk_fcft._data.memory import forget_cache
from sk_fcft._execution.executors.base import Call, Executor, Failed
from sk_fcft._execution.executors.remote import Caller, received, run_remotely
from sk_fcft._execution.task import Task

# loky's own thread trips over a call that is aborted before it has been put in the queue.
_SECONDS_TO_QUEUE = 0.02


class Pool(Executor):
    """One pool for the whole search, so that joblib writes each large array to disk only once."""

    def __init__(
        self, task: Task, caller: Caller, backend: Any, size: int, pre_dispatch: int | str
    ) -> None:
        super().__init__(task, size, pre_dispatch)
        self._caller = caller
        self._template = backend
        self._backend: Any = None
        self._stack = ExitStack()

    def submit(self, call: Call) -> None:
        if call.is_local:
            super().submit(call)
            return
        try:
            self._send(call)
        except RuntimeError:  # A worker has died, or other code has shut the shared pool down.
            self._release()
            self._send(call)

    def close(self, *, abort: bool) -> None:
        try:
            if abort and self._backend is not None:
                time.sleep(_SECONDS_TO_QUEUE)
                self._backend.abort_everything(ensure_ready=False)
            elif self._backend is not None and not self._backend.uses_threads:
                # joblib waits to delete a memory-mapped file while a worker's cache holds it.
                with suppress(RuntimeError):
                    self._parallel(
                        delayed(_forget)(self._task.cache.token) for _ in range(self.size)
                    )
        finally:
            self._release()
            super().close(abort=abort)

    def _send(self, call: Call) -> None:
        backend = self._backend or self._open()
        threads = threadpool_info() if call.runs_alone and not backend.uses_threads else None
        run = partial(run_remotely, call.narrow(self._task), call, self._caller, threads)
        handle: list[Any] = []
        ended = self._ended

        def fetch(result: Any) -> Any:
            try:
                if backend.supports_retrieve_callback:
                    return received(backend.retrieve_result_callback(result))
                return received(backend.retrieve_result(handle[0]))
            except Exception as error:
                return Failed(error, is_lost=True)

        nested = partial(_run_nested, run, *backend.get_nested_backend())
        handle.append(backend.submit(nested, lambda out: ended.put((call, partial(fetch, out)))))

    def _open(self) -> Any:
        # A copy, since a `Parallel` in the user's own code would close the one that is configured.
        backend = copy.copy(self._template)
        backend.uses_threads = getattr(backend, "uses_threads", False)
        self._parallel = self._stack.enter_context(
            Parallel(self.size, backend=backend, batch_size=1)
        )
        if not backend.uses_threads:
            # After one call of its own, it counts the memory-mapped files as its own to delete.
            self._parallel([delayed(int)()])
        self._backend = backend
        return backend

    def _release(self) -> None:
        self._backend = None
        self._stack.close()


def _run_nested(run: Any, backend: Any, n_jobs: int | None) -> Any:
    """Keep an estimator's own `n_jobs` from starting processes inside a worker, as joblib does."""
    with parallel_config(backend=backend, n_jobs=n_jobs):
        return run()


def _forget(token: str) -> None:
    forget_cache(token)
    time.sleep(_SECONDS_TO_QUEUE / 2)  # Meanwhile the other workers take the other calls.
