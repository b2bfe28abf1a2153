"""`cv_results_`: GridSearchCV's table, from each candidate as far as it was trained."""

import warnings
from collections import defaultdict
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sk_fcft._data.rows import take_params
from sk_fcft._families.in_place import safe_input
from sk_fcft._procedure.arrays import Floats, Indices
from sk_fcft._procedure.race import Race
from sk_fcft._search.systems import CandidateSystems


def make_cv_results(
    systems: CandidateSystems, race: Race, error_score: Any, train_scores: bool
) -> dict[str, Any]:
    """Tabulate times, parameters and scores. Ranks are by score until `rank_winner_first`."""
    task = systems.plan.task
    results: dict[str, Any] = {}
    for kind in ("fit", "score"):
        seconds = [[getattr(t, f"{kind}_seconds") for t in own] for own in systems.tallies.values()]
        results[f"mean_{kind}_time"] = np.mean(seconds, axis=1)
        results[f"std_{kind}_time"] = np.std(seconds, axis=1)
    params = [candidate.params for candidate in task.candidates]
    for name in dict.fromkeys(name for point in params for name in point):
        results[f"param_{name}"] = _param_column(params, name)
    results["params"] = params

    for key, scores in _scores(systems, race, error_score, train_scores).items():
        results.update({f"split{number}_{key}": own for number, own in enumerate(scores.T)})
        with np.errstate(invalid="ignore"):
            results[f"mean_{key}"], results[f"std_{key}"] = scores.mean(axis=1), scores.std(axis=1)
        if key.startswith("test_"):
            results[f"rank_{key}"] = _ranks(np.where(race.failed, np.nan, results[f"mean_{key}"]))

    results["name"] = np.array([candidate.name for candidate in task.candidates], dtype=object)
    results["last_stage"] = np.zeros(len(params), dtype=int)
    for stage, index in sorted(race.entries):
        results["last_stage"][index] = stage
    return results


def rank_winner_first(results: dict[str, Any], metric: str, winner: int) -> None:
    """Give the winner rank 1, even where a tie or an unfinished rival scores a little higher."""
    ranks = results[f"rank_test_{metric}"].astype(float)
    ranks[winner] = 0 if ranks[winner] > 1 else 1
    results[f"rank_test_{metric}"] = _ranks(-ranks)


def _ranks(scores: Floats) -> Indices:
    return np.asarray(rankdata(np.where(np.isnan(scores), np.inf, -scores), "min"), dtype=np.int32)


def _param_column(params: list[dict[str, Any]], name: str) -> Any:
    values = [point[name] for point in params if name in point]
    numeric = all(isinstance(value, int | float | np.number) for value in values)
    blank = np.zeros(len(params), np.array(values).dtype) if numeric else np.full(len(params), None)
    column: Any = np.ma.MaskedArray(blank, mask=True)
    for index, point in enumerate(params):
        if name in point:
            column[index] = point[name]
    return column


def _scores(
    systems: CandidateSystems, race: Race, error_score: Any, train_scores: bool
) -> dict[str, Floats]:
    """Give, under keys like "test_score", a score per candidate per split."""
    task = systems.plan.task
    shape = len(task.candidates), len(task.splits)
    tables: dict[str, Floats] = defaultdict(lambda: np.full(shape, np.nan))
    sides = ("test", "train") if train_scores else ("test",)
    for index in np.flatnonzero(~np.isnan(race.loss)).tolist():
        for split in range(shape[1]):
            for metric in task.scoring.scorers:
                for side in sides:
                    try:
                        scores = _score(systems, index, split, metric, side)
                    except Exception as error:
                        if error_score == "raise":
                            raise
                        warnings.warn(f"Scoring by {metric!r} failed: {error}", stacklevel=1)
                        scores = {metric: error_score}
                    for name, score in scores.items():
                        tables[f"{side}_{name}"][index, split] = score
    for table in tables.values():
        table[race.failed] = np.nan if error_score == "raise" else error_score
    return dict(tables)


def _score(
    systems: CandidateSystems, index: int, split: int, metric: str, side: str
) -> dict[str, float]:
    plan, task = systems.plan, systems.plan.task
    scorer, report = task.scoring.scorers[metric], systems.tallies[index][split].report
    if side == "test" and metric == task.scoring.deciding and scorer.key is None:
        assert report is not None
        return {metric: 0.0 - report.progress.loss}
    model = plan.model(index, split)
    if side == "test":
        scores = plan.validation(index, split, metric).scores(model)
    else:
        rows, y = task.splits[split].train, task.splits[split].y_train
        params = take_params(task.score_params[metric], len(task.rows.index), rows.index)
        whole = plan.seats[index][split].head.before(model)
        scores = scorer(whole, safe_input(whole, rows.values), y, params)
    return scores if isinstance(scores, dict) else {metric: scores}
