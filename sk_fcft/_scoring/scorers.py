"""Resolve `scoring` and `refit` into scorers, one of which decides."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import check_scoring, get_scorer
from sklearn.pipeline import Pipeline

from sk_fcft._data.candidates import Candidate

_NEED_PROBABILITIES = ("neg_log_loss", "neg_brier_score", "d2_log_loss", "d2_brier", "roc_auc_ov")


@dataclass(frozen=True)
class Scorer:
    """One metric.

    Attributes
    ----------
    function : callable or None
        Called as ``function(estimator, X, y)``. None stands for the estimator's own `score`.
    builtin : str or None
        scikit-learn's name for it, if it was asked for by name.
    key : str or None
        The entry to read, if `function` returns a dict.
    """

    function: Any = None
    builtin: str | None = None
    key: str | None = None

    def name_for(self, estimator: Any) -> str | None:
        """Give scikit-learn's name for what this computes for `estimator`, if that is known."""
        if self.function is not None:
            return self.builtin
        usual = {ClassifierMixin.score: "accuracy", RegressorMixin.score: "r2"}
        return usual.get(getattr(type(estimator), "score", None))

    def __call__(self, estimator: Any, X: Any, y: Any, params: dict[str, Any]) -> Any:
        """Score an estimator; unweighted, with a warning, if the metric takes no weights."""
        data = (X,) if y is None else (X, y)
        try:
            if self.function is None:
                return estimator.score(*data, **params)
            return self.function(estimator, *data, **params)
        except TypeError as error:
            if "sample_weight" not in params or "sample_weight" not in str(error):
                raise
        warnings.warn(
            "The scorer does not accept sample_weight, so validation is unweighted.", stacklevel=1
        )
        return self(estimator, X, y, {k: v for k, v in params.items() if k != "sample_weight"})


@dataclass(frozen=True)
class Scoring:
    """The metrics by the names that `cv_results_` shows, and the name of the one that decides."""

    scorers: dict[str, Scorer]
    deciding: str
    is_multiple: bool

    def public(self, estimator: Any) -> Any:
        """Give what GridSearchCV would show as `scorer_`."""
        scorers = {k: each.function or check_scoring(estimator) for k, each in self.scorers.items()}
        deciding = self.scorers[self.deciding]
        return scorers if self.is_multiple and deciding.key is None else scorers[self.deciding]


def resolve_scoring(scoring: Any, refit: Any) -> Scoring:
    """Read `scoring` in any of the forms that GridSearchCV takes."""
    if callable(scoring) and isinstance(refit, str):
        return Scoring({refit: Scorer(_checked(scoring), key=refit)}, refit, True)
    if scoring is None or isinstance(scoring, str) or callable(scoring):
        return Scoring({"score": _scorer(scoring)}, "score", False)
    if isinstance(scoring, list | tuple | set) and all(isinstance(name, str) for name in scoring):
        scoring = {
            name: name for name in (sorted(scoring) if isinstance(scoring, set) else scoring)
        }
    if not isinstance(scoring, dict) or not scoring:
        raise ValueError(
            "scoring must be None, a name, a callable, a list of names or a dict of scorers; "
            f"got {scoring!r}."
        )
    deciding = next(iter(scoring)) if callable(refit) or refit is False else refit
    if deciding not in scoring:
        raise ValueError(
            f"With several metrics, refit must name the one that decides, one of {list(scoring)}; "
            f"got refit={refit!r}."
        )
    return Scoring({name: _scorer(each) for name, each in scoring.items()}, deciding, True)


def check_scorable(scoring: Scoring, candidates: Sequence[Candidate]) -> None:
    """Name the candidates that cannot give what a metric needs."""
    for scorer in scoring.scorers.values():
        if scorer.function is None:
            method = "score"
        elif (scorer.builtin or "").startswith(_NEED_PROBABILITIES):
            method = "predict_proba"
        else:
            continue
        if unable := [each.name for each in candidates if not _has(each.estimator, method)]:
            raise ValueError(
                f"scoring={scorer.builtin!r} needs {method}, which these candidates do not have: "
                f"{'; '.join(unable)}. Choose another scoring, or leave them out."
            )


def _has(estimator: Any, method: str) -> bool:
    return hasattr(estimator[-1] if isinstance(estimator, Pipeline) else estimator, method)


def _scorer(scoring: Any) -> Scorer:
    if isinstance(scoring, str):
        return Scorer(get_scorer(scoring), scoring)
    return Scorer(None if scoring is None else _checked(scoring))


def _checked(scoring: Any) -> Any:
    """Have scikit-learn refuse a bare metric, such as `accuracy_score`, in place of a scorer."""
    return check_scoring(scoring=scoring)
