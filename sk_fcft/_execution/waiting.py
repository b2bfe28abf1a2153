"""The trials that have been run or read, and that the search has not asked for yet."""

import numpy as np

from sk_fcft._procedure.arrays import Mask
from sk_fcft._trials.trial import Goal, Need, Trial


class Waiting:
    """Trials by the need that they meet. Speculation may read them, and no decision does.

    Attributes
    ----------
    final_loss : ndarray of shape (n_candidates, n_splits)
        The loss of each final trial that has arrived; NaN where none has.
    """

    def __init__(self, n_candidates: int, n_splits: int) -> None:
        self.final_loss = np.full((n_candidates, n_splits), np.nan)
        self._trials: list[dict[Need, Trial]] = [{} for _ in range(n_candidates)]

    def __contains__(self, need: Need) -> bool:
        return need in self._trials[need.candidate]

    def add(self, need: Need, trial: Trial, *, is_joint: bool) -> None:
        """Keep a trial until the search asks for it."""
        own = self._trials[need.candidate]
        own[need] = trial
        if trial.final and need.goal.trains and trial.declined is None:
            self.final_loss[need.candidate, need.split] = trial.loss
            # Training that has ended is the same whatever steps it took, unless they were joint.
            if not is_joint:
                own[Need(need.candidate, need.split, Goal.FINISH)] = trial

    def take(self, need: Need) -> Trial:
        """Remove a trial, and give it."""
        return self._trials[need.candidate].pop(need)

    def steps_after(self, trial: Trial) -> list[Trial]:
        """List the training steps that follow on from a trial."""
        own = self._trials[trial.candidate]
        steps = [trial]
        need = Need(trial.candidate, trial.split, Goal.STEP)
        while later := own.get(need._replace(step=steps[-1].step)):
            steps.append(later)
        return steps[1:]

    def drop(self, index: int) -> None:
        """Forget all of a candidate's trials."""
        self._trials[index] = {}
        self.final_loss[index] = np.nan

    def drop_refits(self, remaining: Mask) -> None:
        """Forget the models that were refitted early for candidates that have been pruned since."""
        for index in np.flatnonzero(~remaining).tolist():
            self._trials[index].pop(Need(index, 0, Goal.REFIT), None)
