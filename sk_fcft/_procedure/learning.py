"""A learning curve, what is known of its rest, and the table in which users read it."""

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


class Outlook(NamedTuple):
    """What is known of the rest of a fit, apart from its losses.

    Attributes
    ----------
    limit : int
        The most steps that it can run.
    kind : str
        Only a finished fit of the same kind is its reference.
    may_speed_up : bool
        Whether it is unknown that its learning rate will never rise.
    is_warming_up : bool
        Whether there is a sign that the rate will rise, or that layers will be unfrozen.
    may_go_back : bool
        Whether it may end by returning to the model of an earlier step.
    has_no_plateau : bool
        Whether it is known not to rest before it learns more, as a convex model does not.
    """

    limit: int
    kind: str = ""
    may_speed_up: bool = False
    is_warming_up: bool = False
    may_go_back: bool = False
    has_no_plateau: bool = False


def curves_frame(curves: Mapping[tuple[int, int], Mapping[int, Point]]) -> pd.DataFrame:
    """Tabulate the points of each pair of a candidate and a split, which come by their epochs."""
    rows = [
        (*cell, *points[n_iter])
        for cell, points in sorted(curves.items())
        for n_iter in sorted(points)
    ]
    candidate, split, n_iter, train_loss, loss = np.reshape(rows, (-1, 5)).T
    columns = {
        "candidate": candidate.astype(np.int64),
        "split": split.astype(np.int64),
        "n_iter": n_iter.astype(np.int64),
        "train_loss": train_loss,
        "score": 0.0 - loss,
    }
    return pd.DataFrame(columns, columns=pd.Index(columns, dtype=object))
