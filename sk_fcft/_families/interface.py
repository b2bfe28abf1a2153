"""What every way to train is given, and what it gives back."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.systems import Progress


@dataclass(frozen=True)
class Evaluation:
    """A model's negated score, and if known, what each validation row adds to its deviation."""

    loss: float
    contributions: Floats | None = None


class Validator(Protocol):
    """The validation rows of one split, with the scorer."""

    @property
    def landmarks(self) -> tuple[float, float]:
        """The loss of a constant prediction (NaN if unknown), and the lowest possible (or -inf)."""

    def evaluate(self, model: Any) -> Evaluation:
        """Score a fitted model. Raises ValueError if the score is not finite."""

    def bounds_margins(self, *, strictly: bool = False) -> bool:
        """Tell whether `evaluate_margins` serves this score; with `strictly`, as a proof."""

    def evaluate_margins(self, model: Any, margins: Floats) -> Evaluation:
        """Score a linear model from its margins, of shape (n_outputs, n_rows).

        `model` need only have its parameters and classes.
        """

    def loss_range(self, model: Any, margins: Floats, radius: Floats) -> tuple[float, float]:
        """Give the lowest and the highest loss of any margins within `radius` of these."""


@dataclass(frozen=True)
class Order:
    """A request for a spell of training.

    Attributes
    ----------
    indices : sequence of int
        The candidates to train.
    finish : bool
        Train until the model is fit to be handed back.
    deadline : float
        The `time.time` at which to stop at the next opportunity.
    """

    indices: Sequence[int]
    finish: bool = False
    deadline: float = math.inf

    def out_of_time(self) -> bool:
        """Tell whether the deadline has passed."""
        return time.time() > self.deadline


@dataclass(frozen=True)
class Report:
    """One candidate's spell on one split."""

    progress: Progress
    contributions: Floats | None = None
    score_seconds: float = 0.0


@dataclass(frozen=True)
class Fold:
    """The rows of one split, as an estimator's own methods take them."""

    X: Any
    y: Any
    n_rows: int
    n_validation_rows: int
    validator: Validator


class Trainer(Protocol):
    """The training state of one or more candidates on one split.

    A trainer travels to a worker and back for each spell. It holds no data: that is sent once,
    and passed to each call.

    Attributes
    ----------
    solver : str
        The name that the history shows.
    basis : str
        What its error intervals rest on.
    """

    solver: str
    basis: Basis

    def advance(self, data: Any, order: Order) -> dict[int, Report]:
        """Train on, and report on each candidate of the order."""

    def model(self, data: Any, index: int) -> Any:
        """Give a candidate's fitted estimator, as last reported."""

    def effort(self, order: Order) -> float:
        """Guess the seconds that a spell will take, so that long ones can start first."""
