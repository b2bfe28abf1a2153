"""What `pass_validation` needs to know of each library."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, NamedTuple

from sk_fcft._data.rows import Params


class FitInputs(NamedTuple):
    """Rows as a last step gets them, and the further arguments of its `fit` for those rows."""

    X: Any
    y: Any
    params: Params


class EarlyStopping(ABC):
    """How one library takes validation rows, and how it trains without them.

    Attributes
    ----------
    own_arguments : tuple of str
        The arguments of `fit` by which a user would pass such rows.
    """

    own_arguments: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def takes_rows(self, estimator: Any) -> bool:
        """Return whether a last step is of this library, and can be given validation rows."""

    def arguments(self, estimator: Any, train: FitInputs, validation: FitInputs) -> Params:
        """Return the arguments of `fit` to add or to replace, so that it gets the rows."""
        return {}

    def holding_rows(self, model: Any, validation: FitInputs) -> AbstractContextManager[None]:
        """Return the context of a fit, in which a model may hold the rows as a parameter."""
        return nullcontext()

    @abstractmethod
    def count_steps(self, model: Any, params: Params) -> int | None:
        """Return the rounds or epochs of the model that a fit has ended with, if that is known."""

    @abstractmethod
    def for_refit(self, model: Any, train: FitInputs, n_steps: int) -> tuple[Any, Params]:
        """Set a new model to train for `n_steps` on all its rows. Return it and its arguments."""


def by_row(validation: FitInputs, names: dict[str, str]) -> Params:
    """Return the validation rows' metadata under a library's `names`, as lists of one set."""
    given = {name: validation.params.get(name) for name in names}
    return {names[name]: [value] for name, value in given.items() if value is not None}
