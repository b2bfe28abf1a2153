"""What skorch, Keras and a user's `staged_fit` have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from sklearn.base import is_classifier, is_regressor

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import HAS_CALLBACKS, has_own_callbacks
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.releases import why_unchecked
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Steps


class OwnLoopFamily(StagedFamily):
    """Runs each candidate's own training, with a `Monitor` that can stop it after an epoch."""

    steps = Steps.IN_ONE_RUN
    looks_first = True
    takes_resampled = True

    @abstractmethod
    def recognises(self, estimator: Any) -> bool:
        """Return whether a last step is of this family's kind."""

    @abstractmethod
    def limit(self, estimator: Any, params: Params) -> int:
        """Return the most epochs that a fit with these arguments can run."""

    @abstractmethod
    def run(self, model: Any, fold: Fold, monitor: Monitor) -> None:
        """Train a new model on the fold's features, and report each epoch to the monitor.

        Nothing of ours may stay in the model, unless its fit fails, since it is then dropped. One
        that is stopped must be left as it was last scored.
        """

    def why_not(self, estimator: Any, params: Params) -> str | None:
        """Return why an estimator of its kind cannot be observed, if it cannot."""
        return None

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [
            [index]
            for index, candidate in candidates.items()
            if self.recognises(candidate.last) and self._why_not_taken(candidate) is None
        ]

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        if not self.recognises(candidate.last):
            return None
        return self._why_not_taken(candidate) or self._why_not_scored(candidate, scoring)

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        (index,) = request.indices
        model = fold.candidate.unfitted_step(-1)
        monitor = Monitor(fold, request, {index: self.limit(model, fold.params)})
        # Its own code may raise the rate, or restore the best epoch's weights.
        monitor.outlook = monitor.outlook._replace(may_speed_up=True, may_go_back=True)
        with surfacing_interrupts():
            self.run(model, fold, monitor)
        return [monitor.reading(index, model)]

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return fold.whole(fold.candidate, state)

    def _why_not_taken(self, candidate: Candidate) -> str | None:
        estimator = candidate.last
        if has_own_callbacks(candidate):
            return HAS_CALLBACKS
        if candidate.pairwise or not (is_classifier(estimator) or is_regressor(estimator)):
            return "Only classifiers and regressors of features are stopped between epochs."
        return why_unchecked(estimator) or self.why_not(estimator, candidate.last_params)


def check_first_loop(monitor: Monitor) -> None:
    """Decline a fit that begins a second loop over the epochs, as a subclass's may."""
    if monitor.step:
        raise DeclinedError("Its fit trains more than once, for epochs that are not known.")
