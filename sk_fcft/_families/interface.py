"""What a family of candidates must do, and what more it does if its fits can be stopped."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import SearchShape
from sk_fcft._families.reading import Reading, Request
from sk_fcft._scoring.scorers import Scoring
from sk_fcft._trials.cost import Cost, Steps

# The `Family.stored_as` of those whose finished fits are exactly the candidate's own.
OWN_FIT = "fit"


@dataclass(frozen=True)
class Family(ABC):
    """A way to train, for the candidates that it recognises.

    A direct subclass gives finished models, and saves work by sharing it between candidates.

    Attributes
    ----------
    name : str
        What the history shows as the solver.
    steps : Steps
        How its fits can be divided.
    is_approximate : bool
        Whether the last digits of a result depend on ε, and on the other candidates of its job.
    is_quick : bool
        Whether its jobs take less time than sending their data to a worker would.
    calls_own_fit : bool
        Whether it calls the last step's `fit`, so that a sampler's rows and validation rows can
        reach that.
    solver, exact, whole_table
        The search's `Settings` of those names.
    """

    name: ClassVar[str]
    steps: ClassVar[Steps] = Steps.NONE
    is_approximate: ClassVar[bool] = False
    is_quick: ClassVar[bool] = False
    calls_own_fit: ClassVar[bool] = False

    solver: str = "auto"
    exact: bool = False
    whole_table: bool = False
    shape: SearchShape = field(default=SearchShape(), repr=False)

    @abstractmethod
    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        """Take some candidates, in groups that share work. A group has one `fold_key`."""

    @abstractmethod
    def train(self, fold: Fold, request: Request) -> Iterable[Reading]:
        """Train, and give a reading of each candidate of the request that there was time for.

        Each is scored as it comes, and a generator is closed once the deadline has passed.

        Raises
        ------
        DeclinedError
            To leave them all to their own `fit`.
        """

    @abstractmethod
    def model(self, fold: Fold, index: int, state: Any) -> Any:
        """Return what a scorer is to see of a candidate, from a reading's state."""

    def model_to_keep(self, fold: Fold, index: int, request: Request) -> Any:
        """Return the winner's whole estimator on a split: from its state, or else trained again."""
        return fold.alone(index).fit()

    def refit(self, fold: Fold, epsilon: float) -> Any:
        """Train a fold's one member, the winner, on all the rows."""
        return fold.fit()

    def disagreement(self, own_loss: float, loss: float, epsilon: float) -> str | None:
        """Return why a loss that `needs_confirming` cannot stand for that of the own fit, if so."""
        return None

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        """Say in a sentence why a candidate of its kind is not taken, or is not stopped early."""
        return None

    @staticmethod
    def ignored(estimator: Any) -> set[str]:
        """Name the valid parameters that have no effect on a last step of its kind."""
        return set()

    def size(self, candidate: Candidate) -> int:
        """Return a candidate's size, where training it gives its group's smaller ones for free."""
        return 0

    def chain(self, candidate: Candidate) -> Hashable:
        """Return a key that is equal for the members of a group that differ only in their size."""
        return None

    def looks_first(self, candidate: Candidate, size: int) -> bool:
        """Return `Cost.looks_first` for a group, from one member and the largest size."""
        return False

    @staticmethod
    def advice(candidates: Sequence[Candidate]) -> str | None:
        """Return a sentence on what keeps candidates of its kind from sharing their fits."""
        return None

    def part(self, candidate: Candidate) -> Hashable:
        """Return a key by which to divide a group's job, where there are workers to share it."""
        return None

    def break_tie(self, tied: Mapping[int, Candidate]) -> int:
        """Pick among candidates of this family that score alike, which come best first."""
        return next(iter(tied))

    @property
    def stored_as(self) -> str:
        """Families with the same name here share their finished trials in a file of trials."""
        return type(self).__name__


class StagedFamily(Family):
    """Can stop a fit part of the way. It saves the training that a bound shows to be in vain.

    `train` takes one training step, unless it is asked to finish. A fit with a learning curve
    reports to a `Monitor`, which makes its readings. Any other gives each unfinished model a
    `Reading.forecast`. The next request has that reading's state, and goes on from there.

    A library that owns its loop cannot pause, and its family has `Steps.IN_ONE_RUN`. It reports
    from a callback, and its fit goes on until `Request.should_stop` says otherwise.
    """

    steps = Steps.ALONE

    def model_to_keep(self, fold: Fold, index: int, request: Request) -> Any:
        if index in request.states:
            return self.model(fold, index, request.states[index])
        (reading,) = self.train(fold, request)
        return self.model(fold, index, reading.state)

    def was_screened_on(self, candidate: Candidate) -> bool:
        """Return whether the bound was screened on such a model. If not, the guarantee says so."""
        return True

    def _why_not_scored(self, candidate: Candidate, scoring: Scoring) -> str | None:
        """Return the `obstacle` of a candidate whose scorer keeps it from being stopped early."""
        if self.shape.may_stop_early and not scoring.for_candidate(candidate).reads_predictions:
            return (
                "A scorer that is a function is given only finished models. To stop fits early, "
                "name a metric or use make_scorer."
            )
        return None


@dataclass(frozen=True, eq=False)
class Group:
    """Candidates that are trained together.

    Attributes
    ----------
    cost : Cost
        What the scheduler is told of them.
    parts : dict
        Each member's `Family.part`.
    obstacles : dict
        The `Family.obstacle` of each member that has one, from whichever family knows its kind.
    is_fast_path : bool
        False if the group is one candidate that is trained by its own `fit`.
    is_local : bool
        Whether its jobs are best run without joblib's workers.
    """

    family: Family
    cost: Cost
    parts: dict[int, Hashable] = field(default_factory=dict)
    obstacles: dict[int, str] = field(default_factory=dict)
    is_fast_path: bool = True
    is_local: bool = False

    @property
    def members(self) -> list[int]:
        """The candidates' indices."""
        return list(self.cost.sizes)

    @property
    def is_one_run(self) -> bool:
        """Whether a fit can be stopped part of the way, but cannot go on from there."""
        return self.cost.steps is Steps.IN_ONE_RUN

    @property
    def can_pause(self) -> bool:
        """Whether a fit can be left part of the way and go on, so that there are checkpoints."""
        return self.is_staged and not self.is_one_run

    @property
    def is_staged(self) -> bool:
        """Whether a fit can be stopped part of the way, by a bound that may fail by chance."""
        return self.cost.steps is not Steps.NONE

    @property
    def needs_alpha(self) -> bool:
        """Whether its forecasts take a share of α. Those of a member with an obstacle do not."""
        return self.is_staged and len(self.obstacles) < len(self.members)
