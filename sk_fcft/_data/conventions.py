"""The points in which the selector and the two subclasses of scikit-learn's searches differ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    """How one of the search classes behaves. The rest of the package does not know the class.

    Attributes
    ----------
    has_hold_out : bool
        Whether ``cv=None`` means one hold-out, which `X_val` can give and which can be streamed,
        and whether `groups` alone makes the splits keep groups together.
    checks_inputs : bool
        Whether X, y, the weights and the splits are checked before any fit, and a split whose rows
        lack a class still has a log loss. Otherwise that is left to the fits and the scorers.
    routes_by_candidate : bool
        Whether each candidate has requests for metadata of its own, and `sample_weight` finds the
        last step of a Pipeline. Otherwise all get what the estimator as it was given would.
    prints_fits : bool
        Whether `verbose` prints GridSearchCV's lines.
    names_candidates : bool
        Whether `cv_results_` has the columns `name` and `last_stage`.
    failures_compete : bool
        Whether a fit that fails goes on with `error_score`, so that its candidate can be selected.
    picks_by_rank : bool
        Whether the winner is the first of rank 1. Otherwise a family may pick among tied ones.
    always_has_model : bool
        Whether there is a winner and a `best_estimator_` even where `refit` is false.
    """

    has_hold_out: bool
    checks_inputs: bool
    routes_by_candidate: bool
    prints_fits: bool
    names_candidates: bool
    failures_compete: bool
    picks_by_rank: bool
    always_has_model: bool


SELECTOR = Conventions(
    has_hold_out=True,
    checks_inputs=True,
    routes_by_candidate=True,
    prints_fits=False,
    names_candidates=True,
    failures_compete=False,
    picks_by_rank=False,
    always_has_model=True,
)
GRID_SEARCH = Conventions(
    has_hold_out=False,
    checks_inputs=False,
    routes_by_candidate=False,
    prints_fits=True,
    names_candidates=False,
    failures_compete=True,
    picks_by_rank=True,
    always_has_model=False,
)
