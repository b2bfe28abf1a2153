"""All that is known of one streamed candidate."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.forecast import Curve
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.metrics import has_no_ceiling, limits
from sk_fcft._scoring.scorers import Scores, Scoring
from sk_fcft._scoring.targets import reads_classes
from sk_fcft._stream.estimators import is_linear
from sk_fcft._stream.jobs import Result
from sk_fcft._stream.pooling import is_pooled


@dataclass
class Run:
    """One candidate's training and validation so far.

    Attributes
    ----------
    is_learning : bool or None
        True if its curve cannot begin on a plateau, as `Curve.can_forecast` takes it.
    may_forecast : bool
        Whether its score allows a forecast at all.
    is_pooled : bool
        Whether the score that decides is pooled over the batches.
    n_steps, least_steps : int
        The batches that it has been trained on, and that it must have before it is pruned again.
    below, above : float
        How far below and above `loss` it may end.
    validated, losses
        The results of its present model on the first validation batches, and the loss on each,
        which is NaN where it is not defined. Their weighted mean is the loss of all those rows.
    pooled : Result
        The pooled scores of those batches.
    work : Result
        The rows and the seconds of all its results.
    """

    curve: Curve
    is_learning: bool | None
    may_forecast: bool
    is_pooled: bool
    n_steps: int = 0
    below: float = math.inf
    above: float = math.inf
    is_pruned: bool = False
    least_steps: int = 0
    failure: str | None = None
    validated: list[Result] = field(default_factory=list)
    losses: Floats = field(default_factory=lambda: np.zeros(0))
    pooled: Result = field(default_factory=Result)
    work: Result = field(default_factory=Result)
    _standard_error: float = math.nan

    @classmethod
    def start(cls, candidate: Candidate, scoring: Scoring, chance: float) -> "Run":
        """Begin a run. `chance` is the loss of a constant prediction."""
        scorer = scoring.for_candidate(candidate)
        name, perfect = scorer.likely_name, limits(scorer.name)[0]
        chance = chance if math.isfinite(perfect) else math.nan
        curve = Curve(chance, perfect, is_convex=is_linear(candidate.last))
        is_learning = _has_no_plateau(candidate.last, name) or None
        return cls(curve, is_learning, not has_no_ceiling(name), is_pooled(scorer))

    @property
    def loss(self) -> float:
        """Its last loss on the sample; NaN if it has none yet."""
        return self.curve.losses[-1] if self.curve.losses else math.nan

    def add_training(self, result: Result) -> None:
        """Take in one more batch of training."""
        self._count(result)
        self.n_steps, self.validated, self.losses = self.n_steps + 1, [], np.zeros(0)
        self.pooled = Result()
        for call, loss, error in result.points:
            self.curve.add(call, loss)
            self._standard_error = error

    def add_validation(self, results: list[Result], pooled: Result, scoring: Scoring) -> None:
        """Take in the next validation batches, and the pooled scores of all those so far."""
        for result in (*results, replace(pooled, complaints=[])):
            self._count(result)
        losses = np.array([_loss(result, scoring) for result in results])
        if self.is_pooled:
            losses = self._pseudo_values(_loss(pooled, scoring), results)
        self.validated, self.pooled = self.validated + results, pooled
        self.losses = np.append(self.losses, losses)

    def forecast(self, n_calls: int, limit: int, n_rows: int, significance: float) -> None:
        """Bound where its loss will be after `limit` calls, now that it has had `n_calls`."""
        curve, error = self.curve, self._standard_error
        self.below, self.above = math.inf, math.inf
        if n_calls == limit:
            self.below = self.above = 0.0
        elif self.may_forecast and significance and curve.epochs[-1:] == [n_calls]:
            error = curve.room / math.sqrt(n_rows) if math.isnan(error) else error
            if curve.can_forecast(limit, error, self.is_learning):
                self.below, self.above = curve.forecast(limit, n_rows, error, significance)

    def scores(self) -> Scores:
        """Give each score on the validation batches so far: pooled, or else a weighted mean."""
        scored, means = [result for result in self.validated if result.weight > 0], {}
        weights = np.array([result.weight for result in scored])
        for name in dict.fromkeys(name for result in scored for name in result.scores):
            values = np.array([result.scores.get(name, math.nan) for result in scored])
            known = ~np.isnan(values)
            total = weights[known].sum()
            means[name] = float(values[known] @ weights[known] / total) if total else math.nan
        return means | self.pooled.scores

    def _pseudo_values(self, loss: float, results: list[Result]) -> Floats:
        """Give the new batches the loss that makes the weighted mean of all the pooled `loss`.

        For a metric that is a mean, that would be their own loss.
        """
        weights = np.array([result.weight for result in results])
        earlier = np.array([result.weight for result in self.validated])
        shortfall = np.nansum(earlier * (loss - self.losses))
        return np.where(weights > 0, loss + shortfall / (weights.sum() or 1), math.nan)

    def _count(self, result: Result) -> None:
        for name in ("n_rows", "n_scored", "fit_seconds", "score_seconds", "complaints"):
            setattr(self.work, name, getattr(self.work, name) + getattr(result, name))
        self.failure = self.failure or result.failure


def _loss(result: Result, scoring: Scoring) -> float:
    score = result.scores.get(scoring.key(result.scores), math.nan) if result.scores else math.nan
    return -score if math.isfinite(score) else math.nan


def _has_no_plateau(estimator: Any, metric: str | None) -> bool:
    """A convex model with small steps can predict one class for long, but its margins move."""
    if not is_linear(estimator):
        return type(estimator).__module__ == "sklearn.naive_bayes" and not reads_classes(metric)
    starts_fast = getattr(estimator, "learning_rate", None) == "optimal"
    return metric is not None and (starts_fast or not reads_classes(metric))
