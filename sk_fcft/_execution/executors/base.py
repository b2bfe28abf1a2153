"""What every executor does, and the one that has no workers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from joblib.parallel import eval_expr

from sk_fcft._execution.task import Task


class Call(Protocol):
    """Something to run on the task. `JobCall` documents the members."""

    @property
    def is_local(self) -> bool: ...

    @property
    def runs_alone(self) -> bool: ...

    def narrow(self, task: Task) -> Task: ...

    def __call__(self, task: Task) -> Any: ...


@dataclass(frozen=True)
class Failed:
    """A call's exception. With `is_lost`, it did not raise that itself: its worker died, say."""

    error: BaseException
    is_lost: bool = False


class Executor:
    """Runs each call at once, in the calling thread. Subclasses send them to workers.

    Attributes
    ----------
    size : int
        How many calls can run at once.
    may_speculate : bool
        Whether idle workers may be given calls that are not needed yet.
    """

    may_speculate = True

    def __init__(self, task: Task, size: int = 1, pre_dispatch: int | str = 1) -> None:
        self._task = task
        self.size = size
        self._pre_dispatch = pre_dispatch
        self._ended: SimpleQueue[tuple[Call, Callable[[], Any]]] = SimpleQueue()

    @property
    def capacity(self) -> float:
        """How many calls may be submitted and not yet collected."""
        return _count_jobs(self._pre_dispatch, self.size)

    def submit(self, call: Call) -> None:
        """Start a call. Here it runs at once, and its exception is raised from this method."""
        result = call(self._task)
        self._ended.put((call, lambda: result))

    def run(self, call: Call) -> Any:
        """Return the result of a call, while no other is running."""
        if call.is_local:
            return call(self._task)
        self.submit(call)
        if isinstance(result := self.collect()[1], Failed):
            raise result.error
        return result

    def collect(self) -> tuple[Any, Any]:
        """Wait for any call to end, and give it with its result, or with its `Failed`."""
        while True:
            try:
                # On Windows, Ctrl-C cannot end a wait that has no timeout.
                call, fetch = self._ended.get(timeout=0.2)
            except Empty:
                continue
            return call, fetch()

    def close(self, *, abort: bool) -> None:
        """Release the workers. With `abort`, stop what is still running, as far as possible."""
        self._ended = SimpleQueue()


@cache
def _count_jobs(pre_dispatch: int | str, size: int) -> float:
    """Read a number, "all", or arithmetic on "n_jobs", as `Parallel` does."""
    text = str(pre_dispatch).replace("n_jobs", str(size))
    return math.inf if text == "all" else max(int(eval_expr(text)), 1)
