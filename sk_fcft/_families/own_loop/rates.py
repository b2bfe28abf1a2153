"""Tell from the learning rates that a fit has had whether it is still warming up."""

from collections.abc import Sequence


def is_warming_up(rates: Sequence[float], *, has_schedule: bool) -> bool:
    """Return whether a rate that has risen, or that a schedule may raise, has yet to fall.

    >>> is_warming_up([0.1, 0.1], has_schedule=True), is_warming_up([0.1, 0.1], has_schedule=False)
    (True, False)
    >>> [is_warming_up([0.1, 0.3, last], has_schedule=False) for last in (0.3, 0.2)]
    [True, False]
    """
    return (has_schedule or rates[-1] > rates[0]) and rates[-1] >= max(rates)
