"""Run a call in another thread or process as it would run here."""

import copy
import math
import os
import pickle
import socket
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from joblib import cpu_count
from sklearn import config_context, get_config
from threadpoolctl import threadpool_limits

from sk_fcft._execution.executors.base import Call, Failed
from sk_fcft._execution.executors.pickling import PickledModel
from sk_fcft._execution.goals import JobCall
from sk_fcft._execution.models import QUICK_FIT
from sk_fcft._execution.outcome import Outcomes
from sk_fcft._execution.task import Task

_CORES = "LOKY_MAX_CPU_COUNT"


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass(frozen=True)
class Caller:
    """The settings of the thread that called `fit`.

    Attributes
    ----------
    needs_models : bool
        Whether models must be sent back. Otherwise small, slow ones are, in case of a Ctrl-C.
    """

    needs_models: bool
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[Any] = field(default_factory=lambda: list(warnings.filters))
    process: tuple[str, int] = field(default_factory=_process)


class WorkerError(Exception):
    """The traceback of an exception that was raised in another process."""


@dataclass(frozen=True)
class Raised:
    """An exception on its way back.

    joblib's own transport will not do. Under joblib 1.5, an exception that holds a lock ends the
    worker, and one whose constructor takes two arguments breaks the pool. Both lose the message.
    """

    kind: type[BaseException]
    pickled: bytes | None
    args: tuple[Any, ...]
    state: dict[str, Any]
    traceback: str

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        """Take an exception apart."""
        return cls(
            kind=type(error),
            pickled=pickle.dumps(error) if _survives(error) else None,
            args=tuple(
                argument if _survives(argument) else repr(argument) for argument in error.args
            ),
            state={name: value for name, value in vars(error).items() if _survives(value)},
            traceback="".join(traceback.format_exception(error)),
        )

    def rebuild(self) -> BaseException:
        """Return the exception, without calling a constructor whose arguments are not known."""
        error = self.kind.__new__(self.kind) if self.pickled is None else pickle.loads(self.pickled)
        error.args = self.args
        vars(error).update(self.state)
        error.__cause__ = WorkerError(f"\n{self.traceback}")
        return error


def _survives(value: Any) -> bool:
    with suppress(Exception):
        pickle.loads(pickle.dumps(value))
        return True
    return False


@contextmanager
def _own_share_of_cores() -> Iterator[None]:
    """Let joblib count only as many cores as this worker was given OpenMP threads.

    Otherwise a forest with ``n_jobs=-1``, and LightGBM by default, take all of them in each worker.
    """
    share = os.environ.get("OMP_NUM_THREADS", "")
    if not share.isdecimal() or int(share) >= cpu_count():
        yield
        return
    before = os.environ.get(_CORES)
    os.environ[_CORES] = share
    try:
        yield
    finally:
        os.environ.pop(_CORES, None)
        os.environ.update({} if before is None else {_CORES: before})


def run_remotely(task: Task, call: Call, caller: Caller, threads: Any = None) -> Any:
    """Run a call under the caller's configuration and warning filters.

    `threads` is the caller's `threadpool_info`, for a call that may use as many as the caller.
    scikit-learn's `delayed` will not do: in 1.6 it sends no filters, and it would show the warnings
    of a speculative job whose trial is never used.
    """
    if caller.process == _process():  # Threads share the filters, and need no pickles.
        try:
            with config_context(**caller.config):
                return call(task)
        except (Exception, KeyboardInterrupt) as error:
            return Failed(error)
    with ExitStack() as stack:
        stack.enter_context(config_context(**caller.config))
        stack.enter_context(threadpool_limits(threads) if threads else _own_share_of_cores())
        caught = stack.enter_context(warnings.catch_warnings(record=True))
        _set_filters(caller.filters)
        try:
            if not isinstance(call, JobCall):
                return call(task)
            # Large arrays arrive memory-mapped, and cannot be written to.
            job = replace(call.job, checkpoints=copy.deepcopy(call.job.checkpoints))
            outcomes = JobCall(job)(task)
        except (Exception, KeyboardInterrupt) as error:
            return Raised.of(error)
    most_bytes = math.inf if caller.needs_models or job.goal.gives_model else task.cache.budget
    return _packed(outcomes, task, most_bytes=most_bytes, caught=caught)


def received(result: Any) -> Any:
    """Turn what `run_remotely` gave into the call's result, or into its `Failed`."""
    return Failed(result.rebuild()) if isinstance(result, Raised) else result


def _set_filters(filters: list[Any]) -> None:
    warnings.resetwarnings()
    for action, message, category, module, line in filters:
        text, place = (getattr(pattern, "pattern", pattern) or "" for pattern in (message, module))
        for kind in category if isinstance(category, tuple) else [category]:
            warnings.filterwarnings(action, text, kind, place, line, append=True)


def _packed(outcomes: Outcomes, task: Task, most_bytes: float, caught: Any) -> Outcomes:
    """Pack the models, and attach the warnings, which the caller shows if it uses the trial."""
    shown = tuple(
        (str(w.message), w.category if _survives(w.category) else UserWarning, w.filename, w.lineno)
        for w in caught
    )
    packed = {}
    for need, outcome in outcomes.items():
        pickled = None
        is_worth_it = most_bytes == math.inf or outcome.trial.fit_seconds > QUICK_FIT
        if outcome.model is not None and is_worth_it:
            unfitted = task.candidates[need.candidate].estimator
            pickled = PickledModel.of(outcome.model, unfitted, most_bytes)
        packed[need] = replace(outcome, model=pickled, warnings=shown)
        shown = ()
    return packed
