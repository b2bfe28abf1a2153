"""What a trainer is asked to do, and what it reads off each model."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sk_fcft._bounds.interval import Forecast
from sk_fcft._procedure.learning import Outlook, Point
from sk_fcft._scoring.terms import RowTerms


@dataclass(frozen=True)
class Request:
    """A request to train some candidates of a group on one split.

    Attributes
    ----------
    indices : sequence of int
        The candidates to train.
    epsilon : float
        The tolerance of the search, which tells a solver how closely to converge.
    finish : bool
        Whether to train to the end, or else for one training step.
    is_look : bool
        Whether to stop a fit after its first epoch, if it may be stopped at all.
    until : int or None
        The epoch or round after which to stop a fit in any case, to have its model there again.
    deadline : float
        The `time.time` at which to stop at the next opportunity.
    is_first_split : bool
        Whether this is the split that every candidate begins with. Learning curves are scored
        there, whether or not a bound needs them.
    states : mapping
        The last `Reading.state` on this split, for the candidates that have one.
    should_stop : callable
        It is given the readings at each pause, without their states, and tells whether to stop.
    """

    indices: Sequence[int]
    epsilon: float
    finish: bool = False
    is_look: bool = False
    until: int | None = None
    deadline: float = math.inf
    is_first_split: bool = False
    states: Mapping[int, Any] = field(default_factory=dict)
    should_stop: Callable[[Sequence["Reading"]], bool] = lambda readings: True

    def out_of_time(self) -> bool:
        """Return whether the deadline has passed."""
        return time.time() > self.deadline


@dataclass(frozen=True)
class Reading:
    """One candidate's model after a request. The defaults describe a finished `fit`.

    Attributes
    ----------
    candidate : int
        Its index.
    state : object
        What `Family.model` needs, and what training goes on from. It may travel to a worker and
        back, so unless the reading is final it holds no data.
    final : bool
        Whether more training would change nothing.
    loss, terms
        The negated validation score, and its per-row terms. A final reading may leave the loss NaN,
        and the scorer is then called on its model.
    forecast : Forecast or None
        The numbers from which a bound says where training would end. None if the loss is exact.
    n_iter, train_loss
        The epochs or rounds that the model has had, or 0; and its training loss, or NaN.
    curve, outlook
        The earlier points of its learning curve, and what is known of the rest, if it has one.
    n_train_samples, n_validation_samples, fit_seconds, score_seconds
        The work that this request has taken. The rows scored are those of its last step.
    is_stand_in : bool
        Whether the model can be scored, but neither it nor its `like` can be `best_estimator_`.
    needs_confirming : bool
        Whether the candidate's own `fit` could end elsewhere, and should be tried if it wins.
    shared_work : str or None
        Members that name the same work are scored at next to no cost once one of them is.
    declined : str or None
        Why this candidate is left to its own `fit`, if it is.
    """

    candidate: int
    state: Any = None
    final: bool = True
    loss: float = math.nan
    terms: RowTerms | None = None
    forecast: Forecast | None = None
    n_iter: int = 0
    train_loss: float = math.nan
    curve: tuple[Point, ...] = ()
    outlook: Outlook | None = None
    n_train_samples: int = 0
    n_validation_samples: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0
    is_stand_in: bool = False
    needs_confirming: bool = False
    shared_work: str | None = None
    declined: str | None = None
