"""The distances over which the curvature is measured, and whether they can be trusted."""

import numpy as np

from sk_fcft._procedure.arrays import Floats, Mask
from sk_fcft._simulation.sampling.oracle import Oracle
from sk_fcft._simulation.solvers.curvature import Secants

_AGREEMENT = 1.6
# A side that curves by less than this share of the other does not curve at all.
_FLAT = 1e-6
_FASTEST_SHRINK = 8.0
_STRETCH = 4.0


class Spans:
    """Follows the distance over which each coordinate of x is uncertain.

    A secant that is too long can hide a curvature that is larger, or smaller, close to x. So it is
    trusted once a span of another length has given the same, or if no shorter one is to be had.

    Attributes
    ----------
    lengths : ndarray
        The spans to try next.
    """

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self.lengths = oracle.probe_lengths(oracle.x0)
        self._earlier_lengths, self._earlier = np.zeros((2, oracle.x0.size))
        self._is_at_kink = False

    def uncertainty(self, reach: Floats, move: Floats) -> Floats:
        """Return the distance that matters, from what noise leaves open and from a step."""
        uncertainty = np.maximum(reach, np.abs(move) / 2)
        # A projection mixes the coordinates, as if they had one unit.
        return (
            uncertainty
            if self._oracle.system.projection is None
            else np.full_like(uncertainty, uncertainty.max())
        )

    def trust(self, secants: Secants) -> bool:
        """Take in a measurement, and tell whether it speaks for the curvature close to x."""
        free = secants.free
        lengths = secants.lengths[free]
        before = self._earlier_lengths[free]
        earlier = self._earlier[free]
        curvatures = secants.along()[0] / lengths**2
        agrees = (curvatures <= _AGREEMENT * earlier) & (earlier <= _AGREEMENT * curvatures)
        self._earlier_lengths[free] = np.where(agrees, before, lengths)
        self._earlier[free] = np.where(agrees, earlier, curvatures)
        is_other = np.maximum(lengths, before) >= 2 * np.minimum(lengths, before)
        is_shortest = (lengths > self.lengths[free]) | self._is_at_kink
        return bool(np.all((agrees & is_other) | is_shortest))

    def follow(self, x: Floats, secants: Secants, uncertainty: Floats, may_fall: Mask) -> None:
        """Set the next spans to the uncertainty, or longer where a flat side `may_fall`."""
        lengths = np.maximum(uncertainty, secants.lengths / _FASTEST_SHRINK)
        if not secants.is_precise:
            lengths = np.minimum(lengths, _STRETCH * secants.lengths)
        flat = secants.free[(secants.flatter_sides(_FLAT) & may_fall).any(axis=0)]
        lengths[flat] = _STRETCH * secants.lengths[flat]
        self._set(x, lengths, is_at_kink=False)

    def shorten(self, x: Floats, secants: Secants) -> None:
        """Repeat a measurement over a shorter span."""
        self._set(x, secants.lengths / 3, is_at_kink=False)

    def straddle(self, x: Floats, lengths: Floats) -> None:
        """Close in on a kink, which is less than `lengths` from x where those are not zero."""
        self._set(x, np.where(lengths > 0, lengths, self.lengths), is_at_kink=True)

    def _set(self, x: Floats, lengths: Floats, *, is_at_kink: bool) -> None:
        self.lengths = np.clip(lengths, 1e-9 * np.abs(x), self._oracle.upper - self._oracle.lower)
        self._is_at_kink = is_at_kink
