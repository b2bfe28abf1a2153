"""What the selector reads of a search, whether its rows are in memory or streamed."""

from abc import ABC, abstractmethod
from typing import Any, Self

from sk_fcft._bounds.check import BoundCheck
from sk_fcft._bounds.new_data import Gap
from sk_fcft._data.settings import Settings
from sk_fcft._execution.predictions import Predicted
from sk_fcft._execution.task import Task
from sk_fcft._procedure.schedule import Stage
from sk_fcft._scoring.tolerance import Tolerance
from sk_fcft._search.history import History
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore


class OutOfTimeError(Exception):
    """`max_time` has passed."""


def unscreened_note(estimator: object) -> str:
    """Say that a bound was used on a model whose training is not known here."""
    name = type(estimator).__name__
    return (
        f"{name} was stopped early on an estimate that was tested on other models. To train every "
        "candidate to its end, pass epsilon=0."
    )


class BaseSearch(ABC):
    """One search. As a context manager, it leaves nothing running.

    Attributes
    ----------
    tolerance : Tolerance
        What was requested, and what is worked to.
    check : BoundCheck
        How the bounds on further training have held.
    stage, standings
        Where the search stands, or ended.
    cut_short : OutOfTimeError, KeyboardInterrupt or None
        What ended it early, if anything did.
    """

    tolerance: Tolerance
    stage: Stage
    standings: Standings

    def __init__(self, task: Task, settings: Settings, plan: Plan) -> None:
        self.task = task
        self.plan = plan
        self._settings = settings
        self.names = [candidate.name for candidate in task.candidates.values()]
        originals = {i: c.repeats for i, c in task.candidates.items() if c.repeats is not None}
        self.store = TrialStore(task.n_candidates, task.n_splits, originals)
        self.check = BoundCheck(settings.alpha / 2)
        self.history = History(task.n_candidates)
        self.cut_short: OutOfTimeError | KeyboardInterrupt | None = None

    def __enter__(self) -> Self:
        return self

    @abstractmethod
    def __exit__(self, *exception: Any) -> None: ...

    @property
    def will_refit(self) -> bool:
        """Whether the winner is yet to be trained on more rows than it has had."""
        wanted = self._settings.refit and self.task.dataset.held_out is None
        return bool(wanted and self.cut_short is None)

    def regret(self, index: int) -> float:
        """Bound how far a candidate is from the best fully trained one."""
        return self.standings.regret(index)

    def count_validation_rows(self) -> int:
        """Count the rows that the guarantee is about."""
        return self.task.dataset.count_validation_rows()

    def count_reused(self) -> int:
        """Count the pairs of a candidate and a split whose latest trial came from a file."""
        return sum(trial.is_reused for trial in self.store.trials())

    def notes(self) -> list[str]:
        """Say where the search departed from the request."""
        return self.tolerance.notes() + self.check.notes()

    def obstacles(self) -> dict[int, str]:
        """For each candidate of a kind that can stop early, say what kept it from that."""
        return {}

    def predictions(self, index: int, method: str) -> list[Predicted]:
        """Return a fully trained candidate's predictions for each split, made again if need be."""
        raise NotImplementedError

    @abstractmethod
    def run(self) -> None:
        """Race the candidates. After Ctrl-C or `max_time`, the standings are those reached."""

    @abstractmethod
    def solvers(self) -> list[str]:
        """Name the way in which each candidate was trained."""

    @abstractmethod
    def gaps(self, winner: int) -> list[Gap | None]:
        """Return how far the winner could trail each rival, for the tolerance on new data."""

    @abstractmethod
    def kept_model(self, index: int) -> Any:
        """Return a candidate's model of a split, or None if that is not worth having yet."""

    @abstractmethod
    def model(self, index: int) -> Any:
        """Return a candidate's model of its largest split: as it was scored there.

        It is trained again if need be. After Ctrl-C, None stands for one whose fit is not quick.
        """

    @abstractmethod
    def refit(self, index: int) -> tuple[Any, float]:
        """Train a candidate on all the rows. Give the model, and the seconds that it took."""
