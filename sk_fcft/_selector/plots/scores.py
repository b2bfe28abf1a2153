"""The score against one parameter, with a line for each setting of the others."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.naming import short_value
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_number
from sk_fcft._selector.plots.scene import STYLES, Scene, legend_below, short

_LINES = ("#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#8C6D31")
_MOST_TICKS = 12


def choose_parameter(params: Sequence[dict[str, Any]], name: str | None) -> str:
    """Check a parameter's name, which may lack its step's. By default, the one with most values."""
    values: dict[str, set[Hashable]] = defaultdict(set)
    for point in params:
        for key, value in point.items():
            values[key].add(fingerprint(value))
    if not values:
        raise ValueError("No parameter sets these candidates apart, so there is none to plot.")
    if name is None:
        return max(values, key=lambda key: len(values[key]))
    matches = [name] if name in values else [key for key in values if key.endswith(f"__{name}")]
    if len(matches) != 1:
        raise ValueError(f"param_name must be one of {list(values)}; got {name!r}.")
    return matches[0]


def draw_scores(ax: Any, scene: Scene, params: Sequence[dict[str, Any]], name: str) -> None:
    """Draw each candidate that has the parameter and a score."""
    final = scene.final[[name in point for point in params]].dropna(subset="score")
    final = final.assign(x=_places(ax, [params[index][name] for index in final.index]))
    low, high = scene.draw_band(ax, final["score"])
    final = final.assign(**final[["score_lower", "score_upper"]].clip(low, high))

    lines = defaultdict(list)
    for index in final.index:
        lines[fingerprint({**params[index], name: None})].append(index)
    # Where no two candidates share the other parameters, as in a random search, there are no lines.
    joined = [members for members in lines.values() if len(members) > 1]
    for number, members in enumerate(joined):
        line, is_named = final.loc[members].sort_values("x"), 1 < len(joined) <= len(_LINES)
        colour = _LINES[number] if is_named else "#999999"
        style: dict[str, Any] = {
            "lw": 1.5 if is_named else 0.8,
            "alpha": 1 if is_named else scene.faint,
        }
        label = _others(params, members[0], name) if is_named else None
        ax.plot(line["x"], line["score"], c=colour, label=label, zorder=1, **style)

    for status, (colour, marker, label) in STYLES.items():
        own, chosen = final[final["status"] == status], status == "selected"
        if not own.empty:
            limits = own["score_lower"], own["score_upper"]
            ax.vlines(own["x"], *limits, color=colour, alpha=scene.faint, lw=1, linestyles=":")
            size, layer = (220, 4) if chosen else (35 * scene.faint + 8, 3)
            style = {"marker": marker, "label": label, "zorder": layer, "clip_on": False}
            ax.scatter(own["x"], own["score"].clip(low, high), size, colour, **style)
    ax.set_xlabel(name, parse_math=False)
    legend_below(ax)


def _places(ax: Any, values: list[Any]) -> Floats:
    """Place numbers on a linear or a logarithmic axis, and anything else at equal steps."""
    if all(map(is_number, values)):
        places = np.array(values, dtype=float)
        levels: Floats = np.unique(places)
        if len(levels) > 2 and levels[0] > 0 and _unevenness(np.log(levels)) < _unevenness(levels):
            ax.set_xscale("log")
        if len(levels) <= _MOST_TICKS:
            ax.minorticks_off()
            ax.set_xticks(levels, [f"{level:.4g}" for level in levels])
        elif ax.get_xscale() == "linear" and np.all(levels % 1 == 0):
            ax.locator_params(axis="x", integer=True)
        return places
    labels = {fingerprint(value): short_value(value) for value in values}
    crowded = {"rotation": 30, "ha": "right"} if sum(map(len, labels.values())) > 60 else {}
    ax.set_xticks(range(len(labels)), labels.values(), parse_math=False, **crowded)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    return np.array([list(labels).index(fingerprint(value)) for value in values], dtype=float)


def _unevenness(levels: Floats) -> float:
    return float(np.diff(levels).std() / np.diff(levels).mean())


def _others(params: Sequence[dict[str, Any]], index: int, name: str) -> str:
    """Name a line by the other parameters that vary."""
    return short(
        ", ".join(
            f"{key.rpartition('__')[2]}={short_value(value)}"
            for key, value in params[index].items()
            if key != name and len({fingerprint(point.get(key, ...)) for point in params}) > 1
        )
    )
