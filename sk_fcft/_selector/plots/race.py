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
    for index, curve in trace.groupby("candidate"):
        is_winner = final["status"][index] == "selected"
        is_named = index in scene.colours
        style = {"lw": 2.5 if is_winner else 1, "alpha": 1.0 if is_named else faint}
        (colour,) = scene.colours_of([index])
        ax.plot(curve["work"], curve["score"], c=colour, zorder=2 + is_named + is_winner, **style)
    for status, (_, marker, label) in STYLES.items():
        rows = ends[ends["candidate"].isin(final.index[final["status"] == status])]
        is_winner = status == "selected"
        is_vague = rows["candidate"].isin(final.index[final["is_vague"]])
        colours = scene.colours_of(rows["candidate"][is_vague])
        scene.draw_ranges(
            ax, rows["work"][is_vague], rows[is_vague], color=colours, alpha=max(faint / 2, 0.3)
        )
        if (rows := rows[~is_vague]).empty:
            continue
        limits = rows["score_lower"], rows["score_upper"]
        colours = scene.colours_of(rows["candidate"])
        ax.vlines(rows["work"], *limits, color=colours, alpha=faint, lw=1, linestyles=":")
        size = 220 if is_winner else 45 * faint + 10
        marks = {"marker": marker, "label": label, "zorder": 3 + 2 * is_winner, "clip_on": False}
        rows = rows[rows["score"].between(low, high)]
        ax.scatter(rows["work"], rows["score"], size, scene.colours_of(rows["candidate"]), **marks)
    ax.set(xscale="log", xlabel=scene.work_name)
    first, last = ax.get_xlim()
    ticks = np.outer(10.0 ** np.arange(-6, 16), [1, 2, 5] if last < 300 * first else [1]).ravel()
    ax.set_xticks(ticks[(first <= ticks) & (ticks <= last)])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.xaxis.set_major_formatter(compact)
    scene.number_ends(ax, {row.candidate: (row.work, row.score) for row in ends.itertuples()})
    legend_below(ax, scene, named=ends["candidate"])
