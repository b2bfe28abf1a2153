"""A selection in words: as plain text, and as HTML for notebooks."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd

from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.history import standings
from sk_fcft._selector.edges import rising_edges

_WIDTH = 96
_MOST_NAMED = 10
# An estimate whose interval is wider than this many times ε is shown as that interval.
_WIDEST_POINT = 4
# With ε = 0, advice on a grid's edge needs this gain.
_USUAL_EPSILON = 0.01
_SHARED = {
    "shared": "shared work with other candidates",
    "sgd": "{were} trained by the SGD kernel",
    "batched": "{were} solved together with other penalties",
}


@dataclass(frozen=True)
class Report:
    """What a report or a picture is made from: a fitted search's attributes.

    Attributes
    ----------
    table : DataFrame
        Each candidate's last row of the history, with the score of `cv_results_` and whether it
        `is_estimate`, or `is_vague`. The winner comes first, and the others by score.
    split_scores : ndarray of shape (n_candidates, n_splits)
        Of the metric that decides.
    n_unfinished, n_reused
        The fits that were left part of the way, if that is known, and those read from a file.
    obstacle : str
        Why no more work was skipped.
    has_winner : bool
        False if the user asked only for the table.
    n_kinds : int
        How many classes of estimator there are among the candidates' last steps.
    """

    table: pd.DataFrame
    split_scores: Floats
    params: list[dict[str, Any]]
    guarantee: Guarantee
    epsilon: float
    score_name: str
    n_unfinished: int | None
    n_reused: int
    obstacle: str
    has_winner: bool
    n_kinds: int

    @classmethod
    def of(cls, search: Any) -> Self:
        """Read a fitted search."""
        results = search.cv_results_
        name = search._score_name
        key = f"test_{name}" if f"mean_test_{name}" in results else "test_score"
        table = standings(search.pruning_history_)
        # A history of format 5 or before has no status for a loser that ran in full.
        is_loser = table["status"].isin(["pruned", "kept"]) & table["score"].notna()
        table = table.assign(
            status=table["status"].mask(is_loser & ~search._is_estimate, "finished"),
            model=search._models,
            score=np.where(table["status"] == "failed", np.nan, results[f"mean_{key}"]),
            n_finished=search._n_finished,
            is_estimate=search._is_estimate,
            is_vague=search._is_estimate & has_wide_interval(table, search.epsilon_),
            won=table["status"] == "selected",
        )
        return cls(
            table.sort_values(["won", "score"], ascending=False, kind="stable"),
            split_scores=np.transpose(
                [results[f"split{n}_{key}"] for n in range(search.n_splits_)]
            ),
            params=results["params"],
            guarantee=search.guarantee_,
            epsilon=search.epsilon_,
            score_name=name,
            n_unfinished=search._n_unfinished,
            n_reused=search._n_reused,
            obstacle=search._obstacle,
            has_winner=hasattr(search, "best_index_"),
            n_kinds=search._n_kinds,
        )

    @property
    def n_splits(self) -> int:
        """The number of splits."""
        return int(self.split_scores.shape[1])

    @property
    def has_mixed_models(self) -> bool:
        """Whether the candidates are of several kinds, or were trained in several ways."""
        return self.n_kinds > 1 or self.table["solver"].nunique() > 1

    def headline(self) -> str:
        """Say who won, and with what."""
        name, n_run, score = self.table.iloc[0][["name", "n_splits", "score"]]
        rows = "on the validation rows"
        if self.n_splits > 1:
            some = f"{n_run} of the " if n_run < self.n_splits else ""
            rows = f"the mean of {some}{self.n_splits} splits"
        title = "Selected" if self.has_winner else "No winner was asked for. The highest score"
        return f"{title}: {name} ({self.score_name} {score:.4g}, {rows})."

    def advice(self) -> str:
        """Say where the grid seems to stop too soon, and how to get the scores that are missing."""
        scores = self.table["score"].sort_index().to_numpy()
        winner = self.table.index[0]
        models = self.table["model"].sort_index().to_numpy()
        alike = np.where(models == models[winner], scores, np.nan)
        least_gain = max(self.epsilon or _USUAL_EPSILON, self._noise())
        sentences = list(rising_edges(self.params, alike, winner, least_gain=least_gain))
        if count := self.table["is_estimate"].sum():
            sentences.append(
                f"For {count} of the {len(scores)} candidates the mean score is an estimate, which "
                "can be far off for one that is far behind. To measure them all, fit again with "
                "epsilon=0. If both fits have the same storage, finished fits are not run again."
            )
        return " ".join(sentences)

    def _noise(self) -> float:
        """Return the gain that the luck of the validation rows could explain."""
        if self.guarantee.generalization_epsilon is not None:
            return self.guarantee.generalization_epsilon
        # Without that, the differences between the best two on the splits stand in.
        best, *others = self.split_scores[self.table.index[:2]]
        gaps = pd.Series(best - others[0] if others else best).dropna()
        return float(2 * gaps.sem()) if len(gaps) > 1 else np.inf

    def work(self) -> str:
        """Say how much of GridSearchCV's work was skipped."""
        table = self.table
        n_all = self.split_scores.size
        n_run = int(table["n_splits"].sum())
        counts = table.groupby("solver")["n_splits"].sum()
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
        stored = ", the stored fits included" * bool(self.n_reused)
        seconds = f"Fitting and scoring took {table['seconds'].sum():.2f} s{stored}."
        sentences += [seconds, self.obstacle]
        return " ".join(sentences).strip()


def has_wide_interval(rows: pd.DataFrame, epsilon: float) -> pd.Series:
    """Mark the rows of a history, other than the winner's, for which one number would mislead."""
    is_wide = rows["score_upper"] - rows["score_lower"] > _WIDEST_POINT * epsilon
    return is_wide & (rows["status"] != "selected")


def score_range(low: float, high: float) -> str:
    """Write an interval, which may be open at either end.

    >>> score_range(0.6234, 0.76), score_range(-np.inf, -1.5), score_range(-np.inf, np.inf)
    ('0.623 to 0.76', 'up to -1.5', 'unknown')
    """
    if np.isinf(low):
        return "unknown" if np.isinf(high) else f"up to {high:.3g}"
    return f"from {low:.3g}" if np.isinf(high) else f"{low:.3g} to {high:.3g}"


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def summary_text(report: Report) -> str:
    """Say who won, what is guaranteed, what work was skipped, and who was pruned when and why."""
    paragraphs = [report.headline(), str(report.guarantee), report.work(), report.advice()]
    lines = [textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs]
    return "\n\n".join(filter(None, [*lines, "\n".join(_others(report))]))


def _others(report: Report) -> Iterator[str]:
    table = report.table[1:]
    n_named = _MOST_NAMED if len(table) > _MOST_NAMED + 1 else len(table)
    failed = table[n_named:].query("status == 'failed'")[:1]
    rows = [*table[:n_named].itertuples(), *failed.itertuples()]
    if rows:
        marks = ["≈ marks an estimate"] * any(r.is_estimate and not r.is_vague for r in rows)
        marks += ["a range is where a full run would end"] * any(row.is_vague for row in rows)
        legend = f" ({'; '.join(marks)})" if marks else ""
        yield f"The others, by {report.score_name}{legend}:"
    width = max([10, *(len(_score(row)) for row in rows)])
    for row in rows:
        yield f"  {_score(row):<{width}} {row.name}: {_fate(row, report.n_splits)}"
    if count := len(table) - n_named - len(failed):
        yield f"  and {count} more"


def _score(row: Any) -> str:
    if row.is_vague:
        return f" {score_range(row.score_lower, row.score_upper)}"
    return f"{'≈' if row.is_estimate else ' '}{_span(row.score, row.score)}"


def _fate(row: Any, n_splits: int) -> str:
    """Say in a few words what became of a candidate."""
    if row.status == "selected":
        return "selected"
    if row.status == "failed":
        return f"failed ({row.reason.splitlines()[0].rstrip('.')})"
    if row.n_splits == 0:
        return "not started"
    if not row.is_estimate:
        return "run in full"
    when = f"after {row.n_finished} of {n_splits} splits"
    if row.n_finished < row.n_splits:
        when = "during training" + f" on {row.n_splits} of {n_splits} splits" * (n_splits > 1)
    return f"stopped {when}" if row.status == "kept" else f"pruned {when} ({row.reason})"


def unfitted_html(title: str, n_candidates: int, names: Sequence[str]) -> str:
    """Count the candidates, and list their `names`."""
    rows = [([str(index), name], False) for index, name in enumerate(names)]
    return _card(
        title,
        notes=[f"Not fitted. Candidates: {n_candidates:,}."],
        header=["", "candidate"],
        rows=rows,
    )


def fitted_html(title: str, report: Report) -> str:
    """Show the winner, the guarantee and the standings."""
    rows = [
        (
            [
                str(row.Index),
                row.name,
                _score(row),
                _span(row.score_lower, row.score_upper),
                f"{row.n_splits} of {report.n_splits}",
                f"{row.seconds:.2f}",
                _fate(row, report.n_splits),
            ],
            row.won,
        )
        for row in report.table.itertuples()
    ]
    notes = [report.headline(), str(report.guarantee), report.work(), report.advice()]
    header = ["", "candidate", report.score_name, "if run in full", "splits", "seconds", "outcome"]
    return _card(title, notes, header, rows=rows)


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
        f"{''.join(f'<p>{escape(note)}</p>' for note in notes if note)}"
        '<div style="max-height:28em;overflow:auto"><table style="font-size:90%;color:inherit">'
        f"<thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table></div></div>"
    )
