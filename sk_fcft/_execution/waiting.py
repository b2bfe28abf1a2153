"""The trials that have been run or read, and that the search has not asked for yet."""

import numpy as np

from sk_fcft._execution.outcome import Outcome, Outcomes
from sk_fcft._procedure.arrays import Mask
from sk_fcft._trials.trial import Goal, Need, Trial


class Waiting:
    """Outcomes by the need that they meet. Speculation may read them, and no decision does.

    Attributes
    ----------
    final_loss : ndarray of shape (n_candidates, n_splits)
        The loss of each final trial that has arrived; NaN where none has.
    """

    def __init__(self, n_candidates: int, n_splits: int) -> None:
        self.final_loss = np.full((n_candidates, n_splits), np.nan)
        self._outcomes: list[Outcomes] = [{} for _ in range(n_candidates)]

    def __contains__(self, need: Need) -> bool:
        return need in self._outcomes[need.candidate]

    def add(self, need: Need, outcome: Outcome) -> None:
        """Keep an outcome until the search asks for it."""
        trial = outcome.trial
        self._outcomes[need.candidate][need] = outcome
        if trial.final and need.goal.trains and trial.declined is None:
            self.final_loss[need.candidate, need.split] = trial.loss
            # Training that has ended is the same whatever steps it took.
            self._outcomes[need.candidate][Need(need.candidate, need.split, Goal.FINISH)] = outcome

    def take(self, need: Need) -> Outcome:
        """Remove an outcome, and return it."""
        return self._outcomes[need.candidate].pop(need)

    def steps_after(self, trial: Trial) -> list[Outcome]:
        """List the training steps that follow on from a trial."""
        steps = []
        need = Need(trial.candidate, trial.split, Goal.STEP, step=trial.step)
        while later := self._outcomes[trial.candidate].get(need):
            steps.append(later)
            need = need._replace(step=later.trial.step)
        return steps

    def drop(self, index: int) -> None:
        """Forget all of a candidate's trials."""
        self._outcomes[index] = {}
        self.final_loss[index] = np.nan

    def drop_refits(self, remaining: Mask) -> None:
        """Forget the models that were refitted early for candidates that have been pruned since."""
        for index in np.flatnonzero(~remaining).tolist():
            self._outcomes[index].pop(Need(index, 0, Goal.REFIT), None)
