"""How far the mean of paired differences can be under its expectation, at any time.

Each bound fails with at most the given probability over the whole sequence of samples, so a
comparison may look as often as it likes. docs/simulated-systems.md derives them.
"""

import math

import numpy as np

from sk_fcft._procedure.arrays import Floats

_FIRST_ODDS = 4.0


def normal_bound(
    first_variance: Floats, n_first: int, n: float, slack: float, significance: float
) -> Floats:
    """Bound normal differences by a straight line, which comes down to half of `slack`.

    The variance is that of the first `n_first` samples, whose error is paid for as Stein's is.
    """
    drift = slack / 2
    height = (n_first - 1) * (significance ** (-2 / (n_first - 1)) - 1) * first_variance / 2
    return np.asarray(height / (2 * drift * n) + drift)


def range_bound(
    squares: Floats, width: Floats, n: int, slack: float, significance: float
) -> Floats:
    """Bound differences that stay within `width`, whatever their distribution.

    This is an empirical Bernstein bound. `squares` sums their squared distances from centres that
    were chosen before each was drawn. It is the best of a few lines, which share the significance;
    the last comes down to a quarter of `slack` even at the largest variance.
    """
    n_lines = 1 + math.ceil(math.log(max(_FIRST_ODDS * width.max() / (2 * slack), 1), 4))
    level = math.log(n_lines / significance)
    best = np.full(squares.shape, np.inf)
    scaled = np.divide(squares, width, out=np.zeros_like(squares), where=width > 0)
    for odds in _FIRST_ODDS / 4.0 ** np.arange(n_lines):
        bet = odds / (1 + odds)
        best = np.minimum(best, (level * width - (math.log1p(-bet) + bet) * scaled) / (bet * n))
    return best
