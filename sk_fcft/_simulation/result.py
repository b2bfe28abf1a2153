"""What select_best returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.storage import stamped, upgraded


@dataclass(frozen=True, eq=False)
class SelectionResult:
    """The outcome of `select_best`. It holds none of the systems' functions, so it pickles.

    Attributes
    ----------
    best_index : int
        The selected system.
    x : ndarray of shape (d,)
        Its decision.
    survivors : ndarray of int of shape (n_survivors,)
        The systems that remained at the end. If the guarantee was met, it holds for each of them.
    pruning_history : DataFrame
        As the selector's, but `score` is the mean of the upper level;
        `n_train_samples` counts gradients, and `n_validation_samples` evaluations.
    guarantee : Guarantee
        What is promised of the selection.
    n_gradients : int
        All the gradients drawn, those of pilot runs included.
    n_evaluations : int
        All the samples of the upper level.
    maximize : bool
        Whether a higher score is better.

    Examples
    --------
    >>> from sk_fcft import make_drug_selection, select_best
    >>> result = select_best(make_drug_selection(3), epsilon=0.1, alpha=0.1, random_state=0)
    >>> result.name, result.guarantee.met
    ('drug 1', True)
    """

    best_index: int
    x: Floats
    survivors: Indices
    pruning_history: pd.DataFrame = field(repr=False)
    guarantee: Guarantee
    n_gradients: int
    n_evaluations: int
    maximize: bool = False

    @property
    def name(self) -> str:
        """The selected system's name."""
        return str(self._winner["name"])

    @property
    def mean(self) -> float:
        """Its mean output when it was last compared; NaN if the run ended before that."""
        return float(self._winner["score"])

    @property
    def interval(self) -> tuple[float, float]:
        """An approximate confidence interval for its expected output, fully optimised.

        Systems that share their noise are told apart sooner than either's level is known, so it can
        be much wider than the tolerance.
        """
        return float(self._winner["score_lower"]), float(self._winner["score_upper"])

    @property
    def _winner(self) -> pd.Series:
        history = self.pruning_history
        return history[history["candidate"] == self.best_index].iloc[-1]

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state, {2: _from_format_2}))


def _from_format_2(state: dict[str, Any]) -> None:
    """Format 2 did not store its assumptions, which were always these."""
    assumptions = (
        "outputs are independent and normal",
        "any lower level is strongly convex, with the constants given",
    )
    state["guarantee"] = replace(state["guarantee"], assumptions=assumptions)
