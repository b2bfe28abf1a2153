"""Decide whether Dask collections are gathered into memory or streamed."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sk_fcft._data.inputs import VALIDATION_PARAMS
from sk_fcft._data.rows import Params
from sk_fcft._data.settings import Settings
from sk_fcft._selector.verdict import STACK_LEVEL
from sk_fcft._stream.collections import gathered, is_array, is_collection, measure, most_gathered

_STREAMED_PARAMS = {*VALIDATION_PARAMS, "sample_weight", "classes"}


@dataclass(frozen=True)
class Data:
    """The arguments of `fit` or `score`. `n_bytes` is the size of X if it is to be streamed."""

    X: Any
    y: Any
    params: Params
    n_bytes: int | None = None

    def gathered(self) -> "Data":
        """Compute every collection."""
        X, y, *values = gathered(self.X, self.y, *self.params.values())
        return Data(X, y, dict(zip(self.params, values, strict=True)))


def gather_or_stream(data: Data, settings: Settings) -> Data:
    """Gather the collections, unless X is one that is large or that the user wants streamed."""
    if not is_collection(data.X):
        return data.gathered()
    n_bytes = measure(data.X)
    most = most_gathered()
    is_wanted = settings.solver == "partial_fit"
    if n_bytes <= most and not is_wanted:
        return data.gathered()
    size = f"X takes about {n_bytes / 1e6:,.0f} MB, and up to {most / 1e6:,.0f} MB are gathered."
    if not settings.conventions.has_hold_out:
        advice = f"{size} FCFTModelSelector can stream it to estimators that have partial_fit."
        if not is_array(data.X):
            raise ValueError(advice)
        warnings.warn(f"Each fit will gather its own rows. {advice}", stacklevel=STACK_LEVEL - 1)
        return data
    if not (problems := "; ".join(_unsupported(data.params, settings))):
        return Data(data.X, data.y, data.params, n_bytes=n_bytes)
    problems = f"A streamed search has one hold-out, and cannot take {problems}."
    if n_bytes > most:
        raise ValueError(
            f"{size} {problems} Pass weights as sample_weight, and rows to "
            "validate on as X_val and y_val."
        )
    warnings.warn(f"{problems} X is small, so it is gathered instead.", stacklevel=STACK_LEVEL - 1)
    return data.gathered()


def _unsupported(params: Params, settings: Settings) -> Iterator[str]:
    if settings.cv is not None:
        yield "cv"
    if settings.return_train_score:
        yield "return_train_score"
    if settings.n_best > 1:
        yield "n_best"
    if settings.return_predictions is not None:
        yield "return_predictions"
    if settings.pass_validation:
        yield "pass_validation"
    yield from (k for k, value in params.items() if k not in _STREAMED_PARAMS and value is not None)
