"""A selection in words: as plain text, and as HTML for notebooks."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.history import standings

_WIDTH = 96
_MOST_NAMED = 6


@dataclass(frozen=True)
class Outcome:
    """What a report is made from: a fitted selector's attributes."""

    history: pd.DataFrame
    guarantee: Guarantee
    winner: int
    score: float
    n_splits: int

    def splits(self, n_run: int) -> str:
        """Say how many of the splits were run, if there are several."""
        return f" after {n_run} of {self.n_splits} splits" if self.n_splits > 1 else ""


def summary_text(outcome: Outcome) -> str:
    """Say who won, what is guaranteed, who was pruned when and why, and what work was done."""
    table = standings(outcome.history)
    winner = table.loc[outcome.winner]
    lines = [
        f"Selected: {winner['name']} (validation score {outcome.score:.4g}).",
        textwrap.fill(str(outcome.guarantee), _WIDTH),
    ]
    for (stage, status, n_run, reason), group in table.groupby(
        ["stage", "status", "n_splits", "reason"]
    ):
        if status == "kept":
            lines += [f"Still in the race after stage {stage}:", _listing(group["name"])]
        elif status != "selected":
            cause = reason.splitlines()[0].rstrip(".")
            when = f"in stage {stage}{outcome.splits(n_run)}"
            lines += [f"{status.capitalize()} {when}, {cause}:", _listing(group["name"])]
    work = table["n_train_samples"]
    share = work[outcome.winner] / max(work.sum(), 1)
    if outcome.n_splits > 1:
        n_run, n_all = table["n_splits"].sum(), outcome.n_splits * len(table)
        lines.append(f"Splits: {n_run} fits were run, of the {n_all} that GridSearchCV runs.")
    lines.append(
        f"Work: {work.sum():,} training rows ({share:.0%} on the winner) and "
        f"{table['n_validation_samples'].sum():,} validation rows, "
        f"in {table['seconds'].sum():.2f} s."
    )
    return "\n".join(lines)


def _listing(names: pd.Series) -> str:
    lines = [f"  {name}" for name in names.iloc[:_MOST_NAMED]]
    if len(names) > _MOST_NAMED + 1:
        return "\n".join([*lines, f"  and {len(names) - _MOST_NAMED} more"])
    return "\n".join(f"  {name}" for name in names)


def unfitted_html(title: str, names: Sequence[str]) -> str:
    """List the candidates."""
    rows = [([str(index), name], False) for index, name in enumerate(names)]
    return _card(title, [f"Not fitted. Candidates: {len(names)}."], ["", "candidate"], rows)


def fitted_html(title: str, outcome: Outcome) -> str:
    """Show the winner, the guarantee and the standings."""
    table = standings(outcome.history)
    table = table.assign(won=table["status"] == "selected")
    table = table.sort_values(["won", "score"], ascending=False)
    rows = [
        (
            [
                str(row.Index),
                row.name,
                _span(row.score, row.score),
                _span(row.score_lower, row.score_upper),
                f"{row.n_splits} of {outcome.n_splits}",
                f"{row.n_train_samples:,}",
                f"{row.status} in stage {row.stage}" + (f": {row.reason}" if row.reason else ""),
            ],
            row.won,
        )
        for row in table.itertuples()
    ]
    notes = [f"Selected: {table['name'][outcome.winner]}", str(outcome.guarantee)]
    header = ["", "candidate", "score", "if run in full", "splits", "training rows", "outcome"]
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
