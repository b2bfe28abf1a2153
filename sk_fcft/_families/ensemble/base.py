"""What the family needs of each kind of ensemble."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy.special import expit, softmax

from sk_fcft._bounds.rounds import pauses_of
from sk_fcft._data.rows import Params
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_number

_COLUMN_SHARES = (
    "colsample_bylevel",
    "colsample_bynode",
    "colsample_bytree",
    "feature_fraction",
    "max_features",
)


class Ensemble(ABC):
    """One fit of the largest of some sizes, which stands for them all.

    Parameters
    ----------
    model : estimator
        An unfitted clone of the largest.
    sizes : sequence of int
        Rising, and without repeats.
    shown : bool
        Whether a scorer will be handed the models themselves, and may read anything in them.

    Attributes
    ----------
    library, names
        The module that exports its classes, which need not be installed, and their names.
    size_name : str
        The parameter that counts the members.
    fit_params : set of str
        The arguments of `fit` that do not depend on that count.
    """

    library: ClassVar[str] = "sklearn.ensemble"
    names: ClassVar[tuple[str, ...]]
    size_name: ClassVar[str] = "n_estimators"
    fit_params: ClassVar[set[str]] = {"sample_weight"}

    def __init__(self, model: Any, sizes: Sequence[int], *, shown: bool) -> None:
        self.model = model
        self.sizes = sizes
        self.shown = shown

    @classmethod
    def types(cls) -> tuple[type, ...]:
        """Give its classes. A library that the user has not imported has made no estimator."""
        module = sys.modules.get(cls.library)
        return tuple(getattr(module, name) for name in cls.names if hasattr(module, name))

    @classmethod
    def is_type_of(cls, estimator: Any) -> bool:
        """Check for the exact types."""
        return type(estimator) in cls.types()

    @classmethod
    def size_of(cls, estimator: Any) -> Any:
        """Give the number of members that an estimator is set to have, which may be invalid."""
        return getattr(estimator, cls.size_name)

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        """Tell whether the first members of a larger fit are all that its own fit would give."""
        return not estimator.verbose

    def grow(self, fit: Callable[..., None]) -> None:
        """Fit `model`. ``fit(model, **arguments)`` calls a model's `fit` on the training rows."""
        fit(self.model)

    @abstractmethod
    def responses(self, method: str, X: Any) -> Iterator[Any]:
        """Give what a method such as `predict` would return at each size, in one pass."""

    @abstractmethod
    def first(self, size: int) -> Any:
        """Give the fitted estimator of one size."""


class Watcher(Protocol):
    """Looks at a booster after some of its rounds.

    Attributes
    ----------
    inputs : tuple
        The tables X that it wants predictions for.
    rounds : list of int
        The rounds after which it looks.
    """

    inputs: tuple[Any, ...]
    rounds: list[int]

    def look(self, n_rounds: int, predictions: Sequence[Floats]) -> bool:
        """Take in the probabilities or the numbers for each input. Tell whether to stop."""


class Booster(Ensemble):
    """An ensemble whose fit can be watched, and stopped between two rounds.

    Attributes
    ----------
    n_rounds : int
        Those that `grow_watched` has run.
    """

    n_rounds = 0

    @staticmethod
    def why_not_watched(estimator: Any, params: Params) -> str | None:
        """Say why the first rounds of a fit with these arguments would not show how it goes on."""
        return None

    @staticmethod
    def may_go_back(estimator: Any, params: Params) -> bool:
        """Tell whether its early stopping returns the model of an earlier round than the last."""
        return False

    @classmethod
    def pauses(cls, estimator: Any) -> list[int]:
        """List the rounds after which an estimator's fit can be stopped."""
        rate = cls.rate_of(estimator)
        rate = rate if is_number(rate) else 0.0
        return pauses_of(cls.size_of(estimator), rate, column_share(estimator))

    @staticmethod
    def rate_of(estimator: Any) -> Any:
        """Give its learning rate, which may be invalid."""
        return estimator.learning_rate

    @property
    def method(self) -> str:
        """The method whose predictions a watcher is given."""
        return "predict_proba" if hasattr(self.model, "predict_proba") else "predict"

    @abstractmethod
    def grow_watched(self, fit: Callable[..., None], params: Params, watcher: Watcher) -> None:
        """Do as `grow` does, but show the watcher its rounds. `fit` itself passes on `params`."""


def column_share(estimator: Any) -> float:
    """Give the least share of the columns that a booster draws; 0 if it draws a number of them."""
    params = estimator.get_params(deep=False)
    if not isinstance(params.get("max_features"), float | None):
        return 0.0
    return float(min(filter(is_number, map(params.get, _COLUMN_SHARES)), default=1.0))


def unknown_settings(names: Iterable[str]) -> str | None:
    """Say that some settings of a booster are not known here, unless there are none."""
    listed = ", ".join(sorted(names))
    return f"It is not known here what {listed} would do to later rounds." if listed else None


def probabilities_of(raw: Floats) -> Any:
    """Turn sums of trees, which are one column for two classes, into probabilities."""
    return softmax(raw, axis=1) if raw.ndim == 2 else np.column_stack([1 - expit(raw), expit(raw)])
