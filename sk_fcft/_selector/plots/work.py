"""The work that each candidate got."""

from typing import Any

import numpy as np

from sk_fcft._selector.plots.scene import STYLES, Scene, compact, short

_MOST_NAMED, _DWARFING = 30, 20


def draw_work(ax: Any, scene: Scene) -> None:
    """Draw a bar for each candidate, the longest first."""
    final = scene.final.sort_values("n_train_samples", ascending=False, kind="stable")
    named, places = len(final) <= _MOST_NAMED, np.arange(1, len(final) + 1)
    most = final["n_train_samples"].max()
    # Among many bars, one that dwarfs the rest would leave nothing of them to see.
    is_log = not named and most > _DWARFING * final["n_train_samples"].median() > 0
    ax.set_xscale("log" if is_log else "linear")
    for status, (colour, marker, _) in STYLES.items():
        own = (final["status"] == status).to_numpy()
        work = final["n_train_samples"][own]
        ax.barh(places[own], work, height=0.7 if named else 1.0, color=colour)
        if named or status == "selected":
            size = 150 if status == "selected" else 30
            ends = 1.2 * work if is_log else work + 0.035 * most
            ax.scatter(ends, places[own], size, colour, marker=marker, clip_on=False)
    if named:
        ax.set_yticks(places, map(short, final["name"]), parse_math=False, fontsize="small")
    else:
        ax.set_ylabel(f"{len(final)} candidates, by work")
    n_splits = final["n_splits"].max() if "n_splits" in final else 0
    if named and n_splits > 1:
        counts = [f"{count} of {n_splits} splits" for count in final["n_splits"]]
        side = ax.secondary_yaxis("right")
        side.set_yticks(places, counts, fontsize="small")
        side.tick_params(length=0, pad=14)
        side.spines["right"].set_visible(False)
    ax.set(xlabel=scene.work_name, ylim=(len(final) + 0.6, 0.4))
    in_all = f": {final['n_splits'].sum()} of {n_splits * len(final)} fits" if n_splits > 1 else ""
    ax.set_title(f"Work per candidate{in_all}", fontsize="medium", loc="left")
    ax.xaxis.set_major_formatter(compact)
