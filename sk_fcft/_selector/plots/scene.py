"""What the panels have in common."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

# Okabe and Ito's colours, which colour-blind readers can tell apart. The markers differ too.
STYLES = {
    "pruned": ("#777777", "x", "pruned"),
    "failed": ("#000000", "v", "failed"),
    "finished": ("#E69F00", "o", "run in full"),
    "kept": ("#E69F00", "s", "not pruned"),
    "selected": ("#0072B2", "*", "selected"),
}
LINE_COLOURS = ("#009E73", "#D55E00", "#CC79A7", "#E69F00", "#000000")
# The rivals that are named. Their numbers tell them apart where their colours do not.
_RIVAL_COLOURS = (*LINE_COLOURS, "#56B4E9", "#882255", "#999933", "#332288", "#8C564B", "#44AA99")
OTHERS_COLOUR = "#AAAAAA"
_N_BEST_NAMED = 4
_LONGEST_NAME = 58
_MOST_LINES = 6
_GUARD = "\N{ZERO WIDTH SPACE}"
# A legend with a label of this many characters has one column.
WIDEST_IN_COLUMNS = 36


@dataclass(frozen=True)
class Scene:
    """A history with each candidate's `work` so far, its `final` row, and the axes' labels."""

    history: pd.DataFrame
    final: pd.DataFrame
    epsilon: float
    score_name: str
    work_name: str
    # Candidates that are worth naming, whatever their scores.
    notable: Sequence[int] = ()

    @cached_property
    def colours(self) -> dict[int, str]:
        """The candidates that are named, the best first, with the colour of each in every panel.

        Of many, those are the best, the best of each model, the `notable`, and the costliest.
        """
        final = self.final.dropna(subset="score")
        winner = final.index[final["status"] == "selected"]
        gaps = (final["score"] - final["score"][winner].max()).abs().drop(winner)
        by_score = gaps.sort_values(kind="stable").index
        work = self.history.groupby("candidate")["work"].last()[by_score]
        by_work = work.sort_values(ascending=False, kind="stable").index
        of_models = final["model"][by_score].drop_duplicates().index if "model" in final else []
        notable = [index for index in self.notable if index in by_score]
        named = list(dict.fromkeys([*by_score[:_N_BEST_NAMED], *of_models, *notable, *by_work]))
        rivals = by_score[by_score.isin(named[: len(_RIVAL_COLOURS)])]
        colours = dict(zip(rivals, _RIVAL_COLOURS, strict=False))
        return dict.fromkeys(winner, STYLES["selected"][0]) | colours

    def colours_of(self, indices: Iterable[int]) -> list[str]:
        """Return the colour of each of some candidates."""
        return [self.colours.get(index, OTHERS_COLOUR) for index in indices]

    def number_ends(self, ax: Any, ends: Mapping[int, tuple[float, float]]) -> None:
        """Write each named candidate's index beside its end, or at the edge if that is off it."""
        to_shares = ax.transScale + ax.transLimits
        ax.autoscale_view()
        taken: list[tuple[float, float]] = []
        for index in (index for index in self.colours if index in ends):
            x, y = to_shares.transform(ends[index])
            text = f"{index}{'↓' if y < 0 else '↑' if y > 1 else ''}"
            x += 0.025
            y = min(max(y, 0.02), 0.98)
            while any(abs(x - a) < 0.04 and abs(y - b) < 0.04 for a, b in taken):
                x += 0.021
            taken.append((x, y))
            style = {"color": self.colours[index], "fontsize": "small", "fontweight": "bold"}
            ax.text(x, y, text, transform=ax.transAxes, va="center", zorder=6, **style)

    @property
    def band(self) -> float:
        """The tolerance, or 0 for a run that was cut short before it reached any."""
        return self.epsilon if math.isfinite(self.epsilon) else 0.0

    @property
    def faint(self) -> float:
        """The opacity at which all the candidates can be seen."""
        return min(0.9, 0.15 + 12 / len(self.final))

    def draw_band(self, ax: Any, scores: pd.Series) -> tuple[float, float]:
        """Draw the tolerance around the winner, and give the limits of the axis of scores.

        Scores so bad that they would flatten the rest are left off it, and the title counts them.
        """
        best = self.final["score"][self.final["status"] == "selected"].iloc[0]
        label = f"winner ± ε ({self.epsilon:.3g})"
        ax.axhspan(
            best - self.band, best + self.band, color="#56B4E9", alpha=0.25, lw=0, label=label
        )
        low, high = usual_range(scores, best, self.band)
        low = min(low, best - self.band)
        high = max(high, best + self.band)
        margin = 0.1 * (high - low) or 1.0
        low = low - margin
        high = high + margin
        ax.set_ylim(low, high)
        ax.set_ylabel(self.score_name, parse_math=False)
        off = self.final["score"][(self.final["score"] < low) | (self.final["score"] > high)]
        note = ""
        if len(off):
            note = (
                f"Off the axis: {len(off)} more, as far as {off[(off - best).abs().idxmax()]:.3g}."
            )
        self.draw_title(ax, note)
        return low, high

    def draw_ranges(self, ax: Any, places: Any, rows: pd.DataFrame, **style: Any) -> None:
        """Draw a solid bar for each candidate that is too vague for a marker."""
        low, high = ax.get_ylim()
        bottoms, tops = (rows[end].clip(low, high) for end in ("score_lower", "score_upper"))
        if len(rows):
            ax.vlines(places, bottoms, tops, lw=2.5, **style)

    def draw_title(self, ax: Any, note: str) -> None:
        """Name the winner, with a note below."""
        name = self.final["name"][self.final["status"] == "selected"].iloc[0]
        title = f"Selected: {short(name)}\n{note}".strip()
        ax.set_title(title, parse_math=False, fontsize="medium", loc="left")


def usual_range(scores: pd.Series, best: float, band: float) -> tuple[float, float]:
    """Return the range of the scores, without those that are far beyond most of the others."""
    gaps = (scores - best).abs()
    near = [best, *scores[gaps <= max(8 * gaps.median(), 10 * band)]]
    return min(near), max(near)


def legend_below(
    ax: Any,
    scene: Scene,
    *,
    named: Iterable[int] = (),
    has_bars: bool = True,
    has_ranges: bool = True,
) -> None:
    """Explain the numbers of those of some candidates that are `named`, and then the marks."""
    from matplotlib.collections import PathCollection
    from matplotlib.lines import Line2D

    if has_ranges and scene.final["is_vague"].any():
        ax.plot([], [], lw=2.5, color="#999999", label="only a range is known")
    if has_bars:
        ax.plot([], [], ":", color="#555555", label="range if run in full")
    drawn = set(named)
    numbers = [
        Line2D([], [], ls="", color=colour, marker=f"${index}$", ms=5 + 3 * len(str(index)))
        for index, colour in scene.colours.items()
        if index in drawn
    ]
    names = [as_label(scene.final["name"][index]) for index in scene.colours if index in drawn]
    marks, meanings = ax.get_legend_handles_labels()
    widest = max(map(len, names + meanings))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14)}
    legend = ax.legend(
        numbers + marks,
        names + meanings,
        fontsize="small",
        ncols=1 + (widest < WIDEST_IN_COLUMNS) + (widest < 23),
        frameon=False,
        **below,
    )
    for handle in legend.legend_handles if numbers else ():
        if isinstance(handle, PathCollection):  # Colours stand for candidates there.
            handle.set_color("#555555")
    for text in legend.get_texts():
        text.set(text=text.get_text().removeprefix(_GUARD), parse_math=False)


def compact(count: float, place: Any = None) -> str:
    """Write a tick of an axis of work."""
    for unit, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if count >= unit:
            return f"{count / unit:g}{suffix}"
    return f"{count:g}"


def short(name: str) -> str:
    """Wrap a name. If it takes over two lines, shorten its parameters' words, but no value."""
    for n_letters in (len(name), *range(6, 0, -1)):
        shortened = re.sub(r"\w+=?", partial(_shorten_words, n_letters=n_letters), name)
        lines = textwrap.wrap(shortened, _LONGEST_NAME)
        if len(lines) <= 2:
            break
    return "\n".join(
        textwrap.wrap(shortened, _LONGEST_NAME, max_lines=_MOST_LINES, placeholder="…")
    )


def _shorten_words(match: re.Match[str], n_letters: int) -> str:
    if not match[0].endswith("="):
        return match[0]
    return re.sub(r"[a-zA-Z]+", lambda word: word[0][:n_letters], match[0])


def as_label(name: str) -> str:
    """Prepare a name for `legend_below`. matplotlib hides labels that begin with an underscore."""
    return (_GUARD if name.startswith("_") else "") + short(name)
