"""The base of the families that give each candidate's own predictions from work that is shared."""

import copy
import math
import time
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import fingerprint, is_all_scikit_learns
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import SearchShape, fold_key, has_own_callbacks
from sk_fcft._families.interface import Family
from sk_fcft._families.reading import Reading, Request
from sk_fcft._scoring.responses import StandIn
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._scoring.terms import Evaluation


@dataclass(frozen=True, eq=False)
class Predictor:
    """What is needed to score a candidate.

    Attributes
    ----------
    like : estimator
        A fitted last step with the candidate's classes and methods.
    respond : callable
        ``respond(method, on_train)`` gives what that method of its own `fit` would return, on the
        training rows or else on the validation rows.
    shared_work : str or None
        As in `Reading`.
    """

    like: Any
    respond: Callable[[str, bool], Any]
    shared_work: str | None = None

    def stand_in(self, fold: Fold) -> StandIn:
        """Return it in the form that scorers take."""
        return StandIn(self.like, lambda method, rows: self.respond(method, rows is fold.train))


class SharingFamily(Family):
    """Takes candidates of some exact types, if only their predictions are scored.

    Attributes
    ----------
    types : tuple of type
        The classes of the last steps.
    fit_params : set of str
        The arguments of `fit` that it can pass on.
    """

    name = "shared"
    types: ClassVar[tuple[type, ...]]
    fit_params: ClassVar[frozenset[str]] = frozenset({"sample_weight"})

    @abstractmethod
    def key(self, estimator: Any) -> Hashable:
        """Return a key that is equal for those that can share a job, or None to leave one out."""

    @abstractmethod
    def predictors(
        self, fold: Fold, indices: Sequence[int]
    ) -> Iterator[tuple[int, Predictor | DeclinedError]]:
        """Fit the candidates. Those that are the same model come in a row, with one predictor."""

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        groups = alike(
            candidates,
            scoring,
            self.shape,
            fit_params=self.fit_params,
            key_of=lambda last: self.key(last) if type(last) in self.types else None,
        )
        taken = [candidates[index] for members in groups for index in members]
        # A lone point of a grid is taken too, so that its stored trials serve a larger grid.
        return groups if len(taken) > 1 or any(candidate.in_grid for candidate in taken) else []

    def train(self, fold: Fold, request: Request) -> Iterator[Reading]:
        last: Reading | None = None
        started = time.perf_counter()
        for index, found in self.predictors(fold, request.indices):
            if isinstance(found, DeclinedError):
                last = Reading(index, declined=str(found))
            elif last is not None and found is last.state:
                last = replace(last, candidate=index, fit_seconds=0.0, score_seconds=0.0)
            else:
                last = self._read(fold, index, predictor=found, started=started)
            yield last
            started = time.perf_counter()

    def model(self, fold: Fold, index: int, state: Predictor) -> StandIn:
        return state.stand_in(fold)

    def _read(self, fold: Fold, index: int, predictor: Predictor, started: float) -> Reading:
        fitted = time.perf_counter()
        evaluation = final_evaluation(self, fold, predictor.stand_in(fold))
        return Reading(
            index,
            predictor,
            loss=evaluation.loss,
            terms=evaluation.terms,
            n_train_samples=fold.train.size,
            n_validation_samples=fold.validation().rows.size if evaluation.terms else 0,
            fit_seconds=fitted - started,
            score_seconds=time.perf_counter() - fitted,
            is_stand_in=True,
            shared_work=predictor.shared_work,
        )


def final_evaluation(family: Family, fold: Fold, model: StandIn) -> Evaluation:
    """Score by row where that is the only score, and is the scorer's but for rounding; else NaN.

    A whole table is left to the scorer, since its rounding decides how ties are ranked.
    """
    validation = fold.validation()
    is_only = not (fold.scoring.is_multiple or family.shape.train_scores or family.whole_table)
    targets = validation.targets if is_only and validation.scorer.name else None
    if targets is None or targets.y.dtype == np.float32:
        return Evaluation(math.nan)
    return validation.evaluate(model)


def alike(
    candidates: Mapping[int, Candidate],
    scoring: Scoring,
    shape: SearchShape,
    fit_params: Set[str],
    key_of: Callable[[Any], Hashable],
) -> list[list[int]]:
    """Group by a key of the last step, where it has one and only its predictions are scored."""
    groups: dict[Any, list[int]] = defaultdict(list)
    for index, candidate in candidates.items():
        if (
            set(candidate.last_params) <= fit_params
            and (key := key_of(candidate.last)) is not None
            and needs_only_predictions(candidate, scoring, shape)
        ):
            groups[type(candidate.last), key, fold_key(candidate, scoring)].append(index)
    return list(groups.values())


def needs_only_predictions(candidate: Candidate, scoring: Scoring, shape: SearchShape) -> bool:
    """Return whether its last step's predictions, on rows that are transformed once, will do."""
    if has_own_callbacks(candidate) or not scoring.reads_predictions(candidate):
        return False
    if not (scoring.is_multiple or shape.train_scores):
        return True
    # GridSearchCV would call `transform` again, and a step from elsewhere may change with each.
    return all(is_all_scikit_learns(step.transformer) for step in candidate.steps)


def settings_of(estimator: Any, *left_out: str) -> Hashable:
    """Return a key for the parameters of an unfitted estimator of scikit-learn's, but for some."""
    return fingerprint({k: v for k, v in vars(estimator).items() if k not in left_out})


def copy_with(estimator: Any, **params: Any) -> Any:
    """Copy an estimator of scikit-learn's, far more quickly than `clone` and `set_params` do."""
    model = copy.copy(estimator)
    for name in ("random_state", "monotonic_cst"):  # `fit` can change these in place.
        if isinstance(value := getattr(model, name, None), np.random.RandomState | np.ndarray):
            setattr(model, name, copy.deepcopy(value))
    vars(model).update(params)
    return model
