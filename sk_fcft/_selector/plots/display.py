"""PruningDisplay."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sk_fcft._procedure.history import standings
from sk_fcft._selector.plots.curves import draw_train_loss, draw_validation, most_overfitted
from sk_fcft._selector.plots.folds import draw_folds
from sk_fcft._selector.plots.heat_map import draw_heat_map
from sk_fcft._selector.plots.parameters import choose_parameters
from sk_fcft._selector.plots.race import draw_race
from sk_fcft._selector.plots.scene import WIDEST_IN_COLUMNS, Scene, short
from sk_fcft._selector.plots.scores import draw_scores
from sk_fcft._selector.plots.work import MOST_NAMED, draw_work
from sk_fcft._selector.report import Report, has_wide_interval

_PANELS = {
    "both": ["race", "work"],
    "curves": ["training", "validation"],
    **{kind: [kind] for kind in ("race", "work", "score", "heatmap")},
}
_N_PARAMETERS = {"score": 1, "heatmap": 2}


class PruningDisplay:
    """A selection's race, its work, its learning curves, or its scores by their parameters.

    Make one with `from_estimator` or `from_result`.

    Parameters
    ----------
    history : DataFrame
        A `pruning_history_`.
    epsilon : float
        The width of the band that is drawn from the winner's score.
    greater_is_better : bool, default=True
        Whether a higher score is better.
    score_name : str, default="validation score"
        The label of the axis of scores.
    work_name : str, default="training rows processed"
        The label of the axis of work.

    Attributes
    ----------
    ax_ : Axes or ndarray of two Axes
        Where it was drawn.
    figure_ : Figure
        The figure of `ax_`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sk_fcft import FCFTGridSearchCV
    >>> search = FCFTGridSearchCV(SVC(), {"C": [0.01, 0.1, 1]}).fit(*load_iris(return_X_y=True))
    >>> display = PruningDisplay.from_estimator(search, ax=Figure().subplots(), param_name="C")
    >>> display.ax_.get_xlabel()
    'C'
    """

    # A display of a search knows more than its history.
    _trace: pd.DataFrame | None = None
    _outcome: Report | None = None
    _curves: pd.DataFrame | None = None

    def __init__(
        self,
        history: pd.DataFrame,
        *,
        epsilon: float,
        greater_is_better: bool = True,
        score_name: str = "validation score",
        work_name: str = "training rows processed",
    ) -> None:
        self.history = history
        self.epsilon = epsilon
        self.greater_is_better = greater_is_better
        self.score_name = score_name
        self.work_name = work_name

    @classmethod
    def from_estimator(
        cls,
        selector: Any,
        *,
        ax: Any = None,
        kind: str | None = None,
        param_name: str | Sequence[str] | None = None,
    ) -> Self:
        """Plot a fitted search.

        Parameters
        ----------
        selector : FCFTGridSearchCV, FCFTRandomizedSearchCV or FCFTModelSelector
            The fitted search.
        ax : Axes or pair of Axes, optional
            By default a new figure is made.
        kind : {"race", "work", "both", "curves", "score", "heatmap"}, optional
            What to draw, as for `plot`.
        param_name : str or pair of str, optional
            The parameter for "score", or the two for "heatmap".

        Returns
        -------
        display : PruningDisplay
            It holds the figure.
        """
        check_is_fitted(selector)
        if not hasattr(selector, "pruning_history_"):
            raise TypeError(f"Expected a fitted search of sk_fcft; got {type(selector).__name__}.")
        name = f"validation {selector._score_name}"
        display = cls(selector.pruning_history_, epsilon=selector.epsilon_, score_name=name)
        trace = pd.DataFrame(selector._trace, columns=["candidate", "rows", "score"])
        display._outcome = Report.of(selector)
        work = trace.groupby("candidate")["rows"].cumsum()
        if display._has_mixed_work:
            table = display._outcome.table
            work *= trace["candidate"].map(table["seconds"] / table["n_train_samples"])
        display._trace = trace.assign(work=work)
        display._curves = selector.learning_curves_.query("split == 0")
        return display.plot(ax, kind=kind, param_name=param_name)

    @classmethod
    def from_result(cls, result: Any, *, ax: Any = None, kind: str | None = None) -> Self:
        """Plot the result of `select_best`.

        Parameters
        ----------
        result : SelectionResult
            The result.
        ax : Axes or pair of Axes, optional
            By default a new figure is made.
        kind : {"race", "work", "both"}, optional
            What to draw, as for `plot`.

        Returns
        -------
        display : PruningDisplay
            It holds the figure.
        """
        display = cls(
            result.pruning_history,
            epsilon=result.guarantee.epsilon,
            greater_is_better=result.maximize,
            score_name=f"upper level ({'higher' if result.maximize else 'lower'} is better)",
            work_name="gradients and evaluations",
        )
        return display.plot(ax, kind=kind)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str | None = None,
        param_name: str | Sequence[str] | None = None,
    ) -> Self:
        """Draw the pictures.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            By default a new figure is made.
        kind : {"race", "work", "both", "curves", "score", "heatmap"}, optional
            "curves" is the training loss beside the validation score, by epoch, on the first split.
            "score" is the score against one parameter, and "heatmap" over two; naming that many
            makes it the default. Otherwise the default is "race" on a single Axes, and else "both"
            the race and the work. These count folds; with one split, or forests, training rows.
        param_name : str or pair of str, optional
            The parameter for "score", or those of the x and the y axis for "heatmap". By default,
            the ones with the most values.

        Returns
        -------
        display : PruningDisplay
            Itself.
        """
        axes = None if ax is None else np.ravel(ax)
        usual = "race" if axes is not None and len(axes) == 1 else "both"
        given = [param_name] if isinstance(param_name, str) else param_name
        kind = kind or (usual if given is None else "score" if len(given) == 1 else "heatmap")
        if kind not in _PANELS:
            raise ValueError(f"kind must be one of {list(_PANELS)}; got {kind!r}.")
        if kind not in _N_PARAMETERS and given is not None:
            raise ValueError(f"param_name goes with kind='score' or 'heatmap'; got kind={kind!r}.")
        curves = self._curves
        if kind == "curves" and (curves is None or curves["train_loss"].isna().all()):
            raise ValueError(
                "kind='curves' needs a search with training losses in learning_curves_, such as "
                "one over SGD estimators, networks or boosters."
            )
        outcome = self._outcome
        params, n_splits = (outcome.params, outcome.n_splits) if outcome else ([], 1)
        # Forests begin nearly every fold, so a count of folds would show nothing.
        if outcome is not None and (outcome.table["solver"] == "warm_start").any():
            n_splits = 1
        names = (
            choose_parameters(params, given, _N_PARAMETERS[kind]) if kind in _N_PARAMETERS else []
        )
        panels = _PANELS[kind]
        scene = self._scene()
        if axes is None:
            axes = _new_axes(len(panels), height=_height_for(scene, panels))
        if len(axes) != len(panels):
            raise ValueError(f"kind={kind!r} takes {len(panels)} Axes; got {len(axes)}.")

        draw: dict[str, Callable[[Any], None]] = {
            "race": lambda ax: draw_race(ax, scene, self._trace),
            "work": lambda ax: draw_work(ax, scene, 1 if self._has_mixed_work else n_splits),
            "training": lambda ax: draw_train_loss(ax, scene, curves),
            "validation": lambda ax: draw_validation(ax, scene, curves),
            "score": lambda ax: draw_scores(ax, scene, params, name=names[0]),
            "heatmap": lambda ax: draw_heat_map(ax, scene, params, names=names),
        }
        if outcome is not None and n_splits > 1:
            draw["race"] = lambda ax: draw_folds(ax, scene, outcome.split_scores)
        for panel, own in zip(panels, axes, strict=True):
            draw[panel](own)
            own.spines[["top", "right"]].set_visible(False)
        self.ax_ = axes if len(axes) > 1 else axes[0]
        self.figure_ = axes[0].figure
        return self

    def _scene(self) -> Scene:
        history = self.history.copy()
        if "n_splits" not in history:  # A simulation's evaluations cost as much as its gradients.
            history["n_train_samples"] += history["n_validation_samples"]
        column = "seconds" if self._has_mixed_work else "n_train_samples"
        history["work"] = history.groupby("candidate")[column].cumsum()
        final = self._outcome.table.sort_index() if self._outcome else standings(history)
        if "is_vague" not in final:  # A simulated system's score is a measured mean.
            final["is_vague"] = has_wide_interval(final, self.epsilon) & ("n_splits" in history)
        work_name = "seconds" if self._has_mixed_work else self.work_name
        notable = [] if self._curves is None else most_overfitted(self._curves, self.epsilon)
        return Scene(
            history,
            final,
            self.epsilon,
            score_name=self.score_name,
            work_name=work_name,
            notable=notable,
        )

    @property
    def _has_mixed_work(self) -> bool:
        """Whether there are several kinds of model, whose rows do not cost alike."""
        return self._outcome is not None and self._outcome.has_mixed_models


def _height_for(scene: Scene, panels: Sequence[str]) -> float:
    """Return the inches that a figure needs for the names beside its bars, and in its legend."""
    names = scene.final["name"]
    n_lines = 1 + any("\n" in short(name) for name in names)
    n_bars = len(names) if "work" in panels and len(names) <= MOST_NAMED else 0
    n_in_legend = len(scene.colours) * ("training" in panels or "race" in panels)
    if names[list(scene.colours)].str.len().max() < WIDEST_IN_COLUMNS:
        n_in_legend //= 2
    return float(max(4.8, 1.5 + 0.17 * n_lines * n_bars) + 0.2 * n_lines * n_in_legend)


def _new_axes(n_panels: int, height: float) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "PruningDisplay needs matplotlib, the 'plot' extra. Install it with `pip install "
            'matplotlib`, or in a checkout of sk_fcft with `pip install ".[plot]"`.'
        ) from error
    size = 6.5 * n_panels, height
    return pyplot.subplots(1, n_panels, figsize=size, layout="constrained", squeeze=False)[1][0]
