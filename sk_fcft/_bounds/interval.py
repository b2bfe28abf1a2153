"""What a trainer's numbers become once a significance is chosen."""

from enum import Enum
from typing import NamedTuple, Protocol

from scipy.special import ndtri

from sk_fcft._procedure.guarantee import Basis

# The constants of the bounds on epochs are those for this significance.
_USUAL_SIGNIFICANCE = 0.025
_LEAST_WIDENING = 0.9


class Bound(Enum):
    """The bounds on further training. Each has a module of its name."""

    CURVES = "curves"
    TREES = "trees"
    ROUNDS = "rounds"
    SGD = "sgd"
    SOLVER = "solver"

    @property
    def is_statistical(self) -> bool:
        """Whether it may fail by chance, and so takes a share of α."""
        return self is not Bound.SOLVER


class Interval(NamedTuple):
    """Where a fit is expected to end: from ``loss - below - margin`` to ``loss + above + margin``.

    `margin` bounds a random error that is independent between splits, so it shrinks in their mean.
    `below` and `above` do not.
    """

    loss: float
    below: float = 0.0
    above: float = 0.0
    margin: float = 0.0
    basis: Basis = "estimated"

    def interval(self, significance: float) -> "Interval":
        """Serve as a `Forecast` that is the same at any significance."""
        return self


class Forecast(Protocol):
    """What a trainer has measured of a fit that may have further to go."""

    def interval(self, significance: float) -> Interval:
        """Give an interval that the fit ever ends below with at most this probability."""


def widening(significance: float) -> float:
    """Give the factor on a bound's constants, which grows as a normal quantile does."""
    return max(float(ndtri(significance) / ndtri(_USUAL_SIGNIFICANCE)), _LEAST_WIDENING)
