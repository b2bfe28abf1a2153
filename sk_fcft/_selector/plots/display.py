"""PruningDisplay."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sk_fcft._selector.plots.race import draw_race
from sk_fcft._selector.plots.scene import Scene
from sk_fcft._selector.plots.scores import choose_parameter, draw_scores
from sk_fcft._selector.plots.work import draw_work

_PANELS = {"race": ["race"], "work": ["work"], "both": ["race", "work"], "score": ["score"]}


class PruningDisplay:
    """The race of a selection, the work that each candidate got, or the score by a parameter.

    Make one with `from_estimator` or `from_result`.

    Parameters
    ----------
    history : DataFrame
        A `pruning_history_`.
    epsilon : float
        The width of the band that is drawn from the winner's score.
    greater_is_better : bool, default=True
        Whether a higher score is better.
    score_name, work_name : str
        The labels of the axes.

    Attributes
    ----------
    ax_ : Axes or ndarray of two Axes
        Where it was drawn.
    figure_ : Figure
        The figure of `ax_`.
    """

    def __init__(
        self,
        history: pd.DataFrame,
        *,
        epsilon: float,
        greater_is_better: bool = True,
        score_name: str = "validation score",
        work_name: str = "training rows processed",
    ) -> None:
        self.history, self.epsilon, self.greater_is_better = history, epsilon, greater_is_better
        self.score_name, self.work_name = score_name, work_name
        self._trace: pd.DataFrame | None = None
        self._params: list[dict[str, Any]] = []

    @classmethod
    def from_estimator(
        cls,
        selector: Any,
        *,
        ax: Any = None,
        kind: str | None = None,
        param_name: str | None = None,
    ) -> Self:
        """Plot a fitted `FCFTModelSelector`. See `plot` for the other arguments."""
        check_is_fitted(selector)
        if not hasattr(selector, "pruning_history_"):
            raise TypeError(f"Expected a fitted FCFTModelSelector; got {type(selector).__name__}.")
        name = f"validation {selector._score_name}"
        display = cls(selector.pruning_history_, epsilon=selector.epsilon_, score_name=name)
        trace = pd.DataFrame(selector._trace, columns=["candidate", "rows", "score"])
        display._trace = trace.assign(work=trace.groupby("candidate")["rows"].cumsum())
        display._params = selector.cv_results_["params"]
        return display.plot(ax, kind=kind, param_name=param_name)

    @classmethod
    def from_result(cls, result: Any, *, ax: Any = None, kind: str | None = None) -> Self:
        """Plot the result of `select_best`. See `plot` for `ax` and `kind`."""
        display = cls(
            result.pruning_history,
            epsilon=result.guarantee.epsilon,
            greater_is_better=result.maximize,
            score_name=f"upper level ({'higher' if result.maximize else 'lower'} is better)",
            work_name="gradients and evaluations",
        )
        return display.plot(ax, kind=kind)

    def plot(
        self, ax: Any = None, *, kind: str | None = None, param_name: str | None = None
    ) -> Self:
        """Draw the pictures.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            By default a new figure is made.
        kind : {"race", "work", "both", "score"}, optional
            "score" is the score against a parameter, and the default if one is named. Otherwise
            the default is "race" on a single Axes, and else "both" the race and the work.
        param_name : str, optional
            The parameter for "score"; by default the one with the most values. Candidates that
            share all the others are joined by a line.
        """
        axes = None if ax is None else np.ravel(ax)
        usual = "race" if axes is not None and len(axes) == 1 else "both"
        kind = kind or (usual if param_name is None else "score")
        if kind not in _PANELS:
            raise ValueError(f"kind must be one of {list(_PANELS)}; got {kind!r}.")
        if kind != "score" and param_name is not None:
            raise ValueError(f"param_name goes with kind='score'; got kind={kind!r}.")
        name = choose_parameter(self._params, param_name) if kind == "score" else ""
        panels = _PANELS[kind]
        axes = _new_axes(len(panels)) if axes is None else axes
        if len(axes) != len(panels):
            raise ValueError(f"kind={kind!r} takes {len(panels)} Axes; got {len(axes)}.")

        scene = self._scene()
        draw: dict[str, Callable[[Any], None]] = {
            "race": lambda ax: draw_race(ax, scene, self._trace),
            "work": lambda ax: draw_work(ax, scene),
            "score": lambda ax: draw_scores(ax, scene, self._params, name),
        }
        for panel, own in zip(panels, axes, strict=True):
            draw[panel](own)
            own.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = axes if len(axes) > 1 else axes[0], axes[0].figure
        return self

    def _scene(self) -> Scene:
        history = self.history.copy()
        if "n_splits" not in history:  # A simulation's evaluations cost as much as its gradients.
            history["n_train_samples"] += history["n_validation_samples"]
        history["work"] = history.groupby("candidate")["n_train_samples"].cumsum()
        return Scene(history, self.epsilon, self.score_name, self.work_name)


def _new_axes(n_panels: int) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "PruningDisplay needs matplotlib, the 'plot' extra. Install it with `pip install "
            'matplotlib`, or in a checkout of sk_fcft with `pip install ".[plot]"`.'
        ) from error
    size = 6.5 * n_panels, 4.8
    return pyplot.subplots(1, n_panels, figsize=size, layout="constrained", squeeze=False)[1][0]
