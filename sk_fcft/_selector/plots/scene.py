"""What the panels have in common."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sk_fcft._procedure.history import standings

# Okabe and Ito's colours, which colour-blind readers can tell apart. The markers differ too.
STYLES = {
    "pruned": ("#777777", "x", "pruned"),
    "failed": ("#000000", "v", "failed"),
    "kept": ("#E69F00", "o", "not pruned"),
    "selected": ("#0072B2", "*", "selected"),
}
_LONGEST_NAME = 58


@dataclass(frozen=True)
class Scene:
    """A history, with each candidate's `work` so far, and the labels of the axes."""

    history: pd.DataFrame
    epsilon: float
    score_name: str
    work_name: str

    @cached_property
    def final(self) -> pd.DataFrame:
        """Each candidate's last row."""
        return standings(self.history)

    @property
    def faint(self) -> float:
        """The opacity at which all the candidates can be seen."""
        return min(0.9, 0.15 + 12 / len(self.final))

    def draw_band(self, ax: Any, scores: pd.Series) -> tuple[float, float]:
        """Draw the tolerance around the winner, and give the limits of the axis of scores.

        Scores so bad that they would flatten the rest are left beyond those.
        """
        winner = self.final[self.final["status"] == "selected"].iloc[0]
        # A run that was cut short may have reached no tolerance.
        width = self.epsilon if math.isfinite(self.epsilon) else 0.0
        band = [winner["score"] - width, winner["score"] + width]
        ax.axhspan(*band, color="#56B4E9", alpha=0.25, lw=0, label=f"winner ± ε ({self.epsilon:g})")
        gaps = (scores - winner["score"]).abs()
        near = [*scores[gaps <= max(8 * gaps.median(), 10 * width)], *band]
        margin = 0.1 * (max(near) - min(near)) or 1.0
        ax.set_ylim(min(near) - margin, max(near) + margin)
        ax.set_ylabel(self.score_name, parse_math=False)
        title = f"Selected: {short(winner['name'])}"
        ax.set_title(title, parse_math=False, fontsize="medium", loc="left")
        return min(near) - margin, max(near) + margin


def legend_below(ax: Any) -> None:
    """Explain the marks, the dotted bars among them."""
    ax.plot([], [], ":", color="#555555", label="range if run in full")
    widest = max(map(len, ax.get_legend_handles_labels()[1]))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14)}
    legend = ax.legend(fontsize="small", ncols=3 if widest < 30 else 2, frameon=False, **below)
    for text in legend.get_texts():
        text.set_parse_math(False)


def compact(count: float, place: Any = None) -> str:
    """Write a tick of an axis of work."""
    for unit, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if count >= unit:
            return f"{count / unit:g}{suffix}"
    return f"{count:g}"


def short(name: str) -> str:
    """Cut from the middle: names tend to share their start and differ at their end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"
