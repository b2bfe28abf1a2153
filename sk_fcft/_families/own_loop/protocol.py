"""Estimators with a generator method `staged_fit`. docs/stopping.md has the protocol."""

import math
from collections.abc import Generator
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.copies import Missing, copy_to_score
from sk_fcft._families.declined import ProtocolError
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.own_loop.family import OwnLoopFamily
from sk_fcft._families.own_loop.lending import CannotPredictError, checked
from sk_fcft._procedure.schedule import is_count


class ProtocolFamily(OwnLoopFamily):
    """Trains by `staged_fit`, and holds that method to what it promises."""

    name = "staged_fit"

    def recognises(self, estimator: Any) -> bool:
        # A wrapper that hands on its part's attributes has not promised anything itself.
        return hasattr(type(estimator), "staged_fit") and hasattr(estimator, "staged_fit")

    def limit(self, estimator: Any, params: Params) -> int:
        limit: Any = getattr(estimator, "max_iter", None)
        if not is_count(limit):
            raise _broken(estimator, f"needs max_iter to be a positive integer; got {limit!r}")
        return int(limit)

    def why_not(self, estimator: Any, params: Params) -> str | None:
        limit = getattr(estimator, "max_iter", None)
        if limit is not None and not is_count(limit):
            return "Its max_iter is not a positive integer."
        lineage = type(estimator).__mro__
        latest = next(kind for kind in lineage if {"fit", "staged_fit"} & set(vars(kind)))
        if "staged_fit" in vars(latest):
            return None
        return f"{latest.__name__} overrides fit and not staged_fit, so the two may differ."

    def was_screened_on(self, candidate: Candidate) -> bool:
        return False

    def run(self, model: Any, fold: Fold, monitor: Monitor) -> None:
        limit = monitor.outlook.limit
        data = fold.features.data()
        try:
            steps = model.staged_fit(*data, **fold.params)
        except TypeError as error:  # A generator runs none of its body until it is asked.
            raise _broken(model, f"must take the arguments of fit: {error}") from error
        if not isinstance(steps, Generator):
            raise _broken(model, f"must be a generator; it returned {type(steps).__name__}")
        scored = model

        def lend() -> AbstractContextManager[Any]:
            nonlocal scored
            scored = copy_to_score(model)
            return nullcontext(scored)

        lender = checked(lend, fold)
        with closing(steps):
            for step, value in enumerate(steps, 1):
                if step > limit:
                    raise _broken(model, f"must end after max_iter={limit} steps, and went on")
                try:
                    if monitor.report(step, lender, _as_loss(model, value)):
                        break
                except CannotPredictError as error:
                    raise _broken(
                        model, f"must allow predictions at each yield. {error}"
                    ) from error
        if monitor.has_stopped:  # Closing the generator may have restored earlier weights.
            copied = vars(scored).items()
            vars(model).update(
                (name, value) for name, value in copied if type(value) is not Missing
            )
        if monitor.step == 0:
            raise _broken(model, "must yield after each step, and ended without a yield")


def _as_loss(model: Any, value: Any) -> float:
    """Read a number, which may be a tensor of one element."""
    try:
        number = value.item() if hasattr(value, "item") else value
        return math.nan if number is None else float(0.0 + number)
    except (RuntimeError, TypeError, ValueError) as error:
        kind = type(value).__name__
        raise _broken(model, f"must yield one training loss, or None; got {kind}") from error


def _broken(estimator: Any, requirement: str) -> ProtocolError:
    return ProtocolError(f"{type(estimator).__name__}.staged_fit {requirement}.")
