"""Ask a model for each kind of prediction once, however many metrics read it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.utils import get_tags

from sk_fcft._data.rows import Rows
from sk_fcft._procedure.arrays import Indices

METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")


@dataclass(frozen=True)
class StandIn:
    """A model that was never built: ``respond(method, rows)`` gives its predictions.

    `like` is a fitted model with the same classes and methods.
    """

    like: Any
    respond: Callable[[str, Rows], Any]


class Responses:
    """Stands in for a fitted model on one set of rows, whatever X it is handed.

    Only scorers that are known to read predictions, and nothing else, are given one.
    """

    def __init__(self, model: Any, rows: Rows) -> None:
        self._source = model
        self._rows = rows
        self._model = model.like if type(model) is StandIn else model
        self._known: dict[str, Any] = {}
        self._positions: Indices | None = None
        self.methods_called: set[str] = set()

    def of_rows(self, positions: Indices) -> "Responses":
        """Stand in for the model on some of the rows."""
        part = Responses(self._source, self._rows)
        part._known = self._known
        part._positions = positions
        return part

    def __sklearn_tags__(self) -> Any:
        return get_tags(self._model)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """The class that a scorer's errors are to name."""
        return type(self._model)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._model, name)
        if name not in METHODS:
            return attribute

        def respond(X: Any = None) -> Any:
            self.methods_called.add(name)
            if name not in self._known and type(self._source) is StandIn:
                self._known[name] = self._source.respond(name, self._rows)
            elif name not in self._known:
                self._known[name] = attribute(self._rows.features())
            if self._positions is None:
                return copy.copy(self._known[name])
            return Rows(
                X=self._known[name], y=None, size=len(self._positions), index=self._positions
            ).features()

        respond.__name__ = name
        return respond
