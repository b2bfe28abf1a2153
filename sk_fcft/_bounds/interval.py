"""What a trainer's numbers become once a significance is chosen."""

from typing import NamedTuple, Protocol

from sk_fcft._procedure.guarantee import Basis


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
        """Return an interval that the fit ever ends below with at most this probability."""
