"""Recognise SGDClassifier, SGDRegressor and Perceptron, as far as the kernel covers them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import fold_key, has_own_callbacks
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.reading import Reading, Request
from sk_fcft._families.sgd import kernel
from sk_fcft._families.sgd.settings import TYPES, course_of, order_of, settings_of, uncovered
from sk_fcft._families.sgd.trainer import SGDState, SGDTrainer
from sk_fcft._scoring.quiet import ignoring
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Steps

# A group goes to one worker. With more different fits than this, its vectors are no fuller.
_MOST_FITS = 24


class SGDFamily(StagedFamily):
    """Trains the candidates that visit the rows in one order in one pass over them."""

    name = "sgd"
    steps = Steps.SIDE_BY_SIDE

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        alike: dict[Any, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
        taken = [
            index
            for index, candidate in candidates.items()
            if isinstance(candidate.last, TYPES) and _why_not(candidate, scoring) is None
        ]
        for index in sorted(taken, key=lambda i: settings_of(candidates[i].last).extra_work):
            last = candidates[index].last
            key = type(last), order_of(last), fold_key(candidates[index], scoring)
            alike[key][course_of(last)].append(index)
        return [
            sorted(index for twins in fits[start : start + _MOST_FITS] for index in twins)
            for fits in (list(by_course.values()) for by_course in alike.values())
            for start in range(0, len(fits), _MOST_FITS)
        ]

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        if not isinstance(candidate.last, TYPES):
            return None
        return _why_not(candidate, scoring) or self._why_not_scored(candidate, scoring)

    def train(self, fold: Fold, request: Request) -> Iterator[Reading]:
        return SGDTrainer(self, fold).train(request)

    def model(self, fold: Fold, index: int, state: SGDState) -> Any:
        return (
            SGDTrainer(self, fold).model(index, state) if state.finished is None else state.finished
        )

    def model_to_keep(self, fold: Fold, index: int, request: Request) -> Any:
        # Only its own `fit` sets all that `partial_fit` needs in order to go on.
        fold = fold.alone(index)
        if index not in request.states:
            return fold.fit()
        with ignoring(ConvergenceWarning):
            return fold.fit_shorter("max_iter", request.states[index].n_iter)


def _why_not(candidate: Candidate, scoring: Scoring) -> str | None:
    """Say what leaves an SGD estimator to its own `fit`, whatever the data are."""
    last = candidate.last
    if not kernel.WIDTHS:
        return "The SGD kernel is missing, because sk_fcft was installed without a C compiler."
    setting: str | None
    if type(last) not in TYPES:
        setting = f"the subclass {type(last).__name__}"
    elif others := set(candidate.last_params) - {"sample_weight"}:
        setting = f"the argument {min(others)} of fit"
    elif getattr(last, "average", False) is not False and not scoring.reads_predictions(candidate):
        # Such a scorer could call `partial_fit`, which needs the private sums of averaging.
        setting = "averaging under a scorer that is a function"
    else:
        setting = "callbacks" if has_own_callbacks(candidate) else uncovered(last)
    return setting and f"The SGD kernel does not cover {setting}."
