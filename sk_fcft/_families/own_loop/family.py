"""What skorch, Keras and a user's `staged_fit` have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from sklearn.base import is_classifier, is_regressor

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.rows import Params
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import WATCHED, is_watched
from sk_fcft._families.interface import OWN_FIT, StagedFamily
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.own_loop.observer import Observer
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.releases import why_unchecked
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Steps


class OwnLoopFamily(StagedFamily):
    """Runs each candidate's own training, with an `Observer` that can stop it after an epoch."""

    steps = Steps.IN_ONE_RUN
    looks_first = True
    stored_as = OWN_FIT
    takes_resampled = True

    @abstractmethod
    def recognises(self, estimator: Any) -> bool:
        """Tell whether a last step is of this family's kind."""

    @abstractmethod
    def limit(self, estimator: Any, params: Params) -> int:
        """Give the most epochs that a fit with these arguments can run."""

    @abstractmethod
    def run(self, model: Any, data: tuple[Any, Any], params: Params, observer: Observer) -> None:
        """Train a new model, and call `Observer.after_epoch`.

        Nothing of ours may stay in the model, unless its fit fails, since it is then dropped. One
        that is stopped must be left as it was last scored.
        """

    def why_not(self, estimator: Any, params: Params) -> str | None:
        """Say why an estimator of its kind cannot be observed, if it cannot."""
        return None

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        return [
            [index]
            for index, each in candidates.items()
            if self.recognises(each.last) and self._why_not_taken(each) is None
        ]

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        if not self.recognises(candidate.last):
            return None
        return self._why_not_taken(candidate) or self._why_unscreened(
            "network with its own loop", candidate, scoring
        )

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        model = fold.candidate.unfitted_step(-1)
        data = fold.features.data()
        limit = self.limit(model, fold.params)
        observer = Observer(fold, request, limit=limit)
        with surfacing_interrupts():
            self.run(model, data, fold.params, observer)
        return [observer.reading(model)]

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return fold.whole(fold.candidate, state)

    def _why_not_taken(self, candidate: Candidate) -> str | None:
        estimator = candidate.last
        if is_watched(candidate):
            return WATCHED
        if candidate.pairwise or not (is_classifier(estimator) or is_regressor(estimator)):
            return "Only classifiers and regressors of features are stopped between epochs."
        return why_unchecked(estimator) or self.why_not(estimator, candidate.last_params)
