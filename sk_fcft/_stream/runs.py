"""All that is known of one streamed candidate."""

import math
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from sk_fcft._bounds.batches import N_FIRST
from sk_fcft._bounds.learning_curve import Reference, is_scoring_step, lowest_final_loss
from sk_fcft._bounds.new_data import Gap
from sk_fcft._data.candidates import Candidate
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.learning import Outlook, Point
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.scorers import Scores, Scoring
from sk_fcft._stream.estimators import is_network, is_screened
from sk_fcft._stream.jobs import Result
from sk_fcft._stream.pooling import is_pooled


@dataclass
class Run:
    """One candidate's training and validation so far.

    Attributes
    ----------
    has_bound : bool
        Whether its learning curve may bound it. If not, it is trained to its end.
    has_no_plateau : bool
        As in `Outlook`. With small steps, even a linear model can predict one class for long.
    perfect : float
        The lowest that its loss can be.
    points : list of Point
        Its losses on the sample, by the number of calls of `partial_fit`.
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

    has_bound: bool
    perfect: float
    is_pooled: bool
    has_no_plateau: bool = False
    points: list[Point] = field(default_factory=list)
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

    @classmethod
    def start(cls, candidate: Candidate, scoring: Scoring, solver: str) -> "Run":
        """Begin a run."""
        scorer = scoring.for_candidate(candidate)
        is_vouched_for = solver == "partial_fit" and not is_network(candidate.last)
        return cls(
            has_bound=scorer.reads_predictions and (is_screened(candidate.last) or is_vouched_for),
            perfect=limits(scorer.name)[0],
            is_pooled=is_pooled(scorer),
            has_no_plateau=getattr(candidate.last, "learning_rate", None) == "optimal",
        )

    @property
    def loss(self) -> float:
        """Its last loss on the sample; NaN if it has none yet."""
        return self.points[-1].loss if self.points else math.nan

    @property
    def level(self) -> float:
        """The mean of its last few losses on the sample, since a single one may be lucky."""
        return float(np.mean([point.loss for point in self.points[-N_FIRST:]]))

    def add_training(self, result: Result) -> None:
        """Take in one more batch of training."""
        self._count(result)
        self.n_steps = self.n_steps + 1
        self.validated = []
        self.losses = np.zeros(0)
        self.pooled = Result()
        self.points += [Point(call, loss=loss) for call, loss, _ in result.points]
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

    def forecast(self, leader: "Run | None", n_calls: int, limit: int, significance: float) -> None:
        """Bound where its loss will be after `limit` calls, now that it has had `n_calls`.

        The candidates train side by side, so none has finished. The leader's curve so far takes the
        place of a finished one, with as many steps as it has had.
        """
        self.below = self.above = 0.0 if n_calls == limit else math.inf
        is_scored = bool(self.points) and self.points[-1].n_iter == n_calls
        if self.has_bound and is_scored and leader and significance and n_calls < limit:
            reference = Reference(leader.checkpoints(), leader.points[-1].n_iter)
            outlook = Outlook(limit, has_no_plateau=self.has_no_plateau)
            lowest = lowest_final_loss(self.checkpoints(), outlook, reference, significance)
            self.below = max(self.loss - max(lowest.loss, self.perfect), 0.0)

    def checkpoints(self) -> list[Point]:
        """List the points that the bound reads."""
        *earlier, last = self.points
        return [*(point for point in earlier if is_scoring_step(point.n_iter)), last]

    def scores(self) -> Scores:
        """Return each score on the validation batches so far: pooled, or else a weighted mean."""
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
        """Return how far this run could trail another on the batches that both were scored on."""
        count = min(len(self.losses), len(rival.losses))
        differences = self.losses[:count] - rival.losses[:count]
        is_scored = np.isfinite(differences)
        if not is_scored.any():
            return None
        results = list(compress(self.validated, is_scored))
        differences = differences[is_scored]
        weights = np.array([r.weight for r in results])
        mean = float(np.average(differences, weights=weights))
        deficit = mean + self.above + (0.0 if rival.is_pruned else rival.below)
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
        """Return the new batches the loss that makes the weighted mean of all the pooled `loss`.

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
