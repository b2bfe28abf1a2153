"""A race over folds: each candidate's estimated score after each fold that it ran."""

from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._procedure.arrays import Floats
from sk_fcft._selector.plots.scene import LINE_COLOURS, STYLES, Scene, as_label, legend_below

_MOST_TICKS = 12


def draw_folds(ax: Any, scene: Scene, split_scores: Floats) -> None:
    """Draw a line for each candidate, and name the winner and the rivals that lasted longest."""
    final = scene.final.dropna(subset="score")
    winner = final.index[final["status"] == "selected"][0]
    rivals = final.drop(winner).sort_values(["n_splits", "score"], ascending=False, kind="stable")
    lines = {index: _line(split_scores, index, winner, row=row) for index, row in final.iterrows()}
    lasting = [winner, *rivals.index[: len(LINE_COLOURS)], *rivals.index[rivals["n_splits"] > 1]]
    low, high = scene.draw_band(ax, pd.Series(np.concatenate([lines[i][1] for i in lasting])))
    shown = rivals.index[rivals["score"].between(low, high)]
    colours = {winner: STYLES["selected"][0], **dict(zip(shown, LINE_COLOURS, strict=False))}
    for place, index in enumerate([winner, *rivals.index]):
        (counts, scores) = lines[index]
        row = final.loc[index]
        colour, is_named = colours.get(index, "#999999"), index in colours
        style = {"alpha": 1.0 if is_named else scene.faint, "zorder": 2 + is_named + (place == 0)}
        label = as_label(row["name"]) if is_named else None
        width = 2.5 if index == winner else 1.3 if is_named else 0.7
        dots = {"ms": 5, "markevery": slice(-1) if row["is_vague"] else None}
        ax.plot(counts, scores, ".-", c=colour, lw=width, label=label, **dots, **style)
        # Bars that end on the same fold are set a little apart.
        beside = counts[-1] + (0.03 * place if is_named else -0.15 * place / len(final))
        if row["is_vague"]:
            style["alpha"] = 0.7 if is_named else scene.faint / 3
            scene.draw_ranges(ax, [beside], final.loc[[index]], color=colour, **style)
            continue
        if low <= row["score"] <= high:
            status = "selected" if index == winner else "pruned" if row["is_estimate"] else "whole"
            size = 220 if index == winner else 40 if is_named else 15
            ax.scatter(counts[-1], row["score"], size, colour, marker=STYLES[status][1], **style)
        if is_named and row["score_lower"] < row["score_upper"]:
            ends = np.clip([row["score_lower"], row["score_upper"]], low, high)
            ax.vlines(beside, *ends, color=colour, lw=1, linestyles=":")
    n_splits = split_scores.shape[1]
    ax.set(xlabel="folds run", xlim=(0.8, n_splits + 0.3))
    if n_splits <= _MOST_TICKS:
        ax.set_xticks(range(1, n_splits + 1))
    ax.set_ylabel(f"estimated mean {scene.score_name}", parse_math=False)
    ax.scatter([], [], 40, "#555555", marker=STYLES["pruned"][1], label="stopped here")
    legend_below(ax, scene)


def _line(split_scores: Floats, index: int, winner: int, row: Any) -> tuple[Floats, Floats]:
    """Give the winner's mean, less the candidate's mean gap to it on the folds that it has run."""
    # All run the folds in one order, so the earlier a fold, the more candidates have run it.
    order = np.argsort(np.isnan(split_scores).sum(axis=0), kind="stable")[: row["n_splits"]]
    counts = np.arange(1.0, len(order) + 1)
    gaps = np.cumsum(split_scores[index, order] - split_scores[winner, order]) / counts
    scores = np.nanmean(split_scores[winner]) + gaps
    scores[-1] = row["score"]
    return counts, scores
