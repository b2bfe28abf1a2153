"""The score against one parameter, with lines that join like candidates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.naming import short_value
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_number
from sk_fcft._selector.plots.parameters import Points, levels_of, other_names
from sk_fcft._selector.plots.scene import LINE_COLOURS, STYLES, Scene, as_label, legend_below, short

_MOST_TICKS = 12
_MOST_LINES = 8
_MOST_BARS = 40


def draw_scores(ax: Any, scene: Scene, params: Points, name: str) -> None:
    """Draw each candidate that has the parameter and a score."""
    from matplotlib import colormaps

    final = scene.final[[name in point for point in params]].dropna(subset="score")
    final = final.assign(x=_places(ax, [params[index][name] for index in final.index]))
    low, high = scene.draw_band(ax, final["score"])
    final = final.assign(**final[["score_lower", "score_upper"]].clip(low, high))

    lines = list(_lines(final, params, name))
    is_few = len(lines) <= len(LINE_COLOURS)
    colours = LINE_COLOURS if is_few else colormaps["turbo"](np.linspace(0.05, 0.95, len(lines)))
    for (label, line), colour in zip(lines, colours, strict=False):
        ax.plot(
            line.index, line, c=colour, label=as_label(label) if label else None, lw=1.5, zorder=3
        )
    for status, (colour, marker, label) in STYLES.items():
        own = final[final["status"] == status]
        chosen = status == "selected"
        vague = own[own["is_vague"]]
        scene.draw_ranges(ax, vague["x"], vague, color=colour, alpha=scene.faint / 2)
        own = own[own["score"].between(low, high) & ~own["is_vague"]]
        if not own.empty:
            size, layer = (220, 4) if chosen else (35 * scene.faint + 8, 2)
            style = {"marker": marker, "label": label, "zorder": layer, "clip_on": False}
            ax.scatter(own["x"], own["score"], size, colour, **style)
            if len(final) <= _MOST_BARS:
                limits = own["score_lower"], own["score_upper"]
                ax.vlines(own["x"], *limits, color=colour, alpha=scene.faint, lw=1, linestyles=":")
    ax.set_xlabel(name, parse_math=False)
    legend_below(ax, scene, has_bars=len(final) <= _MOST_BARS)


def _lines(final: pd.DataFrame, params: Points, name: str) -> Iterator[tuple[str, pd.Series]]:
    """Return a labelled line for each setting of the other parameters.

    If those are too many, the lines show the best score for each value of the one that matters
    most. If no two candidates share a value, as in a random search, there are none.
    """
    others = other_names([params[index] for index in final.index], [name])
    places = {}
    labels = {}
    for other in others:
        places[other], labels[other] = levels_of(params, final.index, other)
    table = final[["x", "score"]].assign(all=0, **{f"_{k}": v for k, v in places.items()})
    prefix = ""
    if len(table.drop_duplicates(["all", *(f"_{other}" for other in others)])) > _MOST_LINES:
        ranks = table["score"].rank()
        effects = {
            other: ranks.groupby(table[f"_{other}"]).transform("mean").var() for other in others
        }
        others, prefix = [max(others, key=effects.__getitem__)], "best with " * (len(others) > 1)
    groups = [
        each for each in table.groupby(["all", *(f"_{o}" for o in others)]) if len(each[1]) > 1
    ]
    best = sorted(groups, key=lambda each: -each[1]["score"].max())[:_MOST_LINES]
    for (_, *levels), own in sorted(best, key=lambda each: each[0]):
        settings = (
            f"{o.rpartition('__')[2]}={labels[o][i]}" for o, i in zip(others, levels, strict=True)
        )
        yield short(prefix + ", ".join(settings)), own.groupby("x")["score"].max()


def _places(ax: Any, values: list[Any]) -> Floats:
    """Place numbers on a linear or a logarithmic axis, and anything else at equal steps."""
    if all(map(is_number, values)):
        places = np.array(values, dtype=float)
        levels: Floats = np.unique(places)
        drawn = levels
        if len(levels) > 2 and levels[0] > 0 and _unevenness(np.log(levels)) < _unevenness(levels):
            ax.set_xscale("log")
            drawn = np.log(levels)
        # Values that were drawn at random can lie too close for a label each.
        if (np.diff(drawn) * _MOST_TICKS >= np.ptp(drawn)).all():
            ax.minorticks_off()
            ax.set_xticks(levels, [f"{level:.4g}" for level in levels])
        elif ax.get_xscale() == "log":
            ax.tick_params(axis="x", which="minor", labelbottom=levels[-1] < 4 * levels[0])
        elif np.all(levels % 1 == 0):
            ax.locator_params(axis="x", integer=True)
        return places
    labels = {fingerprint(value): short_value(value) for value in values}
    crowded = {"rotation": 30, "ha": "right"} if sum(map(len, labels.values())) > 60 else {}
    ax.set_xticks(range(len(labels)), labels.values(), parse_math=False, **crowded)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    return np.array([list(labels).index(fingerprint(value)) for value in values], dtype=float)


def _unevenness(levels: Floats) -> float:
    return float(np.diff(levels).std() / np.diff(levels).mean())
