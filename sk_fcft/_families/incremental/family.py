"""Recognise the estimators whose `fit` is a series of `partial_fit` calls."""

from collections.abc import Mapping
from typing import Any

from sklearn.base import is_classifier, is_regressor

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import is_watched
from sk_fcft._families.incremental.epochs import NETWORKS, Epochs
from sk_fcft._families.incremental.learner import accepts
from sk_fcft._families.incremental.trainer import train_epochs
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.schedule import is_count
from sk_fcft._scoring.scorers import Scoring


class IncrementalFamily(StagedFamily):
    """Takes the estimators that the user vouches for, with ``solver="partial_fit"``."""

    name = "partial_fit"

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [
            [index]
            for index, each in candidates.items()
            if self.solver == "partial_fit"
            and _may_do(each.last)
            and _has_epochs(each.last, each.last_params)
            and not (is_watched(each) or each.pairwise)
        ]

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        return [train_epochs(fold, request)]

    def was_screened_on(self, candidate: Candidate) -> bool:
        return False

    def model(self, fold: Fold, index: int, state: Epochs) -> Any:
        return fold.whole(fold.candidate, state.export())


def _may_do(estimator: Any) -> bool:
    """Tell whether `partial_fit` was written with this `fit` in view, and may follow it."""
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
