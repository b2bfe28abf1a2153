"""What a worker hands back."""

from dataclasses import dataclass
from typing import Any

from sk_fcft._trials.trial import Need, Trial


@dataclass(frozen=True)
class Checkpoint:
    """What a candidate's training on a split goes on from.

    Attributes
    ----------
    state : object
        That of its last `Reading`.
    sketch : ndarray or None
        A few of the features that it was trained on, if those come from Pipeline steps.
    step, n_train_samples, fit_seconds, score_seconds
        The training steps and the work that have led to it.
    """

    state: Any = None
    sketch: Any = None
    step: int = 0
    n_train_samples: int = 0
    fit_seconds: float = 0.0
    score_seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """A trial, with what comes back beside it and reaches neither the store nor the file.

    Attributes
    ----------
    checkpoint : Checkpoint or None
        What its fit goes on from, if it has paused.
    model, predicted
        The model, if it is worth keeping, and its predictions, if those are wanted.
    warnings : tuple
        The arguments of `warnings.warn_explicit` for what its job warned of in another process.
    """

    trial: Trial
    checkpoint: Checkpoint | None = None
    model: Any = None
    predicted: Any = None
    warnings: tuple[tuple[str, type[Warning], str, int], ...] = ()


Outcomes = dict[Need, Outcome]
