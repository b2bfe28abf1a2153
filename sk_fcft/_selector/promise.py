"""State what a search has shown, and what kept it from skipping more work."""

from collections import defaultdict
from collections.abc import Iterator
from numbers import Integral

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from sk_fcft._bounds.new_data import generalization_bound
from sk_fcft._data.settings import LEAST_ALPHA, Settings
from sk_fcft._families import advice_on
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._procedure.guarantee import Basis, Guarantee, weakest
from sk_fcft._search.base import BaseSearch
from sk_fcft._selector.passing import notes_on_validation
from sk_fcft._trials.trial import Goal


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
    notes = search.notes() + notes_on_validation(list(search.task.candidates.values()))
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
    wider = needed = None
    if search.task.dataset.is_time_series:
        notes.append(
            "Each split validates on later rows than it trains on, as in a time series. Such rows "
            "are not independent, so no tolerance on new data is given."
        )
    else:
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
        wider = max(wider, reached)
    return Guarantee(
        met=bool(reached <= tolerance.requested * (1 + 1e-9) and search.cut_short is None),
        epsilon=reached,
        confidence=1 - (max(alpha, LEAST_ALPHA) if basis == "estimated" else alpha),
        basis=basis,
        generalization_epsilon=wider,
        n_validation_samples=n_rows,
        n_validation_samples_needed=needed,
        notes=tuple(notes),
    )


def name_obstacle(search: BaseSearch, winner: int, settings: Settings) -> str:
    """Say what kept work from being skipped, if the user could change it."""
    advice = advice_on(list(search.task.candidates.values()))
    sentences = [
        *_obstacles_in_training(search),
        *advice,
        _obstacle_in_race(search, winner, settings),
    ]
    return " ".join(sentences).strip()


def _obstacles_in_training(search: BaseSearch) -> Iterator[str]:
    """Name each cause for which candidates were not trained in stages, or not stopped early."""
    solvers = search.solvers()
    names = defaultdict(list)
    for index, cause in search.obstacles().items():
        names[cause, solvers[index] == PlainFamily.name].append(search.names[index])
    for (cause, is_own_fit), listed in names.items():
        who = listed[0] if len(listed) == 1 else f"{len(listed)} candidates"
        how = f"used {'its' if len(listed) == 1 else 'their'} own fit"
        yield f"{who} {how if is_own_fit else 'could not be stopped early'}. {cause}"


def _obstacle_in_race(search: BaseSearch, winner: int, settings: Settings) -> str:
    task = search.task
    plan = search.plan
    for trial in search.store.declines.values():
        if trial.goal is Goal.CONFIRM or trial.needs_confirming:
            return (
                f"{search.names[trial.candidate]} and the other penalties were fitted one by one, "
                "because "
                f"{trial.declined}. Scaling the features, or a higher max_iter, may close that gap."
            )
    if not plan.skips_splits or task.n_candidates == 1 or search.cut_short is not None:
        return ""
    if not plan.alike:
        sentence = "The splits differ from each other, so more of them had to be run."
        # Any other splitter, and any groups, were chosen for a reason that shuffling would undo.
        cv = settings.cv
        is_usual = cv is None or isinstance(cv, Integral) or type(cv) in (KFold, StratifiedKFold)
        if is_usual and not (getattr(cv, "shuffle", False) or task.dataset.has_groups):
            return (
                f"{sentence} If the order of the rows means nothing, pass a cv with shuffle=True."
            )
        return sentence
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
