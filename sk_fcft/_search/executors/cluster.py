"""Run calls on a Dask cluster, which is sent the task once."""

import time
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

from sk_fcft._search.executors.base import Call, Executor, Failed
from sk_fcft._search.executors.remote import Caller, received, run_remotely
from sk_fcft._search.task import Task

_MOST_RESENDS = 5
_WORKER_TIMEOUT = 120
_SECONDS_BETWEEN_COUNTS = 1.0
_RESENT = object()


class Cluster(Executor):
    """Submits directly: joblib's Dask backend would send the data again for every call."""

    def __init__(self, task: Task, caller: Caller, client: Any, pre_dispatch: int | str) -> None:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        super().__init__(task, 1, pre_dispatch)
        self._client, self._caller, self._counted_at = client, caller, 0.0
        self._count_workers()
        self._sent: Any = None
        self._futures: set[Any] = set()

    def submit(self, call: Call, n_resends: int = _MOST_RESENDS) -> None:
        self._count_workers()
        if self._sent is None or self._sent.status != "finished":
            self._sent = self._scatter()
        future = self._client.submit(_run, self._sent, _Opaque(call, self._caller), pure=False)
        self._futures.add(future)
        fetch, ended = partial(self._fetch, call, future, self._sent, n_resends), self._ended
        future.add_done_callback(lambda _: ended.put((call, fetch)))

    def collect(self) -> tuple[Any, Any]:
        while (ended := super().collect())[1] is _RESENT:
            pass
        return ended

    def close(self, *, abort: bool) -> None:
        futures, self._futures, self._sent = list(self._futures), set(), None
        # The Ctrl-C that ends a search may have ended the cluster too.
        with suppress(Exception):
            if futures:
                self._client.cancel(futures)
        super().close(abort=abort)

    def _count_workers(self) -> None:
        """Follow a cluster that grows or shrinks."""
        if time.time() > self._counted_at + _SECONDS_BETWEEN_COUNTS:
            self.size, self._counted_at = max(sum(self._client.nthreads().values()), 1), time.time()

    def _fetch(self, call: Call, future: Any, sent: Any, n_resends: int) -> Any:
        self._futures.discard(future)
        try:
            return received(future.result())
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
        self._client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        try:
            return self._client.scatter([self._task], broadcast=True, hash=False)[0]
        except (KeyError, OSError):  # Dask raises either if a worker goes while it is sending.
            if n_resends == 0:
                raise
        time.sleep(1)
        return self._scatter(n_resends - 1)


class _Opaque:
    """Hides a call from Dask, which would search a dataclass for futures and build it anew."""

    def __init__(self, call: Call, caller: Caller) -> None:
        self.call, self.caller = call, caller


def _run(task: Task, hidden: _Opaque) -> Any:
    return run_remotely(task, hidden.call, hidden.caller)
