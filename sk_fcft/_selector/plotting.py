"""Pictures of a history."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sk_fcft._procedure.history import standings

# Okabe and Ito's colours, which colour-blind readers can tell apart. The markers differ too.
_STYLES = {
    "pruned": ("#777777", "x", "pruned"),
    "failed": ("#000000", "v", "failed"),
    "kept": ("#E69F00", "o", "not pruned"),
    "selected": ("#0072B2", "*", "selected"),
}
_MOST_NAMED = 30
_LONGEST_NAME = 58


class PruningDisplay:
    """The race of a selection, and the work that each candidate got.

    Make one with `from_estimator` or `from_result`.

    Parameters
    ----------
    history : DataFrame
        A `pruning_history_`.
    epsilon : float
        The width of the band that is drawn from the winner's score.
    greater_is_better : bool, default=True
        False for the results of `select_best`.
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

    @classmethod
    def from_estimator(cls, selector: Any, *, ax: Any = None, kind: str | None = None) -> Self:
        """Plot a fitted `FCFTModelSelector`. See `plot` for `ax` and `kind`."""
        check_is_fitted(selector)
        if not hasattr(selector, "pruning_history_"):
            raise TypeError(f"Expected a fitted FCFTModelSelector; got {type(selector).__name__}.")
        metric = selector.refit if selector.multimetric_ else selector.scoring
        name = f"validation {metric if isinstance(metric, str) else 'score'}"
        display = cls(selector.pruning_history_, epsilon=selector.epsilon_, score_name=name)
        trace = pd.DataFrame(selector._trace, columns=["candidate", "rows", "score"])
        display._trace = trace.assign(work=trace.groupby("candidate")["rows"].cumsum())
        return display.plot(ax, kind=kind)

    @classmethod
    def from_result(cls, result: Any, *, ax: Any = None, kind: str | None = None) -> Self:
        """Plot the result of `select_best`. See `plot` for `ax` and `kind`."""
        display = cls(
            result.pruning_history,
            epsilon=result.guarantee.epsilon,
            greater_is_better=False,
            score_name="upper level (lower is better)",
            work_name="gradients and evaluations",
        )
        return display.plot(ax, kind=kind)

    def plot(self, ax: Any = None, *, kind: str | None = None) -> Self:
        """Draw the pictures.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            By default a new figure is made.
        kind : {"race", "work", "both"}, optional
            By default "race" on a single Axes, and otherwise "both".
        """
        axes = None if ax is None else np.ravel(ax)
        kind = kind or ("race" if axes is not None and len(axes) == 1 else "both")
        panels = {"race": [self._race], "work": [self._work], "both": [self._race, self._work]}
        if kind not in panels:
            raise ValueError(f"kind must be 'race', 'work' or 'both'; got {kind!r}.")
        if axes is None:
            axes = _new_axes(len(panels[kind]))
        if len(axes) != len(panels[kind]):
            raise ValueError(f"kind={kind!r} takes {len(panels[kind])} Axes; got {len(axes)}.")

        history = self.history.copy()
        if not self.greater_is_better:  # A simulation's evaluations cost as much as its gradients.
            history["n_train_samples"] += history["n_validation_samples"]
        history["work"] = history.groupby("candidate")["n_train_samples"].cumsum()
        for draw, own in zip(panels[kind], axes, strict=True):
            draw(own, history, standings(history))
            own.xaxis.set_major_formatter(lambda value, _: _compact(value))
            own.spines[["top", "right"]].set_visible(False)
        self.ax_, self.figure_ = axes if len(axes) > 1 else axes[0], axes[0].figure
        return self

    def _race(self, ax: Any, history: pd.DataFrame, final: pd.DataFrame) -> None:
        winner = final[final["status"] == "selected"].iloc[0]
        band = [winner["score"] - self.epsilon, winner["score"] + self.epsilon]
        ax.axhspan(*band, color="#56B4E9", alpha=0.25, lw=0, label=f"winner ± ε ({self.epsilon:g})")
        history = history[history["score"].notna() & (history["work"] > 0)]
        trace = history if self._trace is None else self._trace
        low, high = self._limits(history, band)
        # Intervals and outliers run to the edge of the picture, instead of setting its scale.
        ends = history.drop_duplicates("candidate", keep="last")
        ends = ends.assign(**ends[["score", "score_lower", "score_upper"]].clip(low, high))
        faint = min(0.9, 0.15 + 12 / len(final))
        for status, (colour, marker, label) in _STYLES.items():
            members = final.index[final["status"] == status]
            own, chosen = ends[ends["candidate"].isin(members)], status == "selected"
            if own.empty:
                continue
            alpha, layer = (1.0, 4) if chosen else (faint, 2)
            for _, curve in trace[trace["candidate"].isin(members)].groupby("candidate"):
                width = 2.5 if chosen else 1
                ax.plot(
                    curve["work"], curve["score"], c=colour, lw=width, alpha=alpha, zorder=layer
                )
            limits = own["score_lower"], own["score_upper"]
            ax.vlines(own["work"], *limits, color=colour, alpha=alpha, lw=1, linestyles=":")
            size = 220 if chosen else 45 * faint + 10
            style = {"marker": marker, "label": label, "zorder": layer + 1, "clip_on": False}
            ax.scatter(own["work"], own["score"], size, colour, **style)
        ax.plot([], [], ":", color="#555555", label="where it would end")
        ax.set(xscale="log", ylim=(low, high), xlabel=self.work_name)
        first, last = ax.get_xlim()
        ticks = np.outer(10.0 ** np.arange(16), [1, 2, 5] if last < 300 * first else [1]).ravel()
        ax.set_xticks(ticks[(first <= ticks) & (ticks <= last)])
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.set_ylabel(self.score_name, parse_math=False)
        title = f"Selected: {_short(winner['name'])}"
        ax.set_title(title, parse_math=False, fontsize="medium", loc="left")
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13)}
        ax.legend(fontsize="small", ncols=3, frameon=False, **below)

    def _limits(self, history: pd.DataFrame, band: list[float]) -> tuple[float, float]:
        """Span the band and the scores, but for those so bad that they would flatten the rest."""
        middle = (band[0] + band[1]) / 2
        gaps = (history["score"] - middle).abs()
        near = history["score"][gaps <= max(8 * gaps.median(), 10 * self.epsilon)]
        low, high = min(near.min(), band[0]), max(near.max(), band[1])
        return low - 0.1 * (high - low), high + 0.1 * (high - low)

    def _work(self, ax: Any, history: pd.DataFrame, final: pd.DataFrame) -> None:
        final = final.sort_values("n_train_samples", ascending=False, kind="stable")
        named, places = len(final) <= _MOST_NAMED, np.arange(1, len(final) + 1)
        for status, (colour, marker, _) in _STYLES.items():
            own = (final["status"] == status).to_numpy()
            work = final["n_train_samples"][own]
            ax.barh(places[own], work, height=0.7 if named else 1.0, color=colour)
            if named or status == "selected":
                size = 150 if status == "selected" else 30
                ends = work + 0.035 * final["n_train_samples"].max()
                ax.scatter(ends, places[own], size, colour, marker=marker, clip_on=False)
        if named:
            ax.set_yticks(places, map(_short, final["name"]), parse_math=False, fontsize="small")
        else:
            ax.set_ylabel(f"{len(final)} candidates, by work")
        n_splits = final["n_splits"].max() if "n_splits" in final else 0
        if named and n_splits > 1:
            counts = [f"{count} of {n_splits} splits" for count in final["n_splits"]]
            side = ax.secondary_yaxis("right")
            side.set_yticks(places, counts, fontsize="small")
            side.tick_params(length=0, pad=14)
            side.spines["right"].set_visible(False)
        ax.set(xlabel=self.work_name, ylim=(len(final) + 0.6, 0.4))
        in_all = (
            f": {final['n_splits'].sum()} of {n_splits * len(final)} fits" if n_splits > 1 else ""
        )
        ax.set_title(f"Work per candidate{in_all}", fontsize="medium", loc="left")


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


def _compact(count: float) -> str:
    for unit, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if count >= unit:
            return f"{count / unit:g}{suffix}"
    return f"{count:g}"


def _short(name: str) -> str:
    """Cut from the middle: names tend to share their start and differ at their end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
