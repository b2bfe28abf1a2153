"""Race recorded fits over splits, against the full table of their scores."""

import warnings
from functools import cache
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import cohen_kappa_score, get_scorer, make_scorer

from sk_fcft import FCFTModelSelector
from tests.support import split_cases
from tests.support.split_cases import CASES, N_SAMPLES, ReplayedClassifier, ReplayedRegressor

N_CANDIDATES = 12
_OTHER_SCORERS = {
    "opaque accuracy": lambda model, X, y: np.mean(model.predict(X) == y),
    "made kappa": make_scorer(cohen_kappa_score),
}
_recording = cache(split_cases.record)


def _replays(name: str, sample: int) -> list[Any]:
    kind = ReplayedClassifier if is_classifier(CASES[name].candidates[0]) else ReplayedRegressor
    recording = _recording(name, sample)
    return [kind(lambda: recording, index) for index in range(len(recording.responses))]


@cache
def _true_scores(name: str, sample: int, scoring: str) -> np.ndarray:
    """Give each candidate's mean score over all the splits."""
    recording, scorer = _recording(name, sample), get_scorer(_OTHER_SCORERS.get(scoring, scoring))
    X, y = recording.X, recording.y
    return np.array(
        [
            np.mean([scorer(each.fit(X[a], y[a]), X[b], y[b]) for a, b in recording.splits])
            for each in _replays(name, sample)
        ]
    )


def run_draw(name: str, draw: int, alpha: float, n_best: int = 1) -> dict[str, Any]:
    """Take a sample and a metric in turn; draw the candidates, and the order of the splits."""
    case, sample, rng = CASES[name], draw % N_SAMPLES, np.random.default_rng(draw)
    scoring = case.scorings[draw // N_SAMPLES % len(case.scorings)]
    recording, pool = _recording(name, sample), _replays(name, sample)
    chosen, splits = rng.permutation(len(pool))[:N_CANDIDATES], recording.splits
    selector = FCFTModelSelector(
        [(str(index), pool[index]) for index in chosen],
        epsilon="auto",
        alpha=alpha,
        scoring=_OTHER_SCORERS.get(scoring, scoring),
        cv=splits if case.in_order else [splits[n] for n in rng.permutation(len(splits))],
        error_score="raise",
        n_best=n_best,
    )
    with warnings.catch_warnings(action="ignore"):
        selector.fit(recording.X, recording.y, groups=recording.groups)
        truth = _true_scores(name, sample, scoring)[chosen]
    # The most by which another candidate beats one of those that were selected.
    best = selector.best_indices_
    regret = max(np.delete(truth, best).max() - truth[best].min(), 0.0)
    return {
        "case": name,
        "draw": draw,
        "alpha": alpha,
        "scoring": scoring,
        "regret": regret / selector.epsilon_,
        "met": selector.guarantee_.met,
        "fits": selector.cv_results_["n_splits_run"].sum(),
        "all_fits": len(chosen) * len(splits),
    }
