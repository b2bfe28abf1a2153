"""What a search asks for, and the record that it gets back."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from sk_fcft._procedure.guarantee import Basis
from sk_fcft._scoring.scorers import Scores
from sk_fcft._scoring.terms import RowTerms


class Goal(StrEnum):
    """What is to be done with a candidate on a split."""

    STEP = "step"  # Train it a little further.
    FINISH = "finish"  # Train it until it is fit to be handed back.
    CONFIRM = "confirm"  # Hold a fast path's score against that of the candidate's own fit.
    SCORE = "score"  # Call every scorer on a model that was left part of the way.
    MODEL = "model"  # Give the model.
    REFIT = "refit"  # Give the model of all the rows; the split means nothing.


class Need(NamedTuple):
    """One goal for one candidate on one split, after it has taken `step` training steps there."""

    candidate: int
    split: int
    goal: Goal
    step: int = 0


@dataclass(frozen=True, eq=False)
class Trial:
    """Where one candidate stands on one split. The fields that `Report` has mean the same.

    Attributes
    ----------
    goal, step
        What it was run for, and the training steps taken so far, this one included.
    finished_to : float
        The tolerance to which a model that is not final has been finished.
    limits : (float, float)
        The lowest and the highest that the loss can be.
    scores : dict or None
        Every score on each side, "test" and "train". It is empty if `loss` is the only one, and
        None if the others are still to be computed.
    complaints : tuple of str
        The errors of scorers that do not decide.
    failure, traceback : str or None
        Why the candidate has no score here; and if its `fit` raised an exception, where. `loss` is
        then NaN, unless the candidate is to compete with `error_score`.
    is_fault : bool
        Whether it was declined because the fast path raised an exception.
    n_train_samples, fit_seconds, score_seconds
        The work on this split so far. `n_validation_samples` counts this trial's alone.
    """

    candidate: int
    split: int
    loss: float = math.nan
    below: float = 0.0
    above: float = 0.0
    final: bool = True
    goal: Goal = Goal.FINISH
    step: int = 1
    finished_to: float = math.inf
    limits: tuple[float, float] = (-math.inf, math.inf)
    terms: RowTerms | None = None
    basis: Basis = "proved"
    needs_confirming: bool = False
    margin: float = 0.0
    shared_work: str | None = None
    scores: dict[str, Scores] | None = None
    complaints: tuple[str, ...] = ()
    failure: str | None = None
    traceback: str | None = None
    declined: str | None = None
    is_fault: bool = False
    n_train_samples: int = 0
    n_validation_samples: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0

    @property
    def seconds(self) -> float:
        """The time of fitting and of scoring."""
        return self.fit_seconds + self.score_seconds


@dataclass(frozen=True)
class Checkpoint:
    """What a candidate's training on a split goes on from. It is never written to disk.

    `sketch` has a few of the features that it was trained on, if those come from Pipeline steps.
    The other fields are its last `Report`'s, and its last `Trial`'s.
    """

    state: Any = None
    warm_start: Any = None
    sketch: Any = None
    step: int = 0
    n_train_samples: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    """A trial, with what came with it: a checkpoint, a model, and a worker's warnings.

    `is_reused` says that it was read from the file of trials.
    """

    trial: Trial
    checkpoint: Checkpoint | None = None
    model: Any = None
    warnings: tuple[tuple[str, type[Warning], str, int], ...] = ()
    is_reused: bool = False
