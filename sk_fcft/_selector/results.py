"""`cv_results_`: GridSearchCV's table, from each candidate as far as it was trained."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._procedure.race import Race
from sk_fcft._search.board import Board
from sk_fcft._search.task import Task


def make_cv_results(task: Task, board: Board, race: Race) -> dict[str, Any]:
    """Tabulate times, parameters and scores. Ranks are by score until `rank_winner_first`."""
    results: dict[str, Any] = {}
    for kind, seconds in [("fit", board.fit_seconds), ("score", board.score_seconds)]:
        spent = np.ma.masked_invalid(seconds)
        results[f"mean_{kind}_time"] = spent.mean(axis=1).filled(0.0)
        results[f"std_{kind}_time"] = spent.std(axis=1).filled(0.0)
    params = [candidate.params for candidate in task.candidates.values()]
    for name in dict.fromkeys(name for point in params for name in point):
        results[f"param_{name}"] = _param_column(params, name)
    results["params"] = params

    ran = np.array([[split in own for split in range(task.n_splits)] for own in board.results])
    deciding = deciding_metric(task, board)
    for metric in _metrics(task, board):
        for side in ("test", "train") if task.train_scores else ("test",):
            key, scores = f"{side}_{metric}", _scores(task, board, side, metric, deciding)
            results.update({f"split{number}_{key}": own for number, own in enumerate(scores.T)})
            means, deviations = _summarise(scores, ran, race)
            if side == "test" and metric == deciding:
                means = _held_below_leader(means, race)
            results[f"mean_{key}"], results[f"std_{key}"] = means, deviations
            if side == "test":
                results[f"rank_{key}"] = _ranks(np.where(race.failed, np.nan, means))

    results["name"] = np.array([each.name for each in task.candidates.values()], dtype=object)
    results["last_stage"] = np.zeros(len(params), dtype=int)
    for stage, index in sorted(race.entries):
        results["last_stage"][index] = stage
    results["n_splits_run"] = ran.sum(axis=1)
    return results


def deciding_metric(task: Task, board: Board) -> str:
    """Give the name of the score that decides, which a scorer of several may only now have told."""
    return task.scoring.key(dict.fromkeys(_metrics(task, board), 0.0))


def rank_winner_first(results: dict[str, Any], metric: str, winner: int) -> None:
    """Give the winner rank 1, even where a tie or an unfinished rival scores a little higher."""
    ranks = results[f"rank_test_{metric}"].astype(float)
    ranks[winner] = 0 if ranks[winner] > 1 else 1
    results[f"rank_test_{metric}"] = _ranks(-ranks)


def _metrics(task: Task, board: Board) -> list[str]:
    told = (
        name
        for own in board.results
        for result in own.values()
        for name in (result.scores or {}).get("test", ())
    )
    names = [] if task.scoring.is_multiple else list(dict.fromkeys(told))
    return names or list(task.scoring.scorers)


def _scores(task: Task, board: Board, side: str, metric: str, deciding: str) -> Floats:
    """Give a score per candidate per split: `error_score` where one failed, NaN where none ran."""
    scores = np.full(board.losses.shape, np.nan)
    missing = np.nan if task.error_score == "raise" else task.error_score
    for index, own in enumerate(board.results):
        for split, result in own.items():
            failed = result.report.progress.failure is not None
            if (side, metric) == ("test", deciding) and not failed:
                scores[index, split] = 0.0 - board.losses[index, split]
            elif result.scores or failed:
                scores[index, split] = (result.scores or {}).get(side, {}).get(metric, missing)
    return scores


def _summarise(scores: Floats, ran: Mask, race: Race) -> tuple[Floats, Floats]:
    """Give means and deviations. A mean of some splits allows for how the leader did there."""
    means, deviations = np.full((2, len(scores)), np.nan)
    with np.errstate(all="ignore"):
        for index in np.flatnonzero(ran.any(axis=1)):
            own, leaders = scores[index, ran[index]], scores[race.leader]
            allowance = np.nan_to_num(leaders.mean() - leaders[ran[index]].mean())
            means[index], deviations[index] = own.mean() + allowance * ~ran[index].all(), own.std()
    return means, deviations


def _held_below_leader(means: Floats, race: Race) -> Floats:
    """Take the race's estimates, and let none put a candidate over one that ran every split."""
    if race.leader is None or race.partial[race.leader]:
        return means
    estimates = np.minimum(0.0 - race.loss, np.nextafter(means[race.leader], -np.inf))
    return np.where(race.partial & ~race.failed, estimates, means)


def _ranks(scores: Floats) -> Indices:
    return np.asarray(rankdata(np.where(np.isnan(scores), np.inf, -scores), "min"), dtype=np.int32)


def _param_column(params: list[dict[str, Any]], name: str) -> Any:
    values = [point[name] for point in params if name in point]
    numeric = all(isinstance(value, int | float | np.number | np.bool_) for value in values)
    blank = np.zeros(len(params), np.array(values).dtype) if numeric else np.full(len(params), None)
    column: Any = np.ma.MaskedArray(blank, mask=True)
    for index, point in enumerate(params):
        if name in point:
            column[index] = point[name]
    return column
