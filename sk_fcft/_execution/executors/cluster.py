"""Run calls on a Dask cluster, which is sent the task once."""

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from importlib import import_module
from inspect import signature
from types import SimpleNamespace
from typing import Any

from sk_fcft._execution.executors.base import Call, Executor, Failed
from sk_fcft._execution.executors.remote import Caller, Raised, received, run_remotely
from sk_fcft._execution.task import Task

_MOST_RESENDS = 5
_WORKER_TIMEOUT = 120
_SECONDS_BETWEEN_COUNTS = 1.0
_RESENT = object()


class Cluster(Executor):
    """Submits directly: joblib's Dask backend would send the data again for every call.

    Every call has the options that the backend was given, such as `workers` and `resources`.
    """

    def __init__(self, task: Task, caller: Caller, backend: Any, pre_dispatch: int | str) -> None:
        super().__init__(task, 1, pre_dispatch)
        self._backend = backend
        self._client = backend.client
        self._caller = caller
        self._options = {**backend.submit_kwargs, "pure": False}
        self._sent: Any = None
        self._futures: set[Any] = set()
        self._counted_at = 0.0
        if not self._client.nthreads():
            self._find_worker()
        self._count_workers()

    def submit(self, call: Call, n_resends: int = _MOST_RESENDS) -> None:
        self._count_workers()
        if self._sent is None or self._sent.status != "finished":
            self._sent = self._scatter()
        # Dask would search a dataclass for futures, and build it anew.
        hidden = SimpleNamespace(
            call=call, caller=self._caller, may_retry=bool(self._options.get("retries"))
        )
        future = self._client.submit(_run, self._sent, hidden, **self._options)
        self._futures.add(future)
        fetch = partial(self._fetch, call, future, self._sent, n_resends)
        ended = self._ended
        future.add_done_callback(lambda _: ended.put((call, fetch)))

    def collect(self) -> tuple[Any, Any]:
        # A search that itself runs on a worker gives up its thread, or no call might ever start.
        with self._backend.retrieval_context():
            while (ended := super().collect())[1] is _RESENT:
                pass
        return ended

    def close(self, *, abort: bool) -> None:
        futures = list(self._futures)
        self._futures = set()
        self._sent = None
        # The Ctrl-C that ends a search may have ended the cluster too.
        with suppress(Exception):
            if futures:
                self._client.cancel(futures)
        super().close(abort=abort)

    def _count_workers(self) -> None:
        """Follow a cluster that grows or shrinks."""
        if time.time() > self._counted_at + _SECONDS_BETWEEN_COUNTS:
            self.size = max(sum(self._usable_threads()), 1)
            self._counted_at = time.time()

    @property
    def _is_restricted(self) -> bool:
        return bool(self._options.get("workers") or self._options.get("resources"))

    def _usable_threads(self) -> Iterator[int]:
        """Return how many calls each worker can run at once."""
        if not self._is_restricted:
            yield from self._client.nthreads().values()
            return
        named = self._options.get("workers") or ()
        named = {named} if isinstance(named, str | int) else set(named)
        needs = self._options.get("resources") or {}
        for address, worker in all_workers(self._client).items():
            if not named or named & {address, worker["name"], worker["host"]}:
                fitting = (worker["resources"].get(k, 0) // n for k, n in needs.items() if n)
                yield int(min([worker["nthreads"], *fitting]))

    def _find_worker(self) -> str:
        """Return a worker that may run calls. Asking makes an adaptive cluster start one."""
        limit = None
        if not self._client.nthreads():
            limit = max(self._backend.wait_for_workers_timeout or 0, _WORKER_TIMEOUT)
        future = self._client.submit(_own_address, **self._options)
        try:
            with self._backend.retrieval_context():
                return str(future.result(timeout=limit))
        except TimeoutError as error:
            raise TimeoutError(f"The Dask cluster has no worker after {limit} seconds.") from error

    def _fetch(self, call: Call, future: Any, sent: Any, n_resends: int) -> Any:
        self._futures.discard(future)
        try:
            return received(future.result().result)
        except _RetryError as error:
            return received(error.args[0])
        except CancelledError as error:
            # Dask reruns a lost task, but cannot bring back data that was lost with its workers.
            if n_resends == 0:
                return Failed(error, is_lost=True)
        except Exception as error:
            return Failed(error, is_lost=True)
        if self._sent is sent:  # The data's own status can lag behind, so the failure decides.
            self._sent = None
        self.submit(call, n_resends - 1)
        return _RESENT

    def _scatter(self, n_resends: int = _MOST_RESENDS) -> Any:
        where: dict[str, Any] = {"broadcast": True}
        if self._is_restricted or not self._client.nthreads():
            # Dask copies it from there to the other workers that may run calls, and to no others.
            where = {"workers": [self._find_worker()]}
        try:
            return self._client.scatter([self._task], hash=False, **where)[0]
        except (KeyError, OSError):  # Dask raises either if a worker goes while it is sending.
            if n_resends == 0:
                raise
        time.sleep(1)
        return self._scatter(n_resends - 1)


class _RetryError(Exception):
    """Carries a call's failure, since Dask runs a task again only if it raises."""


def _run(task: Task, hidden: SimpleNamespace) -> SimpleNamespace:
    """Hide the result too: Dask would turn the named tuples among a dict's keys into plain ones."""
    result = run_remotely(task, hidden.call, hidden.caller)
    if hidden.may_retry and isinstance(result, Failed | Raised):
        raise _RetryError(result)
    return SimpleNamespace(result=result)


def all_workers(client: Any) -> dict[str, Any]:
    """Describe every worker. Later releases of Dask list only the first few, unless asked."""
    is_limited = "n_workers" in signature(client.scheduler_info).parameters
    return dict(client.scheduler_info(**({"n_workers": -1} if is_limited else {}))["workers"])


def _own_address() -> str:
    return str(import_module("distributed").get_worker().address)
