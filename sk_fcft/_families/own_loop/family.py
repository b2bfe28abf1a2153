"""What skorch, Keras and a user's `staged_fit` have in common."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from sklearn.base import is_classifier, is_regressor

from sk_fcft._bounds.learning_curve import pauses_of
from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.rows import Params
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import HAS_CALLBACKS, fold_key, has_own_callbacks
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.interrupts import surfacing_interrupts
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.releases import why_unchecked
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Steps

# With fewer epochs, one more for a look would be over a tenth of the fit.
_LEAST_EPOCHS_TO_LOOK = 10


class OwnLoopFamily(StagedFamily):
    """Runs each candidate's own training, with a `Monitor` that can stop it after an epoch."""

    steps = Steps.IN_ONE_RUN
    calls_own_fit = True

    @abstractmethod
    def recognises(self, estimator: Any) -> bool:
        """Return whether a last step is of this family's kind."""

    @abstractmethod
    def limit(self, estimator: Any, params: Params) -> int:
        """Return the most epochs that a fit with these arguments can run."""

    @abstractmethod
    def run(self, model: Any, fold: Fold, monitor: Monitor) -> Mapping[int, Any] | None:
        """Train a new model on the fold's features, and report each epoch to the monitor.

        Nothing of ours may stay in the model, unless its fit fails, since it is then dropped. One
        that is stopped must be left as it was last scored. Return a model that can predict for
        each epoch that `Monitor.ends_smaller_size`, if sizes share its fits.
        """

    def settings_but_epochs(self, estimator: Any, params: Params) -> Any:
        """Return what must be equal to share a fit; None if training may read the limit."""
        return None

    def why_not(self, estimator: Any, params: Params) -> str | None:
        """Return why an estimator of its kind cannot be observed, if it cannot."""
        return None

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        groups = defaultdict(list)
        for index, candidate in candidates.items():
            if self.recognises(candidate.last) and self._why_not_taken(candidate) is None:
                groups[self._sharing_key(candidate, scoring) or index].append(index)
        return list(groups.values())

    def size(self, candidate: Candidate) -> int:
        return self.limit(candidate.last, candidate.last_params)

    def looks_first(self, candidate: Candidate, size: int) -> bool:
        return size >= _LEAST_EPOCHS_TO_LOOK

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        if not self.recognises(candidate.last):
            return None
        return self._why_not_taken(candidate) or self._why_not_scored(candidate, scoring)

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        sizes = {index: self.size(member) for index, member in fold.members.items()}
        limits = {index: sizes[index] for index in request.indices}
        largest = max(limits, key=limits.__getitem__)
        model = fold.members[largest].unfitted_step(-1)
        pauses = range(pauses_of(min(sizes.values())).start, pauses_of(max(sizes.values())).stop)
        monitor = Monitor(fold, request, limits, pauses=pauses)
        # Its own code may raise the rate, or restore the best epoch's weights.
        monitor.outlook = monitor.outlook._replace(may_speed_up=True, may_go_back=True)
        with surfacing_interrupts(), fold.stopping_early(model):
            smaller = self.run(model, fold, monitor) or {}
        readings = []
        for index, limit in limits.items():
            reading = monitor.reading(index, smaller.get(limit, model))
            # Each size is charged for the epochs that it adds to the next smaller one.
            n_free = max((size for size in sizes.values() if size < limit), default=0)
            reading = replace(
                reading,
                n_train_samples=max(reading.n_iter - n_free, 1) * fold.train.size,
                fit_seconds=reading.fit_seconds * limit / sum(limits.values()),
                is_stand_in=index != largest,
            )
            readings.append(reading)
        return readings

    def model(self, fold: Fold, index: int, state: Any) -> Any:
        return fold.whole(fold.members[index], state)

    def _sharing_key(self, candidate: Candidate, scoring: Scoring) -> Hashable:
        if candidate.takes_validation or not scoring.reads_predictions(candidate):
            return None
        settings = self.settings_but_epochs(candidate.last, candidate.last_params)
        if settings is None:
            return None
        return fingerprint((type(candidate.last), settings)), fold_key(candidate, scoring)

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
