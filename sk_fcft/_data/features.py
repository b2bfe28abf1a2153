"""What a candidate's last step is trained on, with equal Pipeline prefixes fitted once."""

import copy
from collections.abc import Callable, Container, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.memory import Cache, weigh
from sk_fcft._data.pipelines import is_passthrough, is_sampler
from sk_fcft._data.rows import Params, Rows, count_rows
from sk_fcft._data.seeds import seeded
from sk_fcft._procedure.arrays import Floats

_SKETCH_ROWS = 64
Kept = TypeVar("Kept")


@dataclass(eq=False)
class Features:
    """Training rows after some fitted steps, with whatever has been derived from them.

    Attributes
    ----------
    is_shared : bool
        Whether anything else may read `rows`, so that code which may write needs a copy.
    """

    rows: Rows
    fitted: tuple[Any, ...] = ()
    is_shared: bool = True
    _derived: dict[Hashable, tuple[Any, int]] = field(default_factory=dict, init=False)

    @property
    def nbytes(self) -> int:
        """The memory that this holds, beyond the user's own data."""
        return self._own_bytes + sum(size for _, size in list(self._derived.values()))

    def derive(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return what `make` gives, which is kept under `key` for as long as these features are."""
        if key not in self._derived:
            made = make()
            self._derived[key] = made, weigh(made.X if isinstance(made, Rows) else made)
        kept: Kept = self._derived[key][0]
        return kept

    def data(self) -> tuple[Any, Any]:
        """Return X and y, for code that may write to them."""
        rows = self.rows
        return (rows.features(), rows.target()) if self.is_shared else (rows.X, rows.y)

    def own_steps(self) -> tuple[Any, ...]:
        """Return the fitted steps, for a model whose use may change them."""
        return copies_of(self.fitted) if self.is_shared else self.fitted

    def transform(self, rows: Rows) -> Rows:
        """Pass other rows through the fitted steps."""
        return Rows(transform_by(self.own_steps(), rows.features()), rows.target(), rows.size)

    @cached_property
    def sketch(self) -> Floats:
        """A few of the values, by which to tell whether the steps did the same a second time."""
        places = np.linspace(0, self.rows.size - 1, _SKETCH_ROWS).astype(int)
        X = self.rows.X
        sample = _safe_indexing(X.tocsr() if sparse.issparse(X) else X, places)
        return np.asarray(sample.data if sparse.issparse(sample) else sample, dtype=float).ravel()

    @cached_property
    def steps_bytes(self) -> int:
        """The memory of the fitted steps."""
        return weigh(self.fitted)

    @cached_property
    def _own_bytes(self) -> int:
        return weigh(self.rows.X) + self.steps_bytes if self.fitted else 0


def transform_by(steps: Sequence[Any], X: Any) -> Any:
    """Pass X through fitted steps."""
    for step in steps:
        X = X if is_passthrough(step) or is_sampler(step) else step.transform(X)
    return X


def copies_of(steps: tuple[Any, ...]) -> tuple[Any, ...]:
    """Copy fitted steps, which may change as they are used."""
    return tuple(map(_copied, steps))


def _copied(step: Any) -> Any:
    try:
        # What cannot be cloned apart, a frozen model say, GridSearchCV shares too.
        return step if is_passthrough(step) or clone(step) is step else copy.deepcopy(step)
    except Exception:  # It may hold a lock, or a handle.
        return step


def fit_steps(
    rows: Rows,
    candidate: Candidate,
    entropy: tuple[int, ...],
    cache: Cache | None = None,
    kept: Container[int] = (),
) -> Features:
    """Fit the steps before the last on `rows`, going on from the longest prefix in `cache`.

    `entropy` tells these rows from any others, and seeds the steps. The prefixes in `kept` are
    added to the cache. So are the rows themselves if there are no steps, for what is derived.
    """
    steps = candidate.steps
    features = Features(rows)
    start = 0
    if cache is not None and not steps:
        features = cache.get((entropy, None)) or features
        cache.put((entropy, None), features)
    elif cache is not None:
        for depth in range(len(steps), 0, -1):
            if known := cache.get((entropy, steps[depth - 1].prefix)):
                features = known
                start = depth
                break
        if start < len(steps):
            cache.trim(spare=min(start, 1))
    for depth, step in enumerate(steps[start:], start):
        with seeded(*entropy, depth):
            features = _fit_step(candidate.unfitted_step(depth), features, rows.take(step.params))
        if cache is not None and step.prefix in kept:
            features.is_shared = True
            cache.put((entropy, step.prefix), features)
    return features


def _fit_step(step: Any, features: Features, params: Params) -> Features:
    X, y = features.data()
    size = features.rows.size
    if is_sampler(step):
        X, y = step.fit_resample(X, y)
        size = count_rows(X) or 0
    elif hasattr(step, "fit_transform"):
        X = step.fit_transform(X, y, **params)
    elif not is_passthrough(step):
        X = step.fit(X, y, **params).transform(X)
    return Features(Rows(X, y, size), (*features.own_steps(), step), is_shared=False)
