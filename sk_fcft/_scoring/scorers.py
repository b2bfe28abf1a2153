"""Resolve `scoring` and `refit` into scorers, one of which decides."""

import inspect
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from sklearn.metrics import check_scoring, get_scorer, get_scorer_names
from sklearn.pipeline import Pipeline

from sk_fcft._data.candidates import Candidate
from sk_fcft._data.fingerprint import is_estimator
from sk_fcft._data.rows import Params
from sk_fcft._scoring.own import own_score
from sk_fcft._scoring.probes import score_of_predictions

Scores = dict[str, float]
SINGLE = "score"

_NEED_PROBABILITIES = ("neg_log_loss", "neg_brier_score", "d2_log_loss", "d2_brier", "roc_auc_ov")
_MADE = type(get_scorer("accuracy"))


class ScoringSetupError(ValueError):
    """`scoring` and `refit` do not go together, or a scorer gave something that is no score."""


@dataclass(frozen=True)
class Scorer:
    """One scorer of one candidate.

    Attributes
    ----------
    function : callable or None
        Called as ``function(estimator, X, y)``. None stands for the estimator's own `score`.
    name : str or None
        scikit-learn's name for what it computes, if that is certain.
    own_score, likely_metric
        Where `function` is None, the `Candidate`'s attributes of those names.
    """

    function: Any = None
    name: str | None = None
    own_score: Any = None
    likely_metric: str | None = None

    @property
    def reads_predictions(self) -> bool:
        """Whether it is known to be a metric of the targets and one response of the model."""
        return self.name is not None or type(self.function) is _MADE

    @cached_property
    def likely_name(self) -> str | None:
        """`name`, or a guess at what the scorer computes. Its values must confirm it."""
        if self.name is not None or type(self.function) is not _MADE:
            return self.name or self.likely_metric
        return _names_by_description().get(_description(self.function))

    def takes_weights(self, estimator: Any) -> bool:
        """Return whether it has a `sample_weight`, as far as can be told without calling it."""
        if type(self.function) is _MADE:
            return not _lists_weights(get_scorer("accuracy")) or _lists_weights(self.function)
        function = self.function or getattr(estimator, "score", None)
        return function is None or "sample_weight" in inspect.signature(function).parameters

    def __call__(self, estimator: Any, X: Any, y: Any, params: Params) -> Any:
        """Return whatever the scorer returns."""
        data = (X,) if y is None else (X, y)
        if self.own_score is not None:
            return score_of_predictions(self.own_score, estimator.predict(X), y, **params)
        if self.function is None and self.name is not None:
            return own_score(self.name, y, predicted=estimator.predict(X), params=params)
        if self.function is None:
            return estimator.score(*data, **params)
        try:
            return self.function(estimator, *data, **params)
        except TypeError as error:
            # Older releases of scikit-learn do not show whether such a scorer takes weights.
            refused = "unexpected keyword argument 'sample_weight'" in str(error)
            if not (refused and type(self.function) is _MADE and "sample_weight" in params):
                raise
        warn_unweighted(self.function)
        return self(estimator, X, y, {k: v for k, v in params.items() if k != "sample_weight"})


def warn_unweighted(scorer: Any) -> None:
    """Say that a scorer is called without the weights."""
    warnings.warn(
        f"The scoring {scorer} does not support sample_weight, so validation is unweighted.",
        stacklevel=2,
    )


def _lists_weights(scorer: Any) -> bool:
    return "sample_weight" in scorer.get_metadata_routing().score.requests


def _description(scorer: Any) -> tuple[str, ...]:
    """Return a made scorer's metric, sign and average, which its text shows."""
    try:
        text = repr(scorer)
    except AttributeError:  # Its metric has no name.
        return ()
    shown = (
        r"(?<=^make_scorer\()\w+|greater_is_better=False|average=(?:macro|micro|weighted|samples)"
    )
    return tuple(re.findall(shown, text))


@cache
def _names_by_description() -> dict[tuple[str, ...], str]:
    shortest_last = sorted(get_scorer_names(), key=len, reverse=True)
    return {_description(get_scorer(name)): name for name in shortest_last}


@dataclass(frozen=True)
class Scoring:
    """The scorers, by the names that `cv_results_` shows.

    Attributes
    ----------
    deciding : str
        The scorer that decides.
    is_multiple : bool
        Whether `scoring` listed its scorers. A lone scorer may yet return a dict of metrics.
    wanted : str or bool
        Which of those then decides: its name; False for the first; True if none was named.
    allows_other_classes : bool
        Whether the log loss is computed where the rows and the model differ in their classes.
        scikit-learn's scorer refuses that.
    """

    scorers: dict[str, Scorer]
    deciding: str
    is_multiple: bool = False
    wanted: str | bool = False
    allows_other_classes: bool = True

    @property
    def functions(self) -> dict[str, Any]:
        """Each scorer's function; None for the estimator's own `score`."""
        return {name: scorer.function for name, scorer in self.scorers.items()}

    def for_candidate(self, candidate: Candidate, name: str | None = None) -> Scorer:
        """Return one of a candidate's scorers; by default, the one that decides."""
        scorer = self.scorers[name or self.deciding]
        if scorer.function is not None:
            return scorer
        return Scorer(
            name=candidate.own_metric,
            own_score=candidate.own_score,
            likely_metric=candidate.likely_metric,
        )

    def reads_predictions(self, candidate: Candidate) -> bool:
        """Return whether none of a candidate's scorers needs more of it than its predictions."""
        return all(self.for_candidate(candidate, name).reads_predictions for name in self.scorers)

    def read(self, name: str, returned: Any) -> Scores:
        """Turn what a scorer returned into numbers, by the names that `cv_results_` shows."""
        several = isinstance(returned, dict) and not self.is_multiple
        return {k: _number(v) for k, v in (returned if several else {name: returned}).items()}

    def key(self, scores: Scores) -> str:
        """Return the name of the score that decides."""
        if self.is_multiple or list(scores) == [SINGLE]:
            return self.deciding
        if self.wanted is False and scores:
            return next(iter(scores))
        if self.wanted not in scores:
            raise _unnamed_metric(list(scores), self.wanted)
        return str(self.wanted)

    def loss(self, returned: Any) -> float:
        """Negate the score that decides, out of what the deciding scorer returned."""
        scores = self.read(self.deciding, returned)
        return 0.0 - scores[self.key(scores)]

    def public(self, estimator: Any) -> Any:
        """Return what GridSearchCV would show as `scorer_`."""
        scorers = {k: scorer or check_scoring(estimator) for k, scorer in self.functions.items()}
        return scorers if self.is_multiple else scorers[self.deciding]


def _number(score: Any) -> float:
    try:
        if not isinstance(score, str):
            return float(score.item() if hasattr(score, "item") else score)
    except (TypeError, ValueError):
        pass
    raise ScoringSetupError(f"scoring must return a number; got {score!r}.")


def _unnamed_metric(names: list[str], refit: Any) -> ScoringSetupError:
    return ScoringSetupError(
        "For multi-metric scoring, the parameter refit must be set to a scorer key or a callable "
        f"to refit by, or to False. So refit must name one of {names}; got refit={refit!r}."
    )


def resolve_scoring(scoring: Any, refit: Any) -> Scoring:
    """Read `scoring` in any of the forms that GridSearchCV takes."""
    if scoring is None or isinstance(scoring, str) or callable(scoring):
        wanted = refit if isinstance(refit, str) else bool(refit) and not callable(refit)
        return Scoring({SINGLE: _scorer(scoring)}, SINGLE, wanted=wanted)
    if isinstance(scoring, list | tuple | set) and all(isinstance(name, str) for name in scoring):
        scoring = {
            name: name for name in (sorted(scoring) if isinstance(scoring, set) else scoring)
        }
    if not isinstance(scoring, dict) or not scoring:
        raise ValueError(
            "scoring must be None, a name, a callable, a list of names or a dict of scorers; "
            f"got {scoring!r}."
        )
    deciding = next(iter(scoring)) if callable(refit) or not refit else refit
    if deciding not in scoring:
        raise _unnamed_metric(list(scoring), refit)
    scorers = {name: _scorer(scorer) for name, scorer in scoring.items()}
    return Scoring(scorers, deciding, is_multiple=True)


def check_scorable(scoring: Scoring, candidates: Sequence[Candidate]) -> None:
    """Name the candidates that are certain not to give what the deciding metric needs.

    Points of a grid are left to fail one by one, as in GridSearchCV, unless all would.
    """
    scorer = scoring.scorers[scoring.deciding]
    if scorer.function is None:
        method = "score"
        problem = "If no scoring is specified, the candidates need a 'score' method"
    elif (scorer.name or "").startswith(_NEED_PROBABILITIES):
        method = "predict_proba"
        problem = f"scoring={scorer.name!r} needs predict_proba"
    else:
        return
    unable = [candidate.name for candidate in candidates if _lacks(candidate.estimator, method)]
    if len(unable) == len(candidates) or (unable and not candidates[0].in_grid):
        raise ValueError(
            f"{problem}, which these do not have: {'; '.join(unable)}. Choose another scoring, or "
            "leave them out."
        )


def _lacks(estimator: Any, method: str) -> bool:
    while type(estimator) is Pipeline and estimator.steps:
        estimator = estimator.steps[-1][1]
    if hasattr(estimator, method):
        return False
    # A wrapper, or a class from elsewhere, may gain methods as it is fitted.
    is_known = type(estimator).__module__.startswith("sklearn.")
    return is_known and not any(map(is_estimator, estimator.get_params().values()))


def _scorer(scoring: Any) -> Scorer:
    if isinstance(scoring, str):
        return Scorer(get_scorer(scoring), scoring)
    # scikit-learn refuses a bare metric, such as `accuracy_score`, in place of a scorer.
    return Scorer(None if scoring is None else check_scoring(scoring=scoring))
