"""Run spells on a Dask cluster, which is sent the task once."""

import time
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from sk_fcft._search.remote import Caller, Raised, run_remotely
from sk_fcft._search.spell import Spell
from sk_fcft._search.task import Task

_MOST_RESENDS = 5
_WORKER_TIMEOUT = 120


class Cluster:
    """Submits directly: joblib's Dask backend would send the data again for every call."""

    def __init__(self, client: Any, task: Task, caller: Caller) -> None:
        self._client, self._task, self._caller = client, task, caller
        self._sent: Any = None

    @property
    def size(self) -> int:
        """How many spells it can run at once."""
        return sum(self._client.nthreads().values())

    def run(self, calls: Sequence[tuple[Spell, bool]]) -> Generator[Spell | Raised]:
        """Run each spell, which comes with whether to skip it after the deadline."""
        futures = {place: self._submit(*call) for place, call in enumerate(calls)}
        try:
            for place, call in enumerate(calls):
                for n_resends in range(_MOST_RESENDS + 1):
                    try:
                        result = futures[place][0].result()
                        break
                    except CancelledError:
                        # Dask reruns a lost task, but cannot bring back data lost with its workers.
                        if n_resends == _MOST_RESENDS:
                            raise
                        # The data's own status can lag behind, so the failure decides.
                        if self._sent is futures[place][1]:
                            self._sent = None
                        futures[place] = self._submit(*call)
                del futures[place]
                yield result
        finally:
            self._client.cancel([future for future, _ in futures.values()])

    def close(self) -> None:
        """Let the workers forget the task."""
        self._sent = None

    def _submit(self, spell: Spell, skip: bool) -> tuple[Any, Any]:
        """Give the futures of the spell and of the task, which is sent if it is not there."""
        if self._sent is None or self._sent.status != "finished":
            self._sent = self._scatter()
        # Dask would search a dataclass for futures, and build it anew.
        call = _Call(spell, self._caller, skip)
        return self._client.submit(_run, self._sent, call, pure=False), self._sent

    def _scatter(self, n_resends: int = _MOST_RESENDS) -> Any:
        self._client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        try:
            return self._client.scatter([self._task], broadcast=True, hash=False)[0]
        except (KeyError, OSError):  # Dask raises either if a worker goes while it is sending.
            if n_resends == 0:
                raise
        time.sleep(1)
        return self._scatter(n_resends - 1)


class _Call:
    def __init__(self, spell: Spell, caller: Caller, skip: bool) -> None:
        self.spell, self.caller, self.skip = spell, caller, skip


def _run(task: Task, call: _Call) -> Spell | Raised:
    return run_remotely(task, call.spell, call.caller, call.skip)
