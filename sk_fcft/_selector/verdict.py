"""State what a selection has shown, and warn of what went wrong."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from sklearn.exceptions import FitFailedWarning

from sk_fcft._bounds.new_data import generalization_bound
from sk_fcft._data.settings import LEAST_ALPHA, Settings
from sk_fcft._execution.callbacks import CallbackSupport
from sk_fcft._execution.evaluation import complaint
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._procedure.guarantee import Basis, Guarantee, GuaranteeWarning, weakest
from sk_fcft._search.base import BaseSearch
from sk_fcft._trials.trial import Goal, Trial

# Past `_conclude`, `_race` and `fit`, and its decorator if scikit-learn has one.
STACK_LEVEL = 5 + hasattr(CallbackSupport, "set_callbacks")


def make_guarantee(search: BaseSearch, winner: int, settings: Settings) -> Guarantee:
    """Put the promise into numbers."""
    tolerance = search.tolerance
    best = search.standings.best
    regret = search.regret(winner)
    if len(best) > 1:
        regret = max(regret, search.regret(best[-1]))
    n_rows = search.count_validation_rows()
    # The pruning rule adds ε and the regret subtracts it, so they can differ by rounding.
    reached = tolerance.working if regret <= tolerance.working * (1 + 1e-9) else regret
    basis = _basis(search)
    alpha = float(settings.alpha)
    notes = search.notes()
    if len(best) > 1:
        notes.insert(
            0,
            f"The same holds for each of the best {len(best)} against all the others.",
        )
    if basis == "estimated" and alpha < LEAST_ALPHA:
        notes.append(
            f"Those estimates have been checked only down to alpha={LEAST_ALPHA:g}. For "
            f"alpha={alpha:g}, pass optimization='exact'."
        )
    if np.isnan(search.standings.loss[winner]):  # GridSearchCV picks one even if none has a score.
        return Guarantee(
            met=False,
            epsilon=np.inf,
            confidence=1 - alpha,
            basis=basis,
            generalization_epsilon=None,
            n_validation_samples=n_rows,
        )
    wider, needed = generalization_bound(
        search.gaps(winner),
        n_rows,
        epsilon=tolerance.working,
        alpha=alpha,
        scale=max(tolerance.baseline.scale, abs(search.standings.loss[winner])),
    )
    if wider > tolerance.working and tolerance.is_far_too_fine:
        needed = None
        notes.append(tolerance.advice())
    return Guarantee(
        met=bool(reached <= tolerance.requested * (1 + 1e-9) and search.cut_short is None),
        epsilon=reached,
        confidence=1 - (max(alpha, LEAST_ALPHA) if basis == "estimated" else alpha),
        basis=basis,
        generalization_epsilon=max(wider, reached),
        n_validation_samples=n_rows,
        n_validation_samples_needed=needed,
        notes=tuple(notes),
    )


def name_obstacle(search: BaseSearch, winner: int) -> str:
    """Say what kept work from being skipped, if the user could change it."""
    return " ".join([*_obstacles_in_training(search), _obstacle_in_race(search, winner)]).strip()


def _obstacles_in_training(search: BaseSearch) -> Iterator[str]:
    """Name each cause for which candidates were not trained in stages, or not stopped early."""
    solvers = search.solvers()
    names = defaultdict(list)
    for index, cause in search.obstacles().items():
        names[cause, solvers[index] == PlainFamily.name].append(search.names[index])
    for (cause, is_own_fit), own in names.items():
        who = own[0] if len(own) == 1 else f"{len(own)} candidates"
        how = f"used {'its' if len(own) == 1 else 'their'} own fit"
        yield f"{who} {how if is_own_fit else 'could not be stopped early'}. {cause}"


def _obstacle_in_race(search: BaseSearch, winner: int) -> str:
    task = search.task
    plan = search.plan
    for trial in search.store.declines.values():
        if trial.goal is Goal.CONFIRM or trial.needs_confirming:
            return (
                f"{search.names[trial.candidate]} and its like were fitted one by one, because "
                f"{trial.declined}. Scaling the features, or a higher max_iter, may close that gap."
            )
    if not plan.skips_splits or task.n_candidates == 1 or search.cut_short is not None:
        return ""
    if not plan.alike:
        return (
            "The splits differ from each other, so more of them had to be run. If the order of the "
            "rows means nothing, pass a cv with shuffle=True."
        )
    if not task.scoring.for_candidate(task.candidates[winner]).reads_predictions:
        return "A scoring that is given by name, or by make_scorer, would let more be skipped."
    return ""


def _basis(search: BaseSearch) -> Basis:
    standings = search.standings
    if (standings.partial & ~standings.failed).any() and search.plan.skips_splits:
        return "estimated"
    return weakest(
        trial.basis
        for index in np.flatnonzero(~standings.failed).tolist()
        for trial in search.store.latest[index].values()
    )


def no_model_error(search: BaseSearch) -> BaseException:
    """Make the error for a search in which no candidate has a score."""
    failed = np.flatnonzero(search.store.failed).tolist()
    store = search.store
    if isinstance(search.cut_short, KeyboardInterrupt):
        return search.cut_short
    if len(failed) < len(search.names):
        return TimeoutError(
            f"max_time ran out before any candidate had a score.\n{_causes(search)}"
        )
    is_type_error = all(store.failure(index).startswith("TypeError:") for index in failed)
    return (TypeError if is_type_error else ValueError)(
        f"All {len(failed)} candidates failed; error_score='raise' shows the traceback.\n"
        f"{_causes(search)}"
    )


def _causes(search: BaseSearch) -> str:
    """List the candidates that failed, by their errors."""
    names = defaultdict(list)
    for index in np.flatnonzero(search.store.failed).tolist():
        names[search.store.failure(index)].append(search.names[index])
    return "\n".join(f"- {'; '.join(own)}\n  {cause}" for cause, own in names.items())


def _faults(search: BaseSearch) -> list[str]:
    """List the exceptions of fast paths that none of the candidates' own fits went on to raise."""
    store = search.store
    succeeded = defaultdict(list)
    for index, trial in store.declines.items():
        if trial.is_fault:
            own = store.latest[index].get(trial.split)
            succeeded[str(trial.declined)].append(own is not None and own.failure is None)
    return [error for error, each in succeeded.items() if all(each)]


def warn_of_failures(search: BaseSearch, settings: Settings) -> None:
    """Warn once each of failed candidates, and of failed scorers."""
    store = search.store
    trials = list(store.trials())
    if store.failed.any():
        n_failed = sum(trial.failure is not None for trial in trials)
        warnings.warn(
            f"{n_failed} fits failed out of a total of {len(trials)}. {store.failed.sum()} of "
            f"{len(search.names)} candidates were left out for that; error_score='raise' shows "
            f"the traceback.\n{_causes(search)}",
            FitFailedWarning,
            stacklevel=STACK_LEVEL,
        )
    deciding = search.task.scoring.deciding
    if complaints := dict.fromkeys(text for each in trials for text in _complaints(each, deciding)):
        warnings.warn(
            f"Scoring failed, and {settings.error_score} was recorded.\n" + "\n".join(complaints),
            stacklevel=STACK_LEVEL,
        )


def _complaints(trial: Trial, deciding: str) -> list[str]:
    """List the scorers' errors, but for one that has been reported as the trial's failure."""
    complaints = list(trial.complaints)
    with suppress(ValueError):
        complaints.remove(complaint(deciding, trial.failure))
    return complaints


def warn_of_faults(search: BaseSearch) -> None:
    """Warn of fast paths that raised an exception."""
    if faults := _faults(search):
        warnings.warn(
            "A fast path raised an error where the candidates' own fit did not. Their own fit was "
            "used, so the results hold, but this may be a bug in sk_fcft.\n" + "\n".join(faults),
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
