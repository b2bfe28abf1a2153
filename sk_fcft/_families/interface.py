"""What every family is given, and what it gives back."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import has_callbacks, is_estimator
from sk_fcft._data.pipelines import identity
from sk_fcft._families.fold import Fold
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress
from sk_fcft._scoring.evidence import Evidence
from sk_fcft._scoring.scorers import Scoring


@dataclass(frozen=True)
class Order:
    """A request for a spell of training.

    Attributes
    ----------
    indices : sequence of int
        The candidates to train.
    epsilon : float
        The tolerance of the search.
    significance : float
        The probability allowed for a candidate ever to end better than its interval.
    finish : bool
        Train until the model is fit to be handed back.
    deadline : float
        The `time.time` at which to stop at the next opportunity.
    hints : mapping
        Each candidate's `Report.hint` from its first split, for a trainer that starts on another.
    """

    indices: Sequence[int]
    epsilon: float
    significance: float = 0.025
    finish: bool = False
    deadline: float = math.inf
    hints: Mapping[int, Any] = field(default_factory=dict)

    def out_of_time(self) -> bool:
        """Tell whether the deadline has passed."""
        return time.time() > self.deadline


@dataclass(frozen=True)
class Report:
    """One candidate's spell on one split.

    A trainer that has ended may leave the loss NaN: the scorer is then called on its model.
    `hint` is anything small that would help it to start on another split. With `is_stand_in`, the
    trainer's model is fit to be scored, but not to be handed back.
    """

    progress: Progress = field(default_factory=Progress)
    evidence: Evidence | None = None
    score_seconds: float = 0.0
    basis: Basis = "proved"
    hint: Any = None
    is_stand_in: bool = False

    def without_work(self) -> "Report":
        """Give the same standing, at no cost: its work has been counted already."""
        progress = replace(self.progress, n_train_samples=0, n_validation_samples=0, seconds=0.0)
        return replace(self, progress=progress, score_seconds=0.0)


class Trainer(Protocol):
    """The training state of a group on one split.

    It travels to a worker and back for each spell, so it holds no data. If a shortcut raises an
    exception, or ends without a score, its candidates are trained the plain way instead.
    """

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Train on, and report on each candidate of the order that there was time for."""

    def model(self, fold: Fold, index: int) -> Any:
        """Give a candidate's whole fitted estimator, as last reported."""


@dataclass(frozen=True)
class Family(ABC):
    """A way to train, for the candidates that it recognises.

    Attributes
    ----------
    solver, exact
        The selector's `solver`, and whether its `optimization` is "exact".
    name : str
        What the history shows as the solver.
    is_shortcut : bool
        False for the plain way alone.
    resumes : bool
        Whether a trainer has more than one spell, and so must be kept.
    takes_turns : bool
        Whether spells cost the same for one candidate at a time, so that the hopeful go first.
        Its models must not depend on where their spells end, as idle workers train them ahead.
    spends_alpha : bool
        Whether its intervals use the order's significance, which the splits then go without.
    stays_home : bool
        Whether joblib's workers would gain nothing, unless there are Pipeline steps to fit.
    """

    name: ClassVar[str]
    is_shortcut: ClassVar[bool] = True
    resumes: ClassVar[bool] = True
    takes_turns: ClassVar[bool] = False
    spends_alpha: ClassVar[bool] = False
    stays_home: ClassVar[bool] = False

    solver: str = "auto"
    exact: bool = False

    @abstractmethod
    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        """Take some candidates, in groups that share work. A group has one `fold_key`."""

    @abstractmethod
    def start(self) -> Trainer:
        """Make a group's trainer, which has done nothing yet."""

    def refit(self, fold: Fold, start: Callable[[], Any], epsilon: float) -> Any:
        """Train a fold's one member, the winner, on all the rows.

        `start` gives its `Report.hint` from a split, or if it has none, its model there.
        """
        return fold.fit()

    def size(self, candidate: Candidate) -> int:
        """Give a candidate's size, where training it gives its group's smaller ones for free."""
        return 0

    def break_tie(self, tied: Mapping[int, Candidate]) -> int:
        """Pick among candidates of this family that score alike, which come best first."""
        return next(iter(tied))


@dataclass(frozen=True)
class Group:
    """Candidates that one trainer trains together. A copy from a worker equals its original."""

    family: Family
    members: tuple[int, ...]


def fold_key(candidate: Candidate, scoring: Scoring) -> Hashable:
    """Give a key that is equal where last steps get the same data, and are scored alike."""
    scorer, whole = scoring.for_candidate(candidate), candidate.last is candidate.estimator
    return (
        candidate.prefix,
        identity(candidate.last_params),
        identity(candidate.score_params[scoring.deciding]),
        scorer.name,
        None if whole or scorer.reads_predictions else tuple(candidate.estimator.named_steps),
    )


def is_watched(candidate: Candidate) -> bool:
    """Tell whether callbacks expect to see the last step's own `fit`."""
    return is_estimator(candidate.last) and has_callbacks(candidate.last)
