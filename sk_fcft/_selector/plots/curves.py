"""The two levels side by side: training loss and validation score against the epochs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._selector.plots.scene import STYLES, Scene, as_label, legend_below

# Okabe and Ito's colours, but for the winner's. They tell the best few rivals apart.
_RIVAL_COLOURS = ("#009E73", "#D55E00", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_OTHERS_COLOUR = "#999999"


def draw_train_loss(ax: Any, scene: Scene, curves: pd.DataFrame) -> None:
    """Draw the lower level. Losses of different kinds can be compared only in their shapes."""
    curves = curves[np.isfinite(curves["train_loss"])]
    _draw_lines(ax, scene, curves, "train_loss")
    if (curves["train_loss"] > 0).any():
        ax.set_yscale("log", nonpositive="clip")
    ax.set_ylabel("training loss")
    ax.set_title("Training loss on the first split", fontsize="medium", loc="left")
    legend_below(ax, scene, has_bars=False, has_ranges=False)


def draw_validation(ax: Any, scene: Scene, curves: pd.DataFrame) -> None:
    """Draw the upper level, with the lines that the training losses have."""
    _draw_lines(ax, scene, curves, "score", is_labelled=False)
    scene.draw_band(ax, curves["score"][np.isfinite(curves["score"])])
    for status in ("whole", "kept", "pruned", "selected"):
        _, marker, label = STYLES[status]
        if (scene.final["status"][curves["candidate"].unique()] == status).any():
            ax.plot([], [], marker, color="#555555", label=label)
    legend_below(ax, scene, has_bars=False, has_ranges=False)


def _draw_lines(
    ax: Any, scene: Scene, curves: pd.DataFrame, column: str, *, is_labelled: bool = True
) -> None:
    for index, colour, label in _styles(scene, curves):
        own = curves[curves["candidate"] == index]
        status = scene.final["status"][index]
        is_chosen = status == "selected"
        ax.plot(
            own["n_iter"],
            own[column],
            color=colour,
            label=label if is_labelled else None,
            lw=2.5 if is_chosen else 1.2,
            alpha=scene.faint if colour == _OTHERS_COLOUR else 1.0,
            zorder=4 if is_chosen else 2 + (colour != _OTHERS_COLOUR),
            marker=STYLES[status][1],
            markersize=13 if is_chosen else 6,
            markevery=[-1],
        )
    ax.set(xscale="log", xlabel="epochs or rounds")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", labelbottom=False)


def _styles(scene: Scene, curves: pd.DataFrame) -> Iterator[tuple[int, str, str | None]]:
    """Give each candidate that has a curve its colour and its label, the best first."""
    final = scene.final.loc[curves["candidate"].unique()].sort_values("score", ascending=False)
    colours = iter(_RIVAL_COLOURS)
    others: str | None = "the others"
    for index, row in final.iterrows():
        colour = STYLES["selected"][0] if row["status"] == "selected" else next(colours, None)
        if colour is None:
            yield index, _OTHERS_COLOUR, others
            others = None
        else:
            yield index, colour, as_label(row["name"])
