"""Recognise the estimators whose `fit` is a series of `partial_fit` calls."""

import copy
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from sklearn.base import is_classifier, is_regressor

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import has_own_callbacks
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.learner import accepts
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.own_loop.epochs import NETWORKS, Epochs, start_epochs
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.scorers import Scoring


class IncrementalFamily(StagedFamily):
    """Takes the estimators that the user vouches for, with ``solver="partial_fit"``."""

    name = "partial_fit"

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [
            [index]
            for index, candidate in candidates.items()
            if self.solver == "partial_fit"
            and _may_do(candidate.last)
            and _has_epochs(candidate.last, candidate.last_params)
            and not (has_own_callbacks(candidate) or candidate.pairwise)
        ]

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        (index,) = request.indices
        rows = fold.features.rows
        if rows.index is not None:
            rows = fold.features.derive("gathered", rows.gathered)
        # Unlike a generator, the adapter can be copied. So its fit can go on from a checkpoint.
        epochs = copy.deepcopy(request.states.get(index))
        epochs = epochs or start_epochs(fold.candidate.unfitted_step(-1), rows.y)
        monitor = Monitor(fold, request, {index: epochs.limit}, points=epochs.points)
        monitor.outlook = monitor.outlook._replace(may_speed_up=True)

        def lend() -> AbstractContextManager[Any]:
            return nullcontext(copy.deepcopy(epochs.model))

        for train_loss in epochs.staged_fit(rows, fold.params, fold.entropy):
            if monitor.report(epochs.count, lend, train_loss, has_ended=epochs.ended):
                break
        epochs.points = monitor.points
        return [monitor.reading(index, epochs)]

    def was_screened_on(self, candidate: Candidate) -> bool:
        return False

    def model(self, fold: Fold, index: int, state: Epochs) -> Any:
        return fold.whole(fold.candidate, state.export())


def _may_do(estimator: Any) -> bool:
    """Return whether `partial_fit` was written with this `fit` in view, and may follow it."""
    lineage = type(estimator).__mro__
    # scikit-learn's SGD shuffles, and decides when to stop, inside its compiled loop.
    if type(estimator) in NETWORKS or any(
        kind.__module__.startswith("sklearn.linear_model") for kind in lineage
    ):
        return False
    latest: Any = next(
        (vars(kind) for kind in lineage if {"fit", "partial_fit"} & set(vars(kind))), {}
    )
    # A stopping rule that is not known here could be overrun.
    known_end = isinstance(estimator, NETWORKS) or getattr(estimator, "tol", None) is None
    return "partial_fit" in latest and known_end


def _has_epochs(estimator: Any, params: Params) -> bool:
    if not (hasattr(estimator, "partial_fit") and is_count(getattr(estimator, "max_iter", None))):
        return False
    return (
        (is_classifier(estimator) or is_regressor(estimator))
        and all(accepts(estimator, name) for name in params)
        and getattr(estimator, "solver", None) != "lbfgs"
        # These keep state across epochs that `partial_fit` starts afresh at every call.
        and not (
            getattr(estimator, "early_stopping", False) or getattr(estimator, "callbacks", None)
        )
    )
