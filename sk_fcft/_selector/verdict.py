"""Pick a search's winner, and raise or warn of what went wrong.

Users' filters and tests match on the first words of GridSearchCV's messages, so those are the same.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from sk_fcft._data.settings import Settings
from sk_fcft._execution.callbacks import CallbackSupport
from sk_fcft._procedure.guarantee import Guarantee, GuaranteeWarning
from sk_fcft._search.base import BaseSearch
from sk_fcft._selector.results import rank_winner_first
from sk_fcft._trials.trial import Trial

# Past `_conclude`, `_race` and `fit`, and its decorator if scikit-learn has one.
STACK_LEVEL = 5 + hasattr(CallbackSupport, "set_callbacks")
_MOST_NAMED = 10


def report_failures(search: BaseSearch, settings: Settings) -> None:
    """Warn of the fits and the scorers that failed, or raise if no candidate can be selected."""
    compete = settings.conventions.failures_compete
    trials = list(search.store.trials())
    # GridSearchCV does not count a fit as failed if only its scorer has.
    failed = [trial for trial in trials if trial.failure and (trial.scores is None or not compete)]
    if len(failed) == len(trials) or not (compete or search.standings.best):
        raise _no_model_error(search, failed, settings)
    if failed:
        count = f"{search.store.failed.sum()} of {len(search.names)}"
        left_out = "" if compete else f" {count} candidates were left out."
        warnings.warn(
            f"\n{len(failed)} fits failed out of a total of {len(trials)}.\nThe score on these "
            f"train-test partitions for these parameters will be set to {settings.error_score}."
            f"{left_out} {_causes(search, failed)}",
            FitFailedWarning,
            stacklevel=STACK_LEVEL,
        )
    reported = set(failed)
    others = [trial for trial in trials if trial not in reported]
    for complaint in dict.fromkeys(text for trial in others for text in trial.complaints):
        warnings.warn(
            f"Scoring failed. {settings.error_score} was recorded instead.\n{complaint}",
            stacklevel=STACK_LEVEL,
        )


def _no_model_error(
    search: BaseSearch, failed: Sequence[Trial], settings: Settings
) -> BaseException:
    if isinstance(search.cut_short, KeyboardInterrupt):
        return search.cut_short
    causes = _causes(search, failed)
    if search.cut_short is not None and not search.store.erred.all():
        return TimeoutError(f"max_time ran out before any candidate had a score. {causes}")
    if settings.conventions.failures_compete:
        return ValueError(
            f"\nAll the {len(failed)} fits failed.\nMost likely your model is misconfigured. "
            f"{causes}"
        )
    # scikit-learn's checks expect a TypeError for data of a wrong type.
    is_type_error = all(str(trial.failure).startswith("TypeError:") for trial in failed)
    kind = TypeError if is_type_error else ValueError
    return kind(f"All {len(search.names)} candidates failed. {causes}")


def _causes(search: BaseSearch, failed: Sequence[Trial]) -> str:
    """List the errors of some failed fits, each with the candidates that it befell."""
    names_by_error = defaultdict(list)
    for trial in failed:
        names_by_error[trial.traceback or f"{trial.failure}\n"].append(
            search.names[trial.candidate]
        )
    text = "To debug, raise the first error with error_score='raise'.\n" if failed else ""
    for error, names in names_by_error.items():
        distinct = list(dict.fromkeys(names))
        more = "; ..." if len(distinct) > _MOST_NAMED else ""
        text += f"\nCandidates: {'; '.join(distinct[:_MOST_NAMED])}{more}"
        text += f"\n{len(names)} fits failed with the following error:\n{error}"
    return text


def warn_of_scores(results: dict[str, Any], search: BaseSearch) -> None:
    """Warn of each column of means that has a NaN or an infinity for a candidate that was run."""
    was_run = search.store.ran.any(axis=1)
    for key, means in results.items():
        if key.startswith(("mean_test_", "mean_train_")) and not np.isfinite(means[was_run]).all():
            warnings.warn(
                f"One or more of the {key.split('_')[1]} scores are non-finite: {means}",
                stacklevel=STACK_LEVEL,
            )


def pick_winner(
    search: BaseSearch, settings: Settings, results: dict[str, Any], metric: str
) -> int:
    """Return the winner's index. Unless a callable `refit` has picked it, it has rank 1."""
    # After an early end, a callable would pick from a table that has rows missing.
    if callable(settings.refit) and search.cut_short is None:
        index = settings.refit(results)
        if not isinstance(index, Integral):
            raise TypeError(f"best_index_ returned is not an integer: refit gave {index!r}.")
        if not 0 <= int(index) < len(search.names):
            raise IndexError(f"best_index_ index out of range: refit gave {index!r}.")
        if search.store.failed[int(index)] and not settings.conventions.failures_compete:
            raise ValueError(f"refit picked {search.names[int(index)]!r}, which has no model.")
        return int(index)
    if settings.conventions.picks_by_rank:
        return int(results[f"rank_test_{metric}"].argmin())
    winner = search.standings.best[0]
    rank_winner_first(results, metric, winner)
    return winner


def _faults(search: BaseSearch) -> list[str]:
    """List the exceptions of fast paths that none of the candidates' own fits went on to raise."""
    store = search.store
    succeeded = defaultdict(list)
    for index, trial in store.declines.items():
        if trial.is_fault:
            own = store.latest[index].get(trial.split)
            succeeded[str(trial.declined)].append(own is not None and own.failure is None)
    return [error for error, successes in succeeded.items() if all(successes)]


def warn_of_faults(search: BaseSearch) -> None:
    """Warn of fast paths that raised an exception."""
    if faults := _faults(search):
        warnings.warn(
            "sk_fcft's faster way to train raised an error where the candidates' own fit did not. "
            "Their own fit was used, so the results hold. Please report this as a bug.\n"
            + "\n".join(faults),
            RuntimeWarning,
            stacklevel=STACK_LEVEL,
        )


def warn_of_tolerance(search: BaseSearch, settings: Settings, guarantee: Guarantee) -> None:
    """Warn of a tolerance that had to be tightened, or that was not met."""
    tolerance = search.tolerance
    if tolerance.has_wrong_units:
        warnings.warn(" ".join(tolerance.notes()), stacklevel=STACK_LEVEL)
    if guarantee.met or isinstance(search.cut_short, KeyboardInterrupt):
        return
    if search.cut_short is not None:
        remedy = "max_time ran out, so the model was not refitted. Raise max_time or epsilon."
    elif callable(settings.refit):
        remedy = "refit picked a candidate that is not the best. Raise epsilon to allow for it."
    else:
        remedy = (
            "A linear candidate could not be solved closely enough. Scale the features, leave "
            "out the smallest penalties, or raise epsilon."
        )
    if tolerance.is_far_too_fine:
        remedy = f"{remedy} {tolerance.advice()}"
    gap = f"up to {guarantee.epsilon:.3g}" if np.isfinite(guarantee.epsilon) else "any amount"
    warnings.warn(
        f"The requested epsilon={tolerance.requested:g} was not met: the winner could trail the "
        f"best by {gap}. {remedy}",
        GuaranteeWarning,
        stacklevel=STACK_LEVEL,
    )
