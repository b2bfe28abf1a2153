"""What the family needs of each kind of ensemble."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar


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
    def is_type_of(cls, estimator: Any) -> bool:
        """Check for the exact types. A library that the user has not imported has made none."""
        module = sys.modules.get(cls.library)
        return any(type(estimator) is getattr(module, name, None) for name in cls.names)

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
