"""What the family needs of each kind of ensemble."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, softmax

from sk_fcft._data.rows import Params, Rows
from sk_fcft._procedure.arrays import Floats

# It is called after each round, and tells whether to stop. It is given a function that returns the
# probabilities or the numbers for each of some tables X, by the rounds so far.
AfterRound = Callable[[Callable[[], Sequence[Floats]]], bool]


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
        """Return its classes. A library that the user has not imported has made no estimator."""
        module = sys.modules.get(cls.library)
        return tuple(getattr(module, name) for name in cls.names if hasattr(module, name))

    @classmethod
    def is_type_of(cls, estimator: Any) -> bool:
        """Check for the exact types."""
        return type(estimator) in cls.types()

    @classmethod
    def size_of(cls, estimator: Any) -> Any:
        """Return the number of members that an estimator is set to have, which may be invalid."""
        return getattr(estimator, cls.size_name)

    @classmethod
    def settings_but_size(cls, estimator: Any) -> Any:
        """Return what must be equal for two estimators to share a fit."""
        return {**estimator.get_params(deep=False), cls.size_name: None}

    @staticmethod
    def why_not_shared(estimator: Any) -> str | None:
        """Return what the user could set for an estimator's sizes to share a fit, if anything."""
        return None

    @staticmethod
    def can_share(estimator: Any, *, shown: bool) -> bool:
        """Return whether the first members of a larger fit are all that its own fit would give."""
        return not estimator.verbose

    def grow(self, fit: Callable[..., None]) -> None:
        """Fit `model`. ``fit(model, **arguments)`` calls a model's `fit` on the training rows."""
        fit(self.model)

    @abstractmethod
    def responses(self, method: str, X: Any) -> Iterator[Any]:
        """Return what a method such as `predict` would return at each size, in one pass."""

    def first(self, size: int) -> Any:
        """Return the fitted estimator of one size, if it `can_share` with models that are shown."""
        raise NotImplementedError


class Booster(Ensemble):
    """An ensemble whose fit can be watched, and stopped between two rounds.

    Attributes
    ----------
    sums : list of ndarray
        If it has a `decision_function`, its values for each input when those were last predicted.
    """

    sums: list[Any]

    @staticmethod
    def why_not_watched(estimator: Any, params: Params) -> str | None:
        """Say why the first rounds of a fit with these arguments would not show how it goes on."""
        return None

    @staticmethod
    def may_go_back(estimator: Any, params: Params) -> bool:
        """Return whether its early stopping returns the model of an earlier round than the last."""
        return False

    @property
    def method(self) -> str:
        """The method whose predictions `AfterRound` is given."""
        return "predict_proba" if hasattr(self.model, "predict_proba") else "predict"

    @abstractmethod
    def grow_watched(
        self, fit: Callable[..., None], params: Params, inputs: list[Rows], after_round: AfterRound
    ) -> None:
        """Do as `grow` does, but call `after_round`. `fit` itself passes on `params`."""


def unknown_settings(names: Iterable[str]) -> str | None:
    """Say that some settings of a booster are not known here, unless there are none."""
    listed = ", ".join(sorted(names))
    reason = f"sk_fcft does not know what {listed} would do to later rounds. Unset it to save work."
    return reason if listed else None


def probabilities_of(raw: Floats) -> Any:
    """Turn sums of trees, which are one column for two classes, into probabilities."""
    return softmax(raw, axis=1) if raw.ndim == 2 else np.column_stack([1 - expit(raw), expit(raw)])
