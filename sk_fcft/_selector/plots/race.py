"""The score against the training so far, with a line for each candidate."""

from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._selector.plots.scene import STYLES, Scene, compact, legend_below


def draw_race(ax: Any, scene: Scene, trace: pd.DataFrame | None) -> None:
    """Draw the lines from `trace`, which has every training step, or else from the history."""
    history = scene.history
    final = scene.final
    history = history[history["score"].notna() & (history["work"] > 0)]
    trace = history if trace is None else trace
    low, high = scene.draw_band(ax, history["score"])
    # Intervals run to the edge of the picture, instead of setting its scale.
    ends = history.drop_duplicates("candidate", keep="last")
    ends = ends.assign(**ends[["score_lower", "score_upper"]].clip(low, high))
    faint = scene.faint
    for status, (colour, marker, label) in STYLES.items():
        members = final.index[final["status"] == status]
        own = ends[ends["candidate"].isin(members)]
        chosen = status == "selected"
        if own.empty:
            continue
        alpha, layer = (1.0, 4) if chosen else (faint, 2)
        for _, curve in trace[trace["candidate"].isin(members)].groupby("candidate"):
            width = 2.5 if chosen else 1
            ax.plot(curve["work"], curve["score"], c=colour, lw=width, alpha=alpha, zorder=layer)
        is_vague = own["candidate"].isin(final.index[final["is_vague"]])
        scene.draw_ranges(ax, own["work"][is_vague], own[is_vague], color=colour, alpha=alpha / 2)
        if (own := own[~is_vague]).empty:
            continue
        limits = own["score_lower"], own["score_upper"]
        ax.vlines(own["work"], *limits, color=colour, alpha=alpha, lw=1, linestyles=":")
        size = 220 if chosen else 45 * faint + 10
        style = {"marker": marker, "label": label, "zorder": layer + 1, "clip_on": False}
        own = own[own["score"].between(low, high)]
        ax.scatter(own["work"], own["score"], size, colour, **style)
    ax.set(xscale="log", xlabel=scene.work_name)
    first, last = ax.get_xlim()
    ticks = np.outer(10.0 ** np.arange(-6, 16), [1, 2, 5] if last < 300 * first else [1]).ravel()
    ax.set_xticks(ticks[(first <= ticks) & (ticks <= last)])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.xaxis.set_major_formatter(compact)
    legend_below(ax, scene)
