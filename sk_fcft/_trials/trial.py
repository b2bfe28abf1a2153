"""What a search asks for, and the one record that it gets back."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sk_fcft._procedure.guarantee import Basis
from sk_fcft._procedure.learning import Outlook, Point
from sk_fcft._scoring.scorers import Scores
from sk_fcft._scoring.terms import RowTerms


class Goal(StrEnum):
    """What is to be done with a candidate on a split."""

    LOOK = "look"  # Train a fit that cannot pause for one epoch, to see how soon to run it.
    STEP = "step"  # Train it a little further.
    FINISH = "finish"  # Train it to its end.
    CONFIRM = "confirm"  # Compare a fast path's score with that of the candidate's own fit.
    SCORE = "score"  # Call every scorer on a model that was left part of the way.
    MODEL = "model"  # Give the model.
    REFIT = "refit"  # Give the model of all the rows; `step` is its size, if the splits set one.

    @property
    def trains(self) -> bool:
        """Whether it has a family train on a split."""
        return self in (Goal.LOOK, Goal.STEP, Goal.FINISH)

    @property
    def gives_model(self) -> bool:
        """Whether only the model is wanted, and no score."""
        return self in (Goal.MODEL, Goal.REFIT)


class Need(NamedTuple):
    """One goal for one candidate on one split, after it has taken `step` training steps there."""

    candidate: int
    split: int
    goal: Goal
    step: int = 0


@dataclass(frozen=True, eq=False)
class Trial:
    """Where one candidate stands on one split.

    A worker makes it. The file of trials and the store keep it, and decisions come from the store.

    Attributes
    ----------
    loss, below, above, margin, basis
        The negated score, and its `Interval`: where it would be after full training.
    allowance : float
        The part of `below` that holds on every split at once, and so covers as much of their noise.
    measured_loss : float
        That of an unfinished model as it stands. A forest's `loss` is estimated for all its trees.
    final : bool
        Whether more training would change nothing.
    goal, step
        What it was run for, and the training steps taken so far, this one included.
    limits : (float, float)
        The lowest and the highest that the loss can be.
    terms : RowTerms or None
        What each validation row adds to the loss's error.
    n_iter, train_loss, curve, outlook
        As in `Reading`.
    best_n_iter : int or None
        The rounds or epochs of its model, if it was given validation rows to stop on.
    needs_confirming, shared_work, declined
        As in `Reading`. A declined trial has no score, and its candidate starts again.
    is_fault : bool
        Whether it was declined because the fast path raised an exception.
    scores : dict or None
        Every score on each side, "test" and "train". It is empty if `loss` is the only one, and
        None if the others are still to be computed.
    complaints : tuple of str
        The errors that scorers raised.
    failure, traceback : str or None
        Why the candidate has no score here; and if its `fit` raised an exception, where. `loss` is
        then NaN, unless the candidate is to compete with `error_score`.
    n_train_samples, fit_seconds, score_seconds
        The work on this split so far. `n_validation_samples` counts this trial's alone.
    is_reused : bool
        Whether it was read from the file of trials.
    is_restart : bool
        Whether its fit began anew, so that none of its work is that of earlier trials.
    """

    candidate: int
    split: int
    loss: float = math.nan
    below: float = 0.0
    above: float = 0.0
    margin: float = 0.0
    basis: Basis = "proved"
    allowance: float = 0.0
    measured_loss: float = math.nan
    final: bool = True
    goal: Goal = Goal.FINISH
    step: int = 1
    limits: tuple[float, float] = (-math.inf, math.inf)
    terms: RowTerms | None = None
    n_iter: int = 0
    train_loss: float = math.nan
    curve: tuple[Point, ...] = ()
    outlook: Outlook | None = None
    best_n_iter: int | None = None
    needs_confirming: bool = False
    shared_work: str | None = None
    declined: str | None = None
    is_fault: bool = False
    scores: dict[str, Scores] | None = None
    complaints: tuple[str, ...] = ()
    failure: str | None = None
    traceback: str | None = None
    n_train_samples: int = 0
    n_validation_samples: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0
    is_reused: bool = False
    is_restart: bool = False

    @property
    def seconds(self) -> float:
        """The time of fitting and of scoring."""
        return self.fit_seconds + self.score_seconds

    @property
    def points(self) -> tuple[Point, ...]:
        """Its learning curve, up to where it stands."""
        return *self.curve, Point(self.n_iter, self.train_loss, self.loss)
