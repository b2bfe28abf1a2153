"""The points of a learning curve, and the table in which users read them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd


class Point(NamedTuple):
    """A fit after `n_iter` epochs: its training loss, and its negated validation score."""

    n_iter: int
    train_loss: float = math.nan
    loss: float = math.nan


def is_recorded(n_iter: int) -> bool:
    """Tell whether a fit on the first split is scored after this epoch, for its learning curve.

    That does not depend on where the fit pauses, so the workers do not change the curve.

    >>> list(filter(is_recorded, range(1, 20)))
    [1, 2, 4, 8, 16]
    """
    return n_iter.bit_count() == 1


def curves_frame(curves: Mapping[tuple[int, int], Mapping[int, Point]]) -> pd.DataFrame:
    """Tabulate the points of each pair of a candidate and a split, which come by their epochs."""
    rows = [(*cell, *own[n_iter]) for cell, own in sorted(curves.items()) for n_iter in sorted(own)]
    candidate, split, n_iter, train_loss, loss = np.reshape(rows, (-1, 5)).T
    columns = {
        "candidate": candidate.astype(np.int64),
        "split": split.astype(np.int64),
        "n_iter": n_iter.astype(np.int64),
        "train_loss": train_loss,
        "score": 0.0 - loss,
    }
    return pd.DataFrame(columns, columns=pd.Index(columns, dtype=object))
