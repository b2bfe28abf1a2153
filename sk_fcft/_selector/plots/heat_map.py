"""The score over two parameters, with the estimated cells and the winner marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sk_fcft._selector.plots.parameters import levels_of, other_names
from sk_fcft._selector.plots.scene import Scene, usual_range
from sk_fcft._selector.report import score_range

# Beyond these, the scores no longer fit in their cells.
_MOST_COLUMNS = 8
_MOST_ROWS = 14
_MOST_TICKS = 20
_OUTLINE = "#D55E00"


def draw_heat_map(
    ax: Any, scene: Scene, params: Sequence[dict[str, Any]], names: Sequence[str]
) -> None:
    """Colour each cell by the best of the candidates that have its two values."""
    from matplotlib.patches import Patch, Rectangle

    final = scene.final[[all(name in point for name in names) for point in params]]
    (columns, x_labels), (rows, y_labels) = (levels_of(params, final.index, n) for n in names)
    final = final.assign(row=rows, column=columns, won=final["status"] == "selected")
    cells = final.dropna(subset="score").sort_values(["won", "score"], ascending=False)
    cells = cells.drop_duplicates(["row", "column"])
    grid = np.full((len(y_labels), len(x_labels)), np.nan)
    grid[cells["row"], cells["column"]] = cells["score"]
    low, high = usual_range(cells["score"], cells["score"].max(), scene.band)
    image = ax.imshow(grid, vmin=low, vmax=high, aspect="auto", origin="lower")
    extend = "min" if np.nanmin(grid) < low else "neither"
    ax.figure.colorbar(image, ax=ax, extend=extend).set_label(scene.score_name, parse_math=False)

    for cell in cells.itertuples():
        corner = (cell.column - 0.5, cell.row - 0.5)
        is_dark = image.norm(cell.score) < 0.55
        ink = "white" if is_dark else "black"
        if cell.is_estimate:
            ax.add_patch(Rectangle(corner, 1, 1, fill=False, hatch="//", ec=ink, lw=0, alpha=0.3))
        if cell.won:
            ax.add_patch(
                Rectangle(corner, 1, 1, fill=False, ec=_OUTLINE, lw=3, zorder=3, clip_on=False)
            )
        if len(x_labels) <= _MOST_COLUMNS and len(y_labels) <= _MOST_ROWS:
            text = f"{'≈' * cell.is_estimate}{cell.score:.3g}"
            if cell.is_vague:
                text = score_range(cell.score_lower, cell.score_upper).replace("to ", "to\n")
            size = "small" if len(x_labels) <= 6 else "x-small"
            ax.text(cell.column, cell.row, text, c=ink, ha="center", va="center", fontsize=size)
    for axis, name, labels in [(ax.xaxis, names[0], x_labels), (ax.yaxis, names[1], y_labels)]:
        stride = -(-len(labels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(labels), stride), labels[::stride], parse_math=False)
        axis.set_label_text(name, parse_math=False)
    if is_crowded := sum(map(len, x_labels[:_MOST_TICKS])) > 45:
        ax.tick_params(axis="x", labelrotation=60)
    scene.draw_title(ax, "Each cell shows its best candidate." * bool(other_names(params, names)))
    marks = [
        Patch(fill=False, ec=_OUTLINE, lw=2, label="selected"),
        Patch(fill=False, hatch="////", ec="#777777", lw=0, label="estimate: not run in full"),
    ]
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.26 if is_crowded else -0.14)}
    ax.legend(handles=marks, fontsize="small", ncols=2, frameon=False, **below)
