"""What every family is given, and what it gives back."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import has_callbacks, is_estimator
from sk_fcft._data.pipelines import identity
from sk_fcft._families.fold import Fold
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._scoring.terms import RowTerms


@dataclass(frozen=True)
class Request:
    """A request to train some candidates of a group on one split.

    Attributes
    ----------
    indices : sequence of int
        The candidates to train.
    epsilon : float
        The tolerance of the search.
    significance : float
        The probability allowed for a candidate ever to end better than its interval.
    finish : bool
        Whether to train until the model is fit to be handed back, or else for one training step.
    deadline : float
        The `time.time` at which to stop at the next opportunity.
    states : mapping
        The last `Report.state` on this split, for the candidates that have one.
    warm_starts : mapping
        The last `Report.warm_start` on the first split, for the candidates that have one.
    """

    indices: Sequence[int]
    epsilon: float
    significance: float = 0.025
    finish: bool = False
    deadline: float = math.inf
    states: Mapping[int, Any] = field(default_factory=dict)
    warm_starts: Mapping[int, Any] = field(default_factory=dict)

    def out_of_time(self) -> bool:
        """Tell whether the deadline has passed."""
        return time.time() > self.deadline


@dataclass(frozen=True)
class Report:
    """Where one candidate stands after a request. The defaults describe a finished `fit`.

    Attributes
    ----------
    state : object
        What `Family.model` needs, and what training goes on from. It may travel to a worker and
        back, so unless the report is final it holds no data.
    loss, below, above : float
        The negated score, and how far below and above it the fully trained model's may be. A final
        report may leave the loss NaN, and the scorer is then called on its model.
    final : bool
        Whether more training would change nothing.
    n_train_samples, n_validation_samples, fit_seconds, score_seconds
        The work that this request took.
    warm_start : object
        Anything small that would help the candidate to start on other rows.
    is_stand_in : bool
        Whether the model is fit to be scored, but not to be handed back.
    needs_confirming : bool
        Whether the candidate's own `fit` could end elsewhere, and should be tried if it wins.
    margin : float
        A further bound, on a random error of the loss that is independent between splits.
    shared_work : str or None
        Members that name the same work are scored at next to no cost once one of them is.
    declined : str or None
        Why this candidate is left to its own `fit`, if it is.
    """

    state: Any = None
    loss: float = math.nan
    below: float = 0.0
    above: float = 0.0
    final: bool = True
    terms: RowTerms | None = None
    basis: Basis = "proved"
    n_train_samples: int = 0
    n_validation_samples: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0
    warm_start: Any = None
    is_stand_in: bool = False
    needs_confirming: bool = False
    margin: float = 0.0
    shared_work: str | None = None
    declined: str | None = None


@dataclass(frozen=True)
class SearchShape:
    """What a family may know of a search when it takes its candidates.

    Attributes
    ----------
    n_train_rows, n_scored_rows : int
        The most rows that a split trains on, and the most that one call of a scorer gets.
    n_columns : int
        Of X as the user gave it; 0 unless that is a dense table.
    has_flat_target : bool
        Whether y has one dimension.
    train_scores, may_stop_early : bool
        Whether the training rows are scored, and whether training may be cut short on an estimate.
    """

    n_train_rows: int = 0
    n_scored_rows: int = 0
    n_columns: int = 0
    has_flat_target: bool = True
    train_scores: bool = False
    may_stop_early: bool = True


@dataclass(frozen=True)
class Family(ABC):
    """A way to train, for the candidates that it recognises.

    Attributes
    ----------
    solver, exact
        The selector's `solver`, and whether its `optimization` is "exact".
    whole_table : bool
        Whether every candidate's score is to be its own, and not only the winner's.
    like_grid_search : bool
        Whether every candidate stands for its own `fit`, and none for the minimum of its objective.
    name : str
        What the history shows as the solver.
    is_fast_path : bool
        False for the family that calls each candidate's own `fit`.
    resumes : bool
        Whether training can stop part of the way, and go on later.
    is_separable : bool
        Whether a candidate's reports depend neither on the others in a request, nor on the sizes of
        the steps. Only then can it be trained before it is needed, or ahead of its group.
    spends_alpha : bool
        Whether its intervals use the request's significance, which the splits then go without.
    extrapolates : bool
        Whether a first step estimates the whole fit so well that every split begins with one.
    ends_as_own_fit : bool
        Whether a finished trial is that of the candidate's own `fit`, and may be stored as such.
    gives_models : bool
        False if `model` only stands in for scorers, so that a real one takes its own `fit`.
    needs_workers : bool
        False if joblib's workers would gain nothing over the calling process.
    """

    name: ClassVar[str]
    is_fast_path: ClassVar[bool] = True
    resumes: ClassVar[bool] = False
    is_separable: ClassVar[bool] = True
    spends_alpha: ClassVar[bool] = False
    extrapolates: ClassVar[bool] = False
    ends_as_own_fit: ClassVar[bool] = False
    gives_models: ClassVar[bool] = True
    needs_workers: ClassVar[bool] = True

    solver: str = "auto"
    exact: bool = False
    whole_table: bool = False
    like_grid_search: bool = False
    shape: SearchShape = field(default=SearchShape(), repr=False)

    @abstractmethod
    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        """Take some candidates, in groups that share work. A group has one `fold_key`."""

    @abstractmethod
    def train(self, fold: Fold, request: Request) -> dict[int, Report]:
        """Train, and report on each candidate of the request that there was time for.

        Raises
        ------
        DeclinedError
            To leave them all to their own `fit`.
        """

    @abstractmethod
    def model(self, fold: Fold, index: int, state: Any) -> Any:
        """Give a candidate's whole fitted estimator, from a report's state."""

    def refit(self, fold: Fold, warm_start: Any, epsilon: float) -> Any:
        """Train a fold's one member, the winner, on all the rows."""
        return fold.fit()

    def size(self, candidate: Candidate) -> int:
        """Give a candidate's size, where training it gives its group's smaller ones for free."""
        return 0

    def was_screened_on(self, candidate: Candidate) -> bool:
        """Tell whether the family's bound was screened on such a model, or the user vouches."""
        return True

    def part(self, candidate: Candidate) -> Hashable:
        """Give a key by which to divide a group's job, where there are workers to share it."""
        return None

    def break_tie(self, tied: Mapping[int, Candidate]) -> int:
        """Pick among candidates of this family that score alike, which come best first."""
        return next(iter(tied))


@dataclass(frozen=True, eq=False)
class Group:
    """Candidates that are trained together, each with its `Family.size`.

    `is_local` says that its jobs run none of the user's code, and are best run without workers.
    `parts` has each member's `Family.part`.
    """

    family: Family
    members: dict[int, int]
    is_local: bool = False
    parts: dict[int, Hashable] = field(default_factory=dict)

    def smaller(self, index: int) -> list[int]:
        """List the members that a fit of this one scores for free, the smallest first."""
        sizes = self.members
        if sizes[index] == 0:
            return []
        return sorted((i for i in sizes if sizes[i] < sizes[index]), key=sizes.__getitem__)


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
