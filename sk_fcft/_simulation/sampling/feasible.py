"""Read `bounds` in any of the forms in which people write them."""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sk_fcft._procedure.arrays import Floats

Box = tuple[Floats, Floats]


def read_box(bounds: Any, x0: Floats, label: str) -> Box:
    """Return the lower and the upper limit of each coordinate."""
    if bounds is None or isinstance(bounds, Bounds):
        return _box((None, None) if bounds is None else (bounds.lb, bounds.ub), x0)
    if not hasattr(bounds, "__iter__"):
        raise TypeError(f"got bounds={bounds!r}, in place of (lower, upper)")
    bounds = bounds if isinstance(bounds, list) else tuple(bounds)
    are_pairs = all(np.shape(np.array(bound, object)) == (2,) for bound in bounds)
    if not are_pairs:
        return _box(bounds, x0)
    if len(bounds) != 2 or (isinstance(bounds, list) and all(type(b) is tuple for b in bounds)):
        return _box(zip(*bounds, strict=True), x0)
    return _either(
        sides=_box(bounds, x0), pairs=_box(zip(*bounds, strict=True), x0), x0=x0, label=label
    )


def _either(sides: Box, pairs: Box, x0: Floats, label: str) -> Box:
    """Read two pairs, which may be (lower, upper), or a (low, high) for each of two coordinates."""
    if not _is_roomy(pairs) or np.array_equal(sides, pairs):
        return sides
    if not _is_roomy(sides):
        return pairs
    chosen = sides if np.all((sides[0] <= x0) & (x0 <= sides[1])) else pairs
    warnings.warn(
        f"{label}: bounds could be (lower, upper), or a (low, high) for each coordinate. They were "
        f"read as lower={chosen[0]}, upper={chosen[1]}. To leave no doubt, pass "
        "scipy.optimize.Bounds(lower, upper).",
        stacklevel=5,
    )
    return chosen


def _is_roomy(box: Box) -> bool:
    return bool(np.all(box[0] <= box[1]) and np.any(box[0] < box[1]))


def _box(sides: Any, x0: Floats) -> Box:
    lower, upper = sides
    return _limits(lower, -np.inf, x0), _limits(upper, np.inf, x0)


def _limits(side: Any, no_limit: float, x0: Floats) -> Floats:
    limits = [no_limit if each is None else each for each in np.ravel(np.array(side, object))]
    if len(limits) not in (1, x0.size):
        raise ValueError(f"there are {len(limits)} limits for {x0.size} coordinates")
    return np.broadcast_to(np.array(limits, dtype=float), x0.shape)
