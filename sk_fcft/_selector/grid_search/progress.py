"""Show a search as GridSearchCV's `verbose` does."""

import math

from sk_fcft._execution.task import Task
from sk_fcft._scoring.scorers import SINGLE
from sk_fcft._search.progress import FitsBar
from sk_fcft._trials.trial import Trial


def make_bar(task: Task, verbose: int) -> FitsBar:
    """Start to show a search: with a bar at 1, and with a line for each fit from 2."""
    if verbose:
        print(
            f"Fitting {task.n_splits} folds for each of {task.n_candidates} candidates, "
            f"totalling {task.n_candidates * task.n_splits} fits, less those that are pruned"
        )
    return FitLines(task, verbose) if verbose > 1 else FitsBar.of(task, verbose)


class FitLines(FitsBar):
    """No bar, but a line for each fit that ends, laid out as GridSearchCV's are."""

    def __init__(self, task: Task, verbose: int) -> None:
        super().__init__((), 0, 0)
        self._task = task
        self._shows_scores = verbose > 2

    def tell_of_trial(self, trial: Trial) -> None:
        if trial.declined is not None or not trial.final:
            return
        point = self._task.candidates[trial.candidate].params
        text = ", ".join(f"{name}={point[name]}" for name in sorted(point)) + ";" * bool(point)
        split = f" {trial.split + 1}/{self._task.n_splits}" * self._shows_scores
        if self._shows_scores:
            scores = trial.scores or {"test": {self._task.scoring.deciding: -trial.loss}}
            for name in sorted(scores["test"]):
                sides = [
                    f"{side}={scores[side].get(name, math.nan):.3f}" for side in reversed(scores)
                ]
                shown = f"({', '.join(sides)})"
                if name != SINGLE:
                    text += f" {name}: {shown}"
                else:
                    text += f", score={shown if len(sides) > 1 else sides[0].removeprefix('test=')}"
        start = f"[CV{split}] END "
        text = f"{text} total time={trial.seconds:6.1f}s"
        print(start + text.rjust(80 - len(start), "."))
