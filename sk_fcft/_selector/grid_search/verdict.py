"""Judge a search's outcome as GridSearchCV does: its errors, its warnings and its pick.

Users' filters and tests match on the first words of those messages, so those are the same.
"""

import warnings
from collections import Counter
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from sk_fcft._data.settings import Settings
from sk_fcft._search.base import BaseSearch
from sk_fcft._selector.results import make_cv_results
from sk_fcft._selector.verdict import STACK_LEVEL


def report_failures(search: BaseSearch, settings: Settings) -> None:
    """Warn of the fits that failed, or raise if no other was run."""
    trials = list(search.store.trials())
    errors = Counter(each.traceback for each in trials if each.failure and each.scores is None)
    n_failed = errors.total()
    advice = "To debug, raise the first error with error_score='raise'."
    details = "".join(
        f"\n{n} fits failed with the following error:\n{e}" for e, n in errors.items()
    )
    if n_failed == len(trials) and isinstance(search.cut_short, KeyboardInterrupt):
        raise search.cut_short
    if n_failed == len(trials):
        raise ValueError(
            f"\nAll the {n_failed} fits failed.\nMost likely your model is misconfigured. "
            f"{advice}\n{details}"
        )
    if n_failed:
        warnings.warn(
            f"\n{n_failed} fits failed out of a total of {len(trials)}.\nThe score on these "
            f"train-test partitions for these parameters will be set to {settings.error_score}. "
            f"{advice}\n{details}",
            FitFailedWarning,
            stacklevel=STACK_LEVEL,
        )
    for complaint in dict.fromkeys(text for trial in trials for text in trial.complaints):
        warnings.warn(
            f"Scoring failed. {settings.error_score} was recorded instead.\n{complaint}",
            stacklevel=STACK_LEVEL,
        )


def cv_results(search: BaseSearch) -> dict[str, Any]:
    """Make GridSearchCV's table, which has no room for a model that was left part of the way."""
    return make_cv_results(
        search,
        shown=search.store.final,
        unranked=np.zeros(len(search.names), dtype=bool),
        more_columns={},
    )


def warn_of_scores(results: dict[str, Any], search: BaseSearch) -> None:
    """Warn of each column of means that has a NaN or an infinity for a candidate that was run."""
    was_run = search.store.ran.any(axis=1)
    for key, means in results.items():
        if key.startswith(("mean_test_", "mean_train_")) and not np.isfinite(means[was_run]).all():
            warnings.warn(
                f"One or more of the {key.split('_')[1]} scores are non-finite: {means}",
                stacklevel=STACK_LEVEL,
            )


def pick(refit: Any, results: dict[str, Any], metric: str) -> int:
    """Give the index that a callable `refit` picks, or else the first of rank 1."""
    if not callable(refit):
        return int(results[f"rank_test_{metric}"].argmin())
    index = refit(results)
    if not isinstance(index, Integral):
        raise TypeError(f"best_index_ returned is not an integer: refit gave {index!r}.")
    if not 0 <= int(index) < len(results["params"]):
        raise IndexError(f"best_index_ index out of range: refit gave {index!r}.")
    return int(index)
