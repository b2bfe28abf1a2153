"""Apply the selector's bound, and its test of who can win, to the trials of a study."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from optuna.trial import FrozenTrial

from sk_fcft._bounds.learning_curve import LEAST_REPORTS, Reference, lowest_final_loss
from sk_fcft._data.settings import LEAST_ALPHA
from sk_fcft._procedure.deficit import cannot_win
from sk_fcft._procedure.learning import Outlook
from sk_fcft._procedure.schedule import TIE_SHARE, is_count
from sk_fcft._study.curves import finished_curve, reported_points, scored

# A schedule is not known here, so a trial that has hardly learnt may be warming up until this
# share of its steps. With training losses it may be so throughout, since the bound then overlooks
# a fall of under 1%, which is all that shows of a long warm-up.
_LONGEST_WARM_UP = 0.5


class Leader(NamedTuple):
    """The best finished trial, and the curve of the best one that has a curve.

    Attributes
    ----------
    returns_best : bool
        Whether the objective may return its best value, and not its last.
    """

    number: int
    loss: float
    reference: Reference
    returns_best: bool


@dataclass(frozen=True)
class Judge:
    """The settings of a pruner for one study. `sign` turns the study's values into losses."""

    max_steps: int | Callable[[FrozenTrial], int]
    epsilon: float
    alpha: float
    sign: int

    def loss(self, trial: FrozenTrial) -> float:
        """Return a finished trial's value as a loss."""
        assert trial.value is not None
        return self.sign * trial.value

    def limit(self, trial: FrozenTrial) -> int:
        """Return a trial's most steps, and check that it has reported no more."""
        limit = self.max_steps(trial) if callable(self.max_steps) else self.max_steps
        if not is_count(limit):
            raise ValueError(
                f"max_steps must give an integer of at least 1; got {limit!r} for trial "
                f"{trial.number}."
            )
        if (trial.last_step or 0) > limit:
            raise ValueError(
                f"Trial {trial.number} has reported step {trial.last_step}, but max_steps is "
                f"{limit}. Set max_steps to the last step of a trial that is not stopped, in the "
                "units of trial.report."
            )
        return int(limit)

    def leader(self, best: FrozenTrial, finished: Iterable[FrozenTrial]) -> Leader | None:
        """Describe the `best` trial by the first of the `finished` that has a curve, if any has."""
        for trial in finished:
            points = finished_curve(trial, self.sign, self.epsilon)
            if points is not None and self.loss(trial) >= self.loss(best):
                losses = [point.loss for point in reported_points(trial, self.sign)]
                returns_best = not any(loss < self.loss(trial) for loss in losses)
                reference = Reference(points, self.limit(trial))
                return Leader(best.number, self.loss(best), reference, returns_best)
        return None

    def lowest_loss(self, trial: FrozenTrial, leader: Leader) -> float:
        """Bound the loss that an unfinished trial would end with; -inf if nothing does."""
        reported = reported_points(trial, self.sign)
        points = scored(reported)
        may_estimate = self.epsilon > 0 and self.alpha >= LEAST_ALPHA
        if not (may_estimate and len(points) >= LEAST_REPORTS and math.isfinite(reported[-1].loss)):
            return -math.inf
        limit = self.limit(trial)
        has_train_loss = math.isfinite(points[-1].train_loss)
        outlook = Outlook(
            limit,
            may_speed_up=has_train_loss or points[-1].n_iter < _LONGEST_WARM_UP * limit,
            may_go_back=leader.returns_best,
        )
        # As in a search, half of α is for the bound on training.
        lowest = lowest_final_loss(points, outlook, leader.reference, self.alpha / 2).loss
        # The bound has not seen the reports between the scored ones, nor those after the last.
        since = 0 if leader.returns_best else points[-1].n_iter
        return min(lowest, *(point.loss for point in reported if point.n_iter >= since))

    def rules_out(self, trial: FrozenTrial, leader: Leader) -> bool:
        """Return whether an unfinished trial trails, and cannot end over ε ahead of the leader."""
        if math.isinf(lowest := self.lowest_loss(trial, leader)):
            return False
        loss = reported_points(trial, self.sign)[-1].loss
        deficit = loss - leader.loss - TIE_SHARE * self.epsilon
        return bool(deficit > 0 and cannot_win(deficit, loss - lowest, self.epsilon))
