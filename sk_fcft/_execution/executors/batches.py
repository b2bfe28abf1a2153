"""Run calls on a joblib backend that is not known here, through the public `Parallel` alone."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from joblib import Parallel, delayed

from sk_fcft._execution.executors.base import Call, Executor
from sk_fcft._execution.executors.remote import Caller, received, run_remotely
from sk_fcft._execution.task import Task


class AnyBackend(Executor):
    """Hands `Parallel` all the calls that are waiting, whenever it has ended its last batch."""

    # A batch must end before the next can start, so a job that is not needed would delay others.
    may_speculate = False

    def __init__(
        self, task: Task, caller: Caller, backend: Any, size: int, pre_dispatch: int | str
    ) -> None:
        super().__init__(task, size, pre_dispatch)
        self._caller = caller
        # Results that come one at a time can be stored before the batch has ended.
        return_as = "generator" if backend.supports_return_generator else "list"
        self._stack = ExitStack()
        self._parallel = self._stack.enter_context(
            Parallel(size, pre_dispatch=pre_dispatch, return_as=return_as)
        )
        self._waiting: list[Call] = []
        self._started: list[Call] = []
        self._results: Iterator[Any] = iter(())

    @property
    def capacity(self) -> float:
        return math.inf

    def submit(self, call: Call) -> None:
        if call.is_local:
            super().submit(call)
        else:
            self._waiting.append(call)

    def collect(self) -> tuple[Any, Any]:
        if not self._ended.empty():
            return super().collect()
        if not self._started:
            self._started = self._waiting
            self._waiting = []
            run = delayed(run_remotely)
            jobs = [run(call.narrow(self._task), call, self._caller) for call in self._started]
            self._results = iter(self._parallel(jobs))
        call = self._started.pop(0)
        result = next(self._results)
        if not self._started:
            next(self._results, None)  # `Parallel` takes no new calls until it has been read out.
        return call, received(result)

    def close(self, *, abort: bool) -> None:
        self._waiting = []
        self._started = []
        with warnings.catch_warnings():
            # Dropping the results cancels the calls that are left, of which joblib warns.
            warnings.filterwarnings("ignore", module="joblib")
            self._results = iter(())
            self._stack.close()
        super().close(abort=abort)
