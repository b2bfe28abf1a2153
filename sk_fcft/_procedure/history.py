"""The record of a run, as users read it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sk_fcft._procedure.schedule import Stage


@dataclass
class Entry:
    """One system in one stage. Its loss at the optimum is within `below` and `above` of `loss`."""

    stage: int
    candidate: int
    tolerance: float
    n_train_samples: int = 0
    n_validation_samples: int = 0
    n_splits: int = 0
    loss: float = math.nan
    below: float = math.inf
    above: float = math.inf
    status: str = "kept"
    pruned_by: int | None = None
    reason: str = ""
    seconds: float = 0.0
    n_iter: float = math.nan
    train_loss: float = math.nan

    def set_interval(self, loss: float, below: float, above: float) -> None:
        """Replace the loss and its interval."""
        self.loss = float(loss)
        self.below = float(below)
        self.above = float(above)

    def add_work(self, n_train_samples: float, n_validation_samples: float, seconds: float) -> None:
        """Count more work."""
        self.n_train_samples += int(n_train_samples)
        self.n_validation_samples += int(n_validation_samples)
        self.seconds += float(seconds)

    def set_status(self, status: str, reason: str, pruned_by: int | None = None) -> None:
        """Record what became of the system, and why."""
        self.status = status
        self.reason = reason
        self.pruned_by = pruned_by

    def select(self) -> None:
        """Mark the system as the winner. A reason for having pruned it no longer applies."""
        self.set_status("selected", "" if self.status == "pruned" else self.reason)


class Entries(dict[tuple[int, int], Entry]):
    """The entries of a run, by the stage's number and the system's index."""

    def of(self, stage: Stage, index: int) -> Entry:
        """Return a system's entry for a stage, and open it if there is none."""
        key = stage.number, int(index)
        if key not in self:
            self[key] = Entry(*key, stage.tolerance)
        return self[key]


def history_frame(
    entries: Iterable[Entry],
    names: Sequence[str],
    solvers: Sequence[str],
    *,
    greater_is_better: bool,
) -> pd.DataFrame:
    """Tabulate the entries. With `greater_is_better`, a score is a negated loss."""
    rows = sorted(entries, key=lambda entry: (entry.stage, entry.candidate))
    score = np.array([entry.loss for entry in rows])
    lower = score - [entry.below for entry in rows]
    upper = score + [entry.above for entry in rows]
    if greater_is_better:
        score, lower, upper = 0.0 - score, 0.0 - upper, 0.0 - lower
    # Text is kept as plain objects, so that a pickle needs no Arrow library to be opened.
    return pd.DataFrame(
        {
            "stage": [entry.stage for entry in rows],
            "candidate": [entry.candidate for entry in rows],
            "name": pd.Series([names[entry.candidate] for entry in rows], dtype=object),
            "solver": pd.Series([solvers[entry.candidate] for entry in rows], dtype=object),
            "tolerance": [entry.tolerance for entry in rows],
            "n_train_samples": [entry.n_train_samples for entry in rows],
            "n_validation_samples": [entry.n_validation_samples for entry in rows],
            "n_splits": [entry.n_splits for entry in rows],
            "score": score,
            "score_lower": lower,
            "score_upper": upper,
            "status": pd.Series([entry.status for entry in rows], dtype=object),
            "pruned_by": pd.array([entry.pruned_by for entry in rows], dtype="Int64"),
            "reason": pd.Series([entry.reason for entry in rows], dtype=object),
            "seconds": [entry.seconds for entry in rows],
            "n_iter": [entry.n_iter for entry in rows],
            "train_loss": [entry.train_loss for entry in rows],
        }
    ).pipe(lambda frame: frame.set_axis(frame.columns.astype(object), axis="columns"))


def standings(history: pd.DataFrame) -> pd.DataFrame:
    """Return each candidate's last row of a history, with its work added up over the stages."""
    work = ["n_train_samples", "n_validation_samples", "seconds"]
    last = history.drop_duplicates("candidate", keep="last").set_index("candidate").sort_index()
    return last.assign(**history.groupby("candidate")[work].sum())
