"""A selection in words: as plain text, and as HTML for notebooks."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.history import standings

_WIDTH = 96
_MOST_NAMED = 4
_SHARED = {
    "shared": "shared one fit with other sizes of the same ensemble",
    "batched": "{were} solved together with other penalties",
}


@dataclass(frozen=True)
class Outcome:
    """What a report is made from: a fitted selector's attributes.

    `n_unfinished` counts the fits that were left part of the way, if that is known, and
    `n_reused` those that were read from a file. `obstacle` says why no more were skipped.
    """

    history: pd.DataFrame
    guarantee: Guarantee
    winner: int
    score: float
    score_name: str
    n_splits: int
    n_candidates: int
    n_unfinished: int | None
    n_reused: int
    obstacle: str

    @property
    def table(self) -> pd.DataFrame:
        """Each candidate's last row: the winner first, and then by score."""
        table = standings(self.history)
        table = table.assign(won=table["status"] == "selected")
        return table.sort_values(["won", "score"], ascending=False, kind="stable")

    def headline(self) -> str:
        """Say who won, and with what."""
        name, n_run = self.table.loc[self.winner, ["name", "n_splits"]]
        rows = "on the validation rows"
        if self.n_splits > 1:
            some = f"{n_run} of the " if n_run < self.n_splits else ""
            rows = f"the mean of {some}{self.n_splits} splits"
        return f"Selected: {name} ({self.score_name} {self.score:.4g}, {rows})."

    def work(self) -> str:
        """Say how much of GridSearchCV's work was skipped."""
        table, n_all = self.table, self.n_candidates * self.n_splits
        n_run, counts = int(table["n_splits"].sum()), table.groupby("solver")["n_splits"].sum()
        savings = {how: counts.get(name, 0) for name, how in _SHARED.items()}
        savings["{were} stopped part of the way"] = self.n_unfinished or 0
        savings["{were} read from the storage"] = self.n_reused
        listed = [
            f"{'all' if count == n_run > 1 else f'{count:,}'} {how.format(were=_were(count))}"
            for how, count in savings.items()
            if count
        ]

        sentences = [f"GridSearchCV would run {n_all:,} fit{'s' * (n_all > 1)} on these splits."]
        if n_run < n_all:
            sentences.append(
                f"{n_all - n_run:,} ({1 - n_run / n_all:.0%}) {_were(n_all - n_run)} skipped."
            )
        if listed:
            which = f"the other {n_run:,}" if n_run < n_all else "those"
            sentences.append(f"Of {which}, {', and '.join(listed)}.")
        elif n_run == n_all:
            sentences.append("None could be skipped.")
        sentences += [f"Fitting and scoring took {table['seconds'].sum():.2f} s.", self.obstacle]
        return " ".join(sentences).strip()


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def summary_text(outcome: Outcome) -> str:
    """Say who won, what is guaranteed, what work was skipped, and who was pruned when and why."""
    paragraphs = [outcome.headline(), str(outcome.guarantee), outcome.work()]
    lines = [textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs]
    return "\n\n".join(filter(None, [*lines, "\n".join(_others(outcome))]))


def _others(outcome: Outcome) -> Iterator[str]:
    table = outcome.table[1:]
    table = table.assign(outcome=[_fate(row, outcome.n_splits) for row in table.itertuples()])
    if len(table):
        yield f"The others, with their {outcome.score_name} (an estimate, if they were cut short):"
    for fate, group in table.groupby("outcome", sort=False):
        yield f"{len(group)} {fate}:"
        n_named = _MOST_NAMED if len(group) > _MOST_NAMED + 1 else len(group)
        for row in group[:n_named].itertuples():
            yield f"  {_span(row.score, row.score):<9} {row.name}"
        if n_named < len(group):
            yield f"  and {len(group) - n_named} more"


def _fate(row: pd.Series, n_splits: int) -> str:
    """Say in a few words what became of a candidate."""
    if row.status == "selected":
        return "selected"
    if row.status == "kept":
        return "not pruned"
    when = f" after {row.n_splits} of {n_splits} splits" if n_splits > 1 else ""
    return f"{row.status}{when} ({row.reason.splitlines()[0].rstrip('.')})"


def unfitted_html(title: str, names: Sequence[str]) -> str:
    """List the candidates."""
    rows = [([str(index), name], False) for index, name in enumerate(names)]
    return _card(title, [f"Not fitted. Candidates: {len(names)}."], ["", "candidate"], rows)


def fitted_html(title: str, outcome: Outcome) -> str:
    """Show the winner, the guarantee and the standings."""
    rows = [
        (
            [
                str(row.Index),
                row.name,
                _span(row.score, row.score),
                _span(row.score_lower, row.score_upper),
                f"{row.n_splits} of {outcome.n_splits}",
                f"{row.seconds:.2f}",
                _fate(row, 1),
            ],
            row.won,
        )
        for row in outcome.table.itertuples()
    ]
    notes = [outcome.headline(), str(outcome.guarantee), outcome.work()]
    header = ["", "candidate", outcome.score_name, "if run in full", "splits", "seconds", "outcome"]
    return _card(title, notes, header, rows)


def _span(low: float, high: float) -> str:
    """Write a range, or one number if its ends read the same, or nothing if it is unknown."""
    return "" if pd.isna(low) else " to ".join(dict.fromkeys([f"{low:.4g}", f"{high:.4g}"]))


def _card(
    title: str, notes: list[str], header: list[str], rows: list[tuple[list[str], bool]]
) -> str:
    def row(cells: list[str], tag: str) -> str:
        style = "padding:2px 10px;text-align:left"
        return f"<tr>{''.join(f'<{tag} style={style!r}>{escape(c)}</{tag}>' for c in cells)}</tr>"

    body = "".join(row(cells, "th" if bold else "td") for cells, bold in rows)
    return (
        '<div style="border:1px solid #8888;border-radius:6px;padding:8px 12px;'
        f'font-family:sans-serif;max-width:70em"><b>{escape(title)}</b>'
        f"{''.join(f'<p>{escape(note)}</p>' for note in notes)}"
        '<div style="max-height:28em;overflow:auto"><table style="font-size:90%;color:inherit">'
        f"<thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table></div></div>"
    )
