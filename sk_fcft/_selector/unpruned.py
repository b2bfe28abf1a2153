"""A subclass that takes part in scikit-learn's own `fit` gets that `fit`, with nothing pruned.

Its `_run_search` may choose each round of candidates from the scores of the last, which must then
all be measured.
"""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone

from sk_fcft._data.naming import class_name, short_names
from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.history import Entry, history_frame
from sk_fcft._procedure.learning import curves_frame
from sk_fcft._scoring.scorers import SINGLE

# scikit-learn's `fit` calls these, and ours would not.
_METHODS = "_run_search", "_select_best_index", "_format_results"


def overridden_methods(search: Any) -> list[str]:
    """Name the methods of scikit-learn's search that a subclass has replaced."""
    methods = {name: getattr(search, name, None) for name in _METHODS}
    return [
        name
        for name, method in methods.items()
        if method is not None and not str(method.__module__).startswith("sklearn.")
    ]


def warn_of_ignored(search: Any, overridden: list[str]) -> None:
    """Warn of the arguments that scikit-learn's `fit` does not have."""
    names = "max_time", "storage", "return_predictions", "pass_validation"
    if ignored := [name for name in names if getattr(search, name)]:
        warnings.warn(
            f"{type(search).__name__} overrides {overridden[0]}, so scikit-learn runs every fit, "
            f"and ignores {' and '.join(ignored)}.",
            stacklevel=3,
        )


def add_results(search: Any, overridden: list[str], n_rows: int | None) -> None:
    """Give a search that scikit-learn has fitted the attributes of one that pruned nothing."""
    results = search.cv_results_
    metrics = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    metric = search.refit if search.refit in metrics else metrics[0]
    scores = np.asarray(results[f"mean_test_{metric}"], dtype=float)
    winner = getattr(search, "best_index_", int(results[f"rank_test_{metric}"].argmin()))
    seconds = (results["mean_fit_time"] + results["mean_score_time"]) * search.n_splits_
    entries = [
        Entry(1, index, 0.0, n_splits=search.n_splits_, loss=-score, below=0.0, above=0.0)
        for index, score in enumerate(scores)
    ]
    for entry in entries:
        entry.seconds = float(seconds[entry.candidate])
        entry.set_status("finished", "")
        if np.isnan(entry.loss):
            entry.set_status("failed", "It has no score.")
    entries[winner].select()
    names = short_names([search.estimator] * len(scores), results["params"])

    results["n_splits_run"] = np.full(len(scores), search.n_splits_)
    regret = float(np.nan_to_num(np.fmax.reduce(scores) - scores[winner], nan=np.inf))
    search.guarantee_ = Guarantee(
        met=regret == 0,
        epsilon=regret,
        confidence=1 - search.alpha,
        basis="proved",
        n_validation_samples=n_rows,
    )
    search.pruning_history_ = history_frame(
        entries, names, ["fit"] * len(names), greater_is_better=True
    )
    search.learning_curves_ = curves_frame({})
    search.survivors_ = np.union1d(np.flatnonzero(~np.isnan(scores)), [winner])
    ranked = np.argsort(results[f"rank_test_{metric}"], kind="stable")
    search.best_indices_ = ranked[~np.isnan(scores[ranked])][: search.n_best]
    search._n_finished = results["n_splits_run"]
    points = clone(results["params"], safe=False)  # They may hold the user's own estimators.
    search._models = [class_name(clone(search.estimator).set_params(**point)) for point in points]
    search.best_name_ = search._models[winner]
    search.best_n_iter_ = None
    search._n_kinds = 1
    search.epsilon_ = 0.0
    is_named = metric == SINGLE and isinstance(search.scoring, str)
    search._score_name = search.scoring if is_named else metric
    search._trace = np.zeros((0, 3))
    search._is_estimate = np.zeros(len(scores), dtype=bool)
    search._n_unfinished = search._n_reused = 0
    search._obstacle = f"This class overrides {overridden[0]}, so scikit-learn ran every fit."
