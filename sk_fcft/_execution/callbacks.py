"""Tell scikit-learn's callbacks of the search, its jobs and the refit."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sk_fcft._data.routing import HOOKS
from sk_fcft._data.rows import Params, Rows

_Method = TypeVar("_Method", bound=Callable[..., Any])

try:
    from sklearn import callback as _callback
except ImportError:  # Before scikit-learn 1.9.
    _callback = None

# The base class that gives an estimator `set_callbacks`, where scikit-learn has one.
CallbackSupport: Any = _callback.CallbackSupportMixin if _callback else type("NoCallbacks", (), {})


def with_callbacks(fit: _Method) -> _Method:
    """Have the callbacks that `fit` sets up torn down after it."""
    wrapped: _Method = _callback.with_callbacks(fit) if _callback else fit
    return wrapped


@dataclass(frozen=True)
class CallbackTask:
    """A task of the selector's, as its callbacks see it.

    Attributes
    ----------
    context : CallbackContext
        The task's place in the tree of tasks.
    owner : estimator
        The selector.
    metadata : dict
        What each hook is given, for all the rows.
    """

    context: Any
    owner: Any
    metadata: dict[str, Params]

    def within(self, name: str, *, is_leaf: bool = True) -> "CallbackTask":
        """Open the next subtask. One that is no leaf has an unknown number of its own."""
        context = self.context.subcontext(task_name=name, max_subtasks=0 if is_leaf else None)
        return replace(self, context=context)

    @contextmanager
    def task(self, rows: Rows) -> Iterator[None]:
        """Call the hooks around a block. Rows are copied only for a hook that asks for them."""
        begin, end = (rows.take(self.metadata[hook]) or None for hook in HOOKS)
        data = {"estimator": self.owner, "X": rows.features, "y": rows.target}
        self.context.call_on_fit_task_begin(**data, metadata=begin)
        try:
            yield
        finally:
            self.context.call_on_fit_task_end(**data, metadata=end)

    def fitting(self, rows: Rows) -> Callable[[Any], AbstractContextManager[None]]:
        """Return the context of an estimator's own `fit`, to which callbacks may be passed on."""

        @contextmanager
        def around(estimator: Any) -> Iterator[None]:
            # A callback that was passed on is called by the estimator, at the end as well.
            with self.context.propagate_callback_context(estimator), self.task(rows):
                yield

        return around


def reported_to(callbacks: CallbackTask | None, rows: Rows) -> AbstractContextManager[None]:
    """Return the context of a task, if any callback is to hear of it."""
    return nullcontext() if callbacks is None else callbacks.task(rows)
