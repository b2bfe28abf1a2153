"""Per-block terms of a score that is not known by row, from scoring parts of the rows again."""

import math
from collections.abc import Callable

import numpy as np

from sk_fcft._procedure.arrays import Indices
from sk_fcft._scoring.terms import RowTerms

N_BLOCKS = 16
# Beyond this, a block is large enough to be scored by itself, which is 15 times cheaper.
_MANY_ROWS = 5000


def by_blocks(
    loss_of: Callable[[Indices], float], loss: float, row_groups: Indices, *, is_costly: bool
) -> RowTerms | None:
    """Deal the groups of rows into blocks, and leave out each in turn: a jackknife.

    `loss_of` takes positions of rows. With `is_costly`, a large block is scored by itself.
    """
    distinct, codes = np.unique(row_groups, return_inverse=True)
    n_blocks = min(N_BLOCKS, len(distinct))
    if n_blocks < 2:
        return None
    blocks = (np.random.default_rng(0).permutation(len(distinct)) % n_blocks)[codes]
    alone = is_costly and len(row_groups) > _MANY_ROWS
    losses = np.array([loss_of(np.flatnonzero((blocks == b) == alone)) for b in range(n_blocks)])
    if not np.isfinite(losses).all():
        return None
    contributions = (losses - losses.mean()) * (1 if alone else 1 - n_blocks) / n_blocks
    # Leaving rows out of a mean moves it either way. It only ever lowers a maximum or a total.
    bias = abs(losses.mean() - loss) * (n_blocks - 1)
    is_smooth = bool(0 < 2 * bias + 1e-300 < math.sqrt(contributions @ contributions))
    return RowTerms(contributions, by_row=False, is_smooth=is_smooth and not alone)
