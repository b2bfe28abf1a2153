"""A race over folds: each candidate's estimated score after each fold that it ran."""

from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._procedure.arrays import Floats
from sk_fcft._selector.plots.scene import (
    LINE_COLOURS,
    OTHERS_COLOUR,
    STYLES,
    Scene,
    legend_below,
)

_MOST_TICKS = 12


def draw_folds(ax: Any, scene: Scene, split_scores: Floats) -> None:
    """Draw a line for each candidate, and number those that the scene names."""
    final = scene.final.dropna(subset="score")
    winner = final.index[final["status"] == "selected"][0]
    rivals = final.drop(winner).sort_values(["n_splits", "score"], ascending=False, kind="stable")
    lines = {index: _line(split_scores, index, winner, row=row) for index, row in final.iterrows()}
    lasting = [winner, *rivals.index[: len(LINE_COLOURS)], *rivals.index[rivals["n_splits"] > 1]]
    low, high = scene.draw_band(ax, pd.Series(np.concatenate([lines[i][1] for i in lasting])))
    colours = scene.colours
    for place, index in enumerate([winner, *rivals.index]):
        (counts, scores) = lines[index]
        row = final.loc[index]
        colour, is_named = colours.get(index, OTHERS_COLOUR), index in colours
        style = {"alpha": 1.0 if is_named else scene.faint, "zorder": 2 + is_named + (place == 0)}
        width = 2.5 if index == winner else 1.3 if is_named else 0.7
        dots = {"ms": 5, "markevery": slice(-1) if row["is_vague"] else None}
        ax.plot(counts, scores, ".-", c=colour, lw=width, **dots, **style)
        # Bars that end on the same fold are set a little apart.
        beside = counts[-1] + (
            0.02 * list(colours).index(index) if is_named else -0.15 * place / len(final)
        )
        if row["is_vague"]:
            style["alpha"] = 0.7 if is_named else scene.faint / 3
            scene.draw_ranges(ax, [beside], final.loc[[index]], color=colour, **style)
            continue
        if low <= row["score"] <= high:
            size = 220 if index == winner else 40 if is_named else 15
            ax.scatter(
                counts[-1], row["score"], size, colour, marker=STYLES[row["status"]][1], **style
            )
        if is_named and row["score_lower"] < row["score_upper"]:
            ends = np.clip([row["score_lower"], row["score_upper"]], low, high)
            ax.vlines(beside, *ends, color=colour, lw=1, linestyles=":")
    n_splits = split_scores.shape[1]
    ax.set(xlabel="folds run", xlim=(0.8, n_splits + 0.6))
    if n_splits <= _MOST_TICKS:
        ax.set_xticks(range(1, n_splits + 1))
    ax.set_ylabel(f"estimated mean {scene.score_name}", parse_math=False)
    for status, (_, marker, label) in STYLES.items():
        if (final["status"] == status).any():
            ax.plot([], [], marker, color="#555555", label=label)
    scene.number_ends(ax, {i: (counts[-1], scores[-1]) for i, (counts, scores) in lines.items()})
    legend_below(ax, scene, named=lines)


def _line(split_scores: Floats, index: int, winner: int, row: Any) -> tuple[Floats, Floats]:
    """Give the winner's mean, less the candidate's mean gap to it on the folds that it has run."""
    # All run the folds in one order, so the earlier a fold, the more candidates have run it.
    order = np.argsort(np.isnan(split_scores).sum(axis=0), kind="stable")[: row["n_splits"]]
    counts = np.arange(1.0, len(order) + 1)
    gaps = np.cumsum(split_scores[index, order] - split_scores[winner, order]) / counts
    scores = np.nanmean(split_scores[winner]) + gaps
    scores[-1] = row["score"]
    is_known = ~np.isnan(scores)  # A fit that was stopped has no score of its fold.
    return counts[is_known], scores[is_known]
