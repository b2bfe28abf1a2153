"""What a family may know when it picks its candidates and puts them into groups."""

from collections.abc import Hashable
from dataclasses import dataclass

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import has_callbacks, is_estimator
from sk_fcft._data.pipelines import identity
from sk_fcft._scoring.scorers import Scoring

# The `Family.obstacle` of a candidate that `has_own_callbacks`.
HAS_CALLBACKS = "scikit-learn's callbacks are to see the whole fit."


@dataclass(frozen=True)
class SearchShape:
    """What a family may know of a search when it takes its candidates.

    Attributes
    ----------
    n_candidates : int
        How many are to be trained, by any family.
    n_train_rows, n_scored_rows : int
        The most rows that a split trains on, and the most that one call of a scorer gets.
    n_columns : int
        Of X as the user gave it; 0 unless that is a dense table.
    has_flat_target : bool
        Whether y has one dimension.
    train_scores, may_stop_early : bool
        Whether the training rows are scored, and whether training may be cut short on an estimate.
    """

    n_candidates: int = 1
    n_train_rows: int = 0
    n_scored_rows: int = 0
    n_columns: int = 0
    has_flat_target: bool = True
    train_scores: bool = False
    may_stop_early: bool = True


def fold_key(candidate: Candidate, scoring: Scoring) -> Hashable:
    """Return a key that is equal where last steps get the same data, and are scored alike."""
    scorer = scoring.for_candidate(candidate)
    whole = candidate.last is candidate.estimator
    return (
        candidate.prefix,
        identity(candidate.last_params),
        identity(candidate.score_params[scoring.deciding]),
        scorer.name,
        None if whole or scorer.reads_predictions else tuple(candidate.estimator.named_steps),
    )


def has_own_callbacks(candidate: Candidate) -> bool:
    """Return whether callbacks expect to see the last step's own `fit`."""
    return is_estimator(candidate.last) and has_callbacks(candidate.last)
