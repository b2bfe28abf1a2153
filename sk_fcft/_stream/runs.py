"""All that is known of one streamed candidate."""

import math
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from sk_fcft._bounds.curves import ANY_PACE, CONVEX_PACE, Curve, Evidence
from sk_fcft._bounds.new_data import Gap
from sk_fcft._bounds.screened import Model, is_screened
from sk_fcft._data.candidates import Candidate
from sk_fcft._procedure.arrays import Floats
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.scorers import Scores, Scoring
from sk_fcft._scoring.targets import reads_classes
from sk_fcft._stream.estimators import is_linear, is_network, kind_of
from sk_fcft._stream.jobs import Result
from sk_fcft._stream.pooling import is_pooled


@dataclass
class Run:
    """One candidate's training and validation so far.

    Attributes
    ----------
    is_learning : bool
        Whether its curve cannot begin on a plateau.
    model : str or None
        The kind of model whose bound applies to it. Without one, it is trained to its end.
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
        The rows and the seconds of all its results, and the latest `terms` and `step`.
    """

    curve: Curve
    is_learning: bool
    model: Model | None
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
    def start(cls, candidate: Candidate, scoring: Scoring, chance: float, solver: str) -> "Run":
        """Begin a run. `chance` is the loss of a constant prediction."""
        scorer = scoring.for_candidate(candidate)
        model = kind_of(candidate.last)
        name = scorer.likely_name
        if model is None and solver == "partial_fit" and not is_network(candidate.last):
            model = "streamed linear model"  # The user vouches for it.
        return cls(
            Curve(chance, limits(name)[0], least_pace(candidate.last, name)),
            is_learning=has_no_plateau(candidate.last, name),
            model=model if is_screened(model, name) else None,
            is_pooled=is_pooled(scorer),
        )

    @property
    def loss(self) -> float:
        """Its last loss on the sample; NaN if it has none yet."""
        return self.curve.losses[-1] if self.curve.losses else math.nan

    def add_training(self, result: Result) -> None:
        """Take in one more batch of training."""
        self._count(result)
        self.n_steps = self.n_steps + 1
        self.validated = []
        self.losses = np.zeros(0)
        self.pooled = Result()
        for call, loss, error in result.points:
            self.curve.add(call, loss)
            self._standard_error = error
        if result.terms:
            self.work.terms = result.terms
            self.work.step = result.step

    def add_validation(self, results: list[Result], pooled: Result, scoring: Scoring) -> None:
        """Take in the next validation batches, and the pooled scores of all those so far."""
        for result in (*results, replace(pooled, complaints=[])):
            self._count(result)
        losses = np.array([_loss(result, scoring) for result in results])
        if self.is_pooled:
            losses = self._pseudo_values(_loss(pooled, scoring), results)
        self.validated = self.validated + results
        self.pooled = pooled
        self.losses = np.append(self.losses, losses)

    def forecast(self, n_calls: int, limit: int, significance: float) -> None:
        """Bound where its loss will be after `limit` calls, now that it has had `n_calls`."""
        # A scorer that only looks like a screened one gives no standard error.
        is_read = self.curve.epochs[-1:] == [n_calls] and not math.isnan(self._standard_error)
        self.below = math.inf
        self.above = math.inf
        if n_calls == limit:
            self.below = self.above = 0.0
        elif self.model is not None and significance and is_read:
            evidence = Evidence(self._standard_error, is_learning=self.is_learning or None)
            self.below, self.above = self.curve.forecast(limit, evidence, significance)

    def scores(self) -> Scores:
        """Give each score on the validation batches so far: pooled, or else a weighted mean."""
        scored = [result for result in self.validated if result.weight > 0]
        means = {}
        weights = np.array([result.weight for result in scored])
        for name in dict.fromkeys(name for result in scored for name in result.scores):
            values = np.array([result.scores.get(name, math.nan) for result in scored])
            known = ~np.isnan(values)
            total = weights[known].sum()
            means[name] = float(values[known] @ weights[known] / total) if total else math.nan
        return means | self.pooled.scores

    def gap_to(self, rival: "Run") -> Gap | None:
        """Give how far this run could trail another on the batches that both were scored on."""
        count = min(len(self.losses), len(rival.losses))
        differences = self.losses[:count] - rival.losses[:count]
        is_scored = np.isfinite(differences)
        if not is_scored.any():
            return None
        results = list(compress(self.validated, is_scored))
        differences = differences[is_scored]
        weights = np.array([r.weight for r in results])
        mean = float(np.average(differences, weights=weights))
        deficit = mean + self.above + rival.below
        if len(self.work.terms) == len(rival.work.terms) > 1:
            n_rows = sum(result.n_scored for result in results)
            df = len(self.work.terms) - 1
            terms = np.subtract(self.work.terms, rival.work.terms)
            variance = terms @ terms * (df + 1) / df / n_rows
            return Gap(
                deficit,
                standard_error=math.sqrt(variance),
                degrees_of_freedom=df,
                skew=max(self.work.step, rival.work.step) / n_rows,
            )
        if (df := len(results) - 1) == 0:
            return None
        terms = (differences - mean) * weights / weights.sum()
        return Gap(deficit, math.sqrt(terms @ terms * (df + 1) / df), df)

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


def least_pace(estimator: Any, metric: str | None) -> float:
    """Give the `least_pace` of a streamed model's curve."""
    reads_order = reads_classes(metric) or metric in ("roc_auc", "average_precision")
    return CONVEX_PACE if is_linear(estimator) and reads_order else ANY_PACE


def has_no_plateau(estimator: Any, metric: str | None) -> bool:
    """A convex model with small steps can predict one class for long, but its margins move."""
    if not is_linear(estimator):
        return type(estimator).__module__ == "sklearn.naive_bayes" and not reads_classes(metric)
    starts_fast = getattr(estimator, "learning_rate", None) == "optimal"
    return metric is not None and (starts_fast or not reads_classes(metric))
