"""Decide which candidates are given validation rows under `pass_validation`, and say so."""

from collections.abc import Sequence
from dataclasses import replace

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.early_stopping import early_stopping_of
from sk_fcft._families.early_stopping.arguments import parameters_of


def with_validation(candidates: Sequence[Candidate], *, will_refit: bool) -> list[Candidate]:
    """Mark the equipped candidates that can take the rows. Raise an error if none can."""
    marked = []
    for candidate in candidates:
        library = early_stopping_of(candidate.last)
        marked.append(replace(candidate, takes_validation=library is not None))
        for name in library.own_arguments if library else ():
            if candidate.last_params.get(name) is not None:
                raise ValueError(
                    f"pass_validation=True gives each fit its split's validation rows, so {name} "
                    "cannot be passed as well. Leave out one of the two."
                )
        X_val = parameters_of(candidate.last).get("X_val")
        if will_refit and X_val is not None and X_val.default is X_val.empty:
            raise ValueError(
                f"{candidate.name!r} requires X_val, but the refit has no validation rows. Give "
                "X_val and y_val a default of None, or pass refit=False."
            )
    if not any(candidate.takes_validation for candidate in marked):
        raise ValueError(
            "pass_validation=True, but no candidate can take validation rows. XGBoost, LightGBM, "
            "CatBoost, skorch and Keras can. So can HistGradientBoosting, from scikit-learn 1.7 on "
            "and unless early_stopping=False, and any fit or staged_fit with X_val and y_val. Such "
            "a model must be the candidate itself, or the last step of a plain Pipeline."
        )
    return marked


def notes_on_validation(candidates: Sequence[Candidate]) -> list[str]:
    """Return what the summary says of the fits that were given their validation rows."""
    n_without = sum(not candidate.takes_validation for candidate in candidates)
    if n_without == len(candidates):
        return []
    notes = ["A score on rows that also stopped the fit is a little optimistic."]
    if n_without:
        notes.append(
            f"{n_without} of the {len(candidates)} candidates cannot take validation rows, and "
            "were fitted without them."
        )
    return notes
