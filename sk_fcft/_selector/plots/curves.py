"""The two levels side by side: training loss and validation score against the epochs."""

from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._selector.plots.scene import OTHERS_COLOUR, STYLES, Scene, legend_below

_N_NOTABLE = 3


def draw_train_loss(ax: Any, scene: Scene, curves: pd.DataFrame) -> None:
    """Draw the lower level. Losses of different kinds can be compared only in their shapes."""
    curves = curves[np.isfinite(curves["train_loss"])]
    ends = _draw_lines(ax, scene, curves, "train_loss")
    if (curves["train_loss"] > 0).any():
        ax.set_yscale("log", nonpositive="clip")
    ax.set_ylabel("training loss")
    ax.set_title("Training loss on the first split", fontsize="medium", loc="left")
    scene.number_ends(ax, ends)
    legend_below(ax, scene, named=ends, has_bars=False, has_ranges=False)


def draw_validation(ax: Any, scene: Scene, curves: pd.DataFrame) -> None:
    """Draw the upper level, with the lines that the training losses have."""
    ends = _draw_lines(ax, scene, curves, "score")
    scene.draw_band(ax, curves["score"][np.isfinite(curves["score"])])
    scene.number_ends(ax, ends)
    for status in ("finished", "kept", "pruned", "selected"):
        _, marker, label = STYLES[status]
        if (scene.final["status"][curves["candidate"].unique()] == status).any():
            ax.plot([], [], marker, color="#555555", label=label)
    # The other panel names those that have a training loss.
    others = set(ends) - set(curves["candidate"][np.isfinite(curves["train_loss"])])
    legend_below(ax, scene, named=others, has_bars=False, has_ranges=False)


def most_overfitted(curves: pd.DataFrame, epsilon: float) -> list[int]:
    """List the few candidates whose scores have fallen furthest from their peaks, by over ε."""
    scores = curves.groupby("candidate")["score"]
    falls = scores.max() - scores.last()
    return list(falls[falls > epsilon].nlargest(_N_NOTABLE).index)


def _draw_lines(
    ax: Any, scene: Scene, curves: pd.DataFrame, column: str
) -> dict[int, tuple[float, float]]:
    """Draw a line for each candidate, and return where each ends."""
    ends = {}
    for index, curve in curves.groupby("candidate"):
        status = scene.final["status"][index]
        is_winner = status == "selected"
        is_named = index in scene.colours
        ax.plot(
            curve["n_iter"],
            curve[column],
            color=scene.colours.get(index, OTHERS_COLOUR),
            lw=2.5 if is_winner else 1.2,
            alpha=1.0 if is_named else scene.faint,
            zorder=2 + is_named + is_winner,
            marker=STYLES[status][1],
            markersize=13 if is_winner else 6,
            markevery=[-1],
        )
        ends[index] = curve["n_iter"].iloc[-1], curve[column].iloc[-1]
    ax.set(xscale="log", xlabel="epochs or rounds")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    return ends
