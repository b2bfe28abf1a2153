"""Run a spell in another thread or process as it would run here."""

import copy
import os
import pickle
import socket
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from joblib import cpu_count
from sklearn import config_context, get_config

from sk_fcft._data.memory import pickled_size
from sk_fcft._search.ahead import run_ahead
from sk_fcft._search.spell import Spell
from sk_fcft._search.task import Task

_CORES = "LOKY_MAX_CPU_COUNT"


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass(frozen=True)
class Caller:
    """The settings of the thread that called `fit`.

    Attributes
    ----------
    needs_models : bool
        Whether models must be sent back. Otherwise small ones are, in case of a Ctrl-C.
    """

    needs_models: bool
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[Any] = field(default_factory=lambda: list(warnings.filters))
    process: tuple[str, int] = field(default_factory=_process)


class WorkerError(Exception):
    """The traceback of an exception that was raised in another process."""


@dataclass(frozen=True)
class Raised:
    """An exception on its way back. One that cannot be unpickled would break the pool."""

    kind: type[Exception]
    pickled: bytes | None
    args: tuple[Any, ...]
    state: dict[str, Any]
    traceback: str

    @classmethod
    def of(cls, error: Exception) -> "Raised":
        """Take an exception apart."""
        return cls(
            type(error),
            pickle.dumps(error) if _survives(error) else None,
            tuple(each if _survives(each) else repr(each) for each in error.args),
            {name: value for name, value in vars(error).items() if _survives(value)},
            "".join(traceback.format_exception(error)),
        )

    def raise_again(self) -> NoReturn:
        """Raise the exception, without calling a constructor whose arguments are not known."""
        error = self.kind.__new__(self.kind) if self.pickled is None else pickle.loads(self.pickled)
        error.args = self.args
        vars(error).update(self.state)
        raise error from WorkerError(f"\n{self.traceback}")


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
    before, os.environ[_CORES] = os.environ.get(_CORES), share
    try:
        yield
    finally:
        os.environ.pop(_CORES, None)
        os.environ.update({} if before is None else {_CORES: before})


def run_remotely(task: Task, spell: Spell, caller: Caller, skip_if_late: bool) -> Spell | Raised:
    """Run a spell under the caller's configuration and warning filters."""
    if skip_if_late and spell.is_late():
        return spell
    if caller.process == _process():  # Threads share the filters, and need no pickles.
        with config_context(**caller.config):
            return run_ahead(task, spell)
    with ExitStack() as stack:
        stack.enter_context(config_context(**caller.config))
        stack.enter_context(_own_share_of_cores())
        stack.enter_context(warnings.catch_warnings())
        warnings.resetwarnings()
        for action, message, category, module, line in caller.filters:
            patterns = (getattr(each, "pattern", each) or "" for each in (message, module))
            text, place = patterns
            for each in category if isinstance(category, tuple) else [category]:
                warnings.filterwarnings(action, text, each, place, line, append=True)
        try:
            # Large arrays arrive memory-mapped, and cannot be written to.
            spell = run_ahead(task, replace(spell, trainer=copy.deepcopy(spell.trainer)))
        except Exception as error:
            return Raised.of(error)
    if not (caller.needs_models or spell.known):
        for index, result in spell.results.items():
            size, whole = pickled_size(result.model)
            if size > task.cache.budget or not whole:
                spell.results[index] = replace(result, model=None)
    return spell
