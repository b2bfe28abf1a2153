"""Record the curves of whole fits once, so that a race on them takes no training."""

import warnings
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from sk_fcft._procedure.learning import Outlook, Point
from sk_fcft._scoring.metrics import limits
from tests.support.cache import disk
from tests.support.races import hostile
from tests.support.races.settings import MODELS, Setting
from tests.support.screening import corpus
from tests.support.screening.readings import Metric

N_CANDIDATES = 22
_MOST_ROWS = 6000
_OF_CLASSES = ("accuracy", "f1_macro", "neg_log_loss")
_OF_TWO_CLASSES = ("roc_auc", "average_precision", "f1")
_OF_NUMBERS = ("r2", "neg_mean_absolute_error")


class Fit(NamedTuple):
    """One fit by one metric: a point for each checkpoint, and one for its end."""

    points: list[Point]
    outlook: Outlook
    may_end_early: bool = True


class Pool(NamedTuple):
    """The fits from which a race draws its candidates, its tolerance, and the lowest loss."""

    metric: str
    epsilon: float
    fits: list[Fit]
    perfect: float = -np.inf


def tables(which: str) -> list[str]:
    """Name the data sets of "development" or "held-out" that are dense and have few classes."""
    names = [*corpus.SETS[which], *corpus.TALL_SETS[which]]
    return [name for name in names if _is_table(*corpus.load(name))]


def _is_table(X: Any, y: np.ndarray) -> bool:
    has_few_classes = not corpus.has_classes(y) or y.max() < 10
    return not sparse.issparse(X) and X.shape[1] <= 160 and has_few_classes


@disk.cache
def record_table(models: str, data: str, n_candidates: int = N_CANDIDATES) -> list[Pool]:
    """Record random settings of one of `MODELS` on a data set, by each metric that applies."""
    rng = np.random.default_rng(zlib.crc32(f"{models}, {data}".encode()))
    X, y = corpus.load(data)
    rows = rng.permutation(len(y))[:_MOST_ROWS]
    X, y = X[rows], y[rows]
    metrics = _OF_NUMBERS
    if corpus.has_classes(y):
        metrics = _OF_CLASSES + (_OF_TWO_CLASSES if y.max() == 1 else ())
    else:
        y = scale(y)
    return _record(X, y, MODELS[models](rng, y, n_candidates), metrics, seed=0)


@disk.cache
def record_hostile(name: str, seed: int) -> list[Pool]:
    """Record one of `hostile.SEARCHES`."""
    return _record(*hostile.SEARCHES[name](seed), seed=seed)


def _record(
    X: Any, y: np.ndarray, settings: Sequence[Setting], names: Sequence[str], seed: int
) -> list[Pool]:
    strata = y if corpus.has_classes(y) else None
    X, X_val, y, y_val = train_test_split(X, y, test_size=0.25, stratify=strata, random_state=seed)
    metrics = [Metric(name, y_val, y) for name in names]
    fits: list[list[Fit]] = [[] for _ in metrics]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for setting in settings:
            steps, train_losses, responses = zip(*setting.steps(X, y, X_val), strict=True)
            if not np.isfinite([train_losses[-1], np.sum(responses[-1])]).all():
                continue  # It has diverged, and its own fit would fail.
            for metric, recorded in zip(metrics, fits, strict=True):
                losses = [metric.loss(metric.model(response)) for response in responses]
                points = list(map(Point, steps, train_losses, losses))
                recorded.append(Fit(points, setting.outlook, setting.may_end_early))
    pools = []
    for metric, recorded in zip(metrics, fits, strict=True):
        if len(recorded) > 1:
            epsilon = metric.epsilon(min(fit.points[-1].loss for fit in recorded))
            pools.append(Pool(metric.name, epsilon, recorded, perfect=limits(metric.name)[0]))
    return pools
