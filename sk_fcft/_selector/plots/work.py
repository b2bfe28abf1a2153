"""The work that each candidate got."""

from typing import Any

import numpy as np

from sk_fcft._selector.plots.scene import STYLES, Scene, compact, short

MOST_NAMED = 30
_DWARFING = 20


def draw_work(ax: Any, scene: Scene, n_splits: int) -> None:
    """Draw a bar for each candidate, the longest first: of its folds, if there are several."""
    spent = scene.history.groupby("candidate")["work"].last()
    final = scene.final.assign(work=scene.final["n_splits"] if n_splits > 1 else spent)
    final = final.sort_values(["work", "score"], ascending=False, kind="stable")
    named = len(final) <= MOST_NAMED
    places = np.arange(1, len(final) + 1)
    most = final["work"].max()
    # Among many bars, one that dwarfs the rest would leave nothing of them to see.
    is_log = not named and most > _DWARFING * final["work"].median() > 0
    ax.set_xscale("log" if is_log else "linear")
    for status, (_, marker, _) in STYLES.items():
        own = (final["status"] == status).to_numpy()
        colour = scene.colours_of(final.index[own])
        work = final["work"][own]
        ax.barh(places[own], work, height=0.7 if named else 1.0, color=colour)
        if own.any() and (named or status == "selected"):
            size = 150 if status == "selected" else 30
            ends = 1.2 * work if is_log else work + 0.035 * most
            ax.scatter(ends, places[own], size, colour, marker=marker, clip_on=False)
    if named:
        ax.set_yticks(places, map(short, final["name"]), parse_math=False, fontsize="small")
    else:
        ax.set_ylabel(f"{len(final)} candidates, by work")
    ax.set(xlabel="folds run" if n_splits > 1 else scene.work_name, ylim=(len(final) + 0.6, 0.4))
    in_all = f": {final['work'].sum()} of {n_splits * len(final)} fits" if n_splits > 1 else ""
    ax.set_title(f"Work per candidate{in_all}", fontsize="medium", loc="left")
    if n_splits > 1 and not is_log:
        ax.locator_params(axis="x", integer=True)
    ax.xaxis.set_major_formatter(compact)
