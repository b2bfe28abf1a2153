"""State what a selection has shown, and warn of what went wrong."""

import warnings

import numpy as np
from sklearn.exceptions import FitFailedWarning

from sk_fcft._data.settings import Settings
from sk_fcft._procedure.guarantee import Basis, Guarantee, GuaranteeWarning, weakest
from sk_fcft._scoring.generalization import Rival, generalization_bound
from sk_fcft._search.callbacks import CallbackSupport
from sk_fcft._selector.selection import LEAST_ALPHA, Selection

# Past `fit`, and its decorator if scikit-learn has one.
_STACK_LEVEL = 3 + hasattr(CallbackSupport, "set_callbacks")


def make_guarantee(selection: Selection, settings: Settings) -> Guarantee:
    """Put the promise into numbers."""
    race, tolerance, dataset = selection.race, selection.tolerance, selection.task.dataset
    # The pruning rule adds ε and `reached` subtracts it, so they can differ by rounding.
    within = race.reached <= tolerance.working * (1 + 1e-9)
    reached = tolerance.working if within else race.reached
    basis, alpha, notes = _basis(selection), float(settings.alpha), tolerance.notes()
    if basis == "estimated" and alpha < LEAST_ALPHA:
        notes.append(
            f"Those estimates have been checked only down to alpha={LEAST_ALPHA:g}. For "
            f"alpha={alpha:g}, pass optimization='exact'."
        )
    wider, needed = generalization_bound(
        dataset,
        selection.board.evidence(selection.winner),
        _rivals(selection),
        epsilon=tolerance.working,
        alpha=alpha,
        scale=max(tolerance.baseline.scale, abs(race.loss[selection.winner])),
    )
    if needed is not None and tolerance.is_far_too_fine:
        needed = None
        notes.append(tolerance.advice())
    return Guarantee(
        met=bool(reached <= tolerance.requested * (1 + 1e-9) and selection.cut_short is None),
        epsilon=reached,
        confidence=1 - (max(alpha, LEAST_ALPHA) if basis == "estimated" else alpha),
        basis=basis,
        generalization_epsilon=max(wider, reached),
        n_validation_samples=dataset.count_validation_rows(),
        n_validation_samples_needed=needed,
        notes=tuple(notes),
    )


def name_obstacle(selection: Selection) -> str:
    """Say what kept splits from being skipped sooner, if the user could change it."""
    task, standings = selection.task, selection.search.standings
    if not standings.racing or task.n_candidates == 1 or selection.cut_short is not None:
        return ""
    if not standings.alike:
        return (
            "The splits differ from each other, so more of them had to be run. If the order of the "
            "rows means nothing, pass a cv with shuffle=True."
        )
    if not task.scoring.for_candidate(task.candidates[selection.winner]).reads_predictions:
        return "A scoring that is given by name, or by make_scorer, would let more be skipped."
    return ""


def _basis(selection: Selection) -> Basis:
    race = selection.race
    if (race.partial & ~race.failed).any() and selection.search.standings.racing:
        return "estimated"
    return weakest(
        result.report.basis
        for index in np.flatnonzero(~race.failed).tolist()
        for result in selection.board.results[index].values()
    )


def _rivals(selection: Selection) -> list[Rival]:
    board, winner = selection.board, selection.winner
    above = board.optimization_error(winner)[1]
    return [
        Rival(
            board.losses[winner] - board.losses[index],
            above + board.optimization_error(index)[0] if board.results[index] else np.inf,
            board.evidence(index),
        )
        for index in np.flatnonzero(~selection.race.failed).tolist()
        if index != winner
    ]


def warn_of_outcome(selection: Selection, settings: Settings, guarantee: Guarantee) -> None:
    """Warn once each of failed candidates, of failed scorers, and of the tolerance."""
    board, tolerance = selection.board, selection.tolerance
    results = [result for own in board.results for result in own.values()]
    if board.failures:
        n_failed = sum(result.report.progress.failure is not None for result in results)
        warnings.warn(
            f"{n_failed} fits failed out of a total of {len(results)}. {len(board.failures)} of "
            f"{len(selection.names)} candidates were left out for that; error_score='raise' shows "
            f"the traceback.\n{selection.causes()}",
            FitFailedWarning,
            stacklevel=_STACK_LEVEL,
        )
    if complaints := dict.fromkeys(text for result in results for text in result.complaints):
        warnings.warn(
            f"Scoring failed, and {settings.error_score} was recorded.\n" + "\n".join(complaints),
            stacklevel=_STACK_LEVEL,
        )
    if tolerance.has_wrong_units:
        warnings.warn(" ".join(tolerance.notes()), stacklevel=_STACK_LEVEL)
    if guarantee.met or isinstance(selection.cut_short, KeyboardInterrupt):
        return
    if selection.cut_short is not None:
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
        stacklevel=_STACK_LEVEL,
    )
