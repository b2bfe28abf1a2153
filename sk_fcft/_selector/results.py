"""`cv_results_`: GridSearchCV's table, from each candidate as far as it was trained."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from sk_fcft._data.settings import Settings
from sk_fcft._execution.task import Task
from sk_fcft._procedure.arrays import Floats, Indices, Mask
from sk_fcft._search.base import BaseSearch
from sk_fcft._search.pruner import Standings
from sk_fcft._trials.store import TrialStore


def make_cv_results(search: BaseSearch, settings: Settings) -> dict[str, Any]:
    """Tabulate times, parameters and scores. Ranks are by score until `rank_winner_first`."""
    task = search.task
    store = search.store
    standings = search.standings
    shown = store.final  # A fit that was stopped has no score of its split.
    unranked = standings.failed & (not settings.conventions.failures_compete)
    results: dict[str, Any] = {}
    for kind in ("fit", "score"):
        seconds = np.zeros(store.ran.shape)
        for trial in store.trials():
            seconds[trial.candidate, trial.split] = getattr(trial, f"{kind}_seconds")
        spent = np.ma.masked_where(~store.ran, seconds)
        results[f"mean_{kind}_time"] = spent.mean(axis=1).filled(0.0)
        results[f"std_{kind}_time"] = spent.std(axis=1).filled(0.0)
    params = [candidate.params for candidate in task.candidates.values()]
    for name in dict.fromkeys(name for point in params for name in point):
        results[f"param_{name}"] = _param_column(params, name)
    results["params"] = params

    deciding = deciding_metric(task, store)
    for metric in _metrics(task, store):
        for side in ("test", "train") if task.train_scores else ("test",):
            key = f"{side}_{metric}"
            scores = _scores(task, store, side, metric=metric, deciding=deciding)
            splits = np.where(shown, scores, np.nan).T
            results.update({f"split{number}_{key}": column for number, column in enumerate(splits)})
            means, deviations = _summarise(scores, store.ran, standings)
            if side == "test" and metric == deciding:
                means = _held_below_leader(
                    means, scores, is_estimate=~shown.all(axis=1), standings=standings
                )
            results[f"mean_{key}"] = means
            results[f"std_{key}"] = np.where(shown.all(axis=1), deviations, np.nan)
            if side == "test":
                results[f"rank_{key}"] = _ranks(np.where(unranked, np.nan, means))

    if settings.conventions.names_candidates:
        last_stage = {index: stage for stage, index in sorted(search.history.entries)}
        results["name"] = np.array(search.names, dtype=object)
        results["last_stage"] = np.array([last_stage[index] for index in task.candidates])
    results["n_splits_run"] = shown.sum(axis=1)
    return results


def deciding_metric(task: Task, store: TrialStore) -> str:
    """Give the name of the score that decides, which a scorer of several may only now have told."""
    return task.scoring.key(dict.fromkeys(_metrics(task, store), 0.0))


def rank_winner_first(results: dict[str, Any], metric: str, winner: int) -> None:
    """Give the winner rank 1, even where a tie or an unfinished rival scores a little higher."""
    ranks = results[f"rank_test_{metric}"].astype(float)
    ranks[winner] = 0 if ranks[winner] > 1 else 1
    results[f"rank_test_{metric}"] = _ranks(-ranks)


def _metrics(task: Task, store: TrialStore) -> list[str]:
    told = (name for trial in store.trials() for name in (trial.scores or {}).get("test", ()))
    names = [] if task.scoring.is_multiple else list(dict.fromkeys(told))
    return names or list(task.scoring.scorers)


def _scores(task: Task, store: TrialStore, side: str, metric: str, deciding: str) -> Floats:
    """Give a score per candidate per split: `error_score` where one failed, NaN where none ran."""
    scores = np.full(store.loss.shape, np.nan)
    missing = np.nan if task.error_score == "raise" else task.error_score
    for index, trials_by_split in enumerate(store.latest):
        for split, trial in trials_by_split.items():
            failed = trial.failure is not None
            if (side, metric) == ("test", deciding) and not failed:
                scores[index, split] = 0.0 - store.loss[index, split]
            elif trial.scores or failed:
                scores[index, split] = (trial.scores or {}).get(side, {}).get(metric, missing)
    return scores


def _summarise(scores: Floats, ran: Mask, standings: Standings) -> tuple[Floats, Floats]:
    """Return means and deviations. A mean of some splits allows for how the leader did there."""
    means, deviations = np.full((2, len(scores)), np.nan)
    with np.errstate(all="ignore"):
        for index in np.flatnonzero(ran.any(axis=1)):
            own = scores[index, ran[index]]
            means[index] = own.mean()
            deviations[index] = own.std()
            if standings.leader is not None and not ran[index].all():
                leaders = scores[standings.leader]
                allowance = leaders.mean() - leaders[ran[index]].mean()
                means[index] += allowance if np.isfinite(allowance) else 0.0
    return _in_range(means, scores), deviations


def _in_range(means: Floats, scores: Floats) -> Floats:
    """Let no mean cross 0 or 1 unless a score does, since most metrics end there."""
    lowest = -np.inf if (scores < 0).any() else 0.0
    highest = next((end for end in (0.0, 1.0) if not (scores > end).any()), np.inf)
    return np.clip(means, lowest, highest)


def _held_below_leader(
    means: Floats, scores: Floats, is_estimate: Any, standings: Standings
) -> Floats:
    """Take the pruner's estimates, and let none put a candidate over the leader."""
    leader = standings.leader
    if leader is None:
        return means
    ceiling = np.nextafter(means[leader], -np.inf)
    estimates = np.minimum(_in_range(0.0 - standings.loss, scores), ceiling)
    is_held = is_estimate & ~standings.failed & (np.arange(len(means)) != leader)
    return np.where(is_held, estimates, means)


def _ranks(scores: Floats) -> Indices:
    """Rank by score, those without one last."""
    ranks = np.full(len(scores), np.count_nonzero(~np.isnan(scores)) + 1, dtype=np.int32)
    ranks[~np.isnan(scores)] = rankdata(-scores[~np.isnan(scores)], "min")
    return ranks


def _param_column(params: list[dict[str, Any]], name: str) -> Any:
    values = [point[name] for point in params if name in point]
    numeric = all(isinstance(value, int | float | np.number | np.bool_) for value in values)
    blank = np.zeros(len(params), np.array(values).dtype) if numeric else np.full(len(params), None)
    column: Any = np.ma.MaskedArray(blank, mask=True)
    for index, point in enumerate(params):
        if name in point:
            column[index] = point[name]
    return column
