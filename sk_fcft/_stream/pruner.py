"""The decisions of a streamed search, as functions of the runs so far."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sk_fcft._bounds.batches import N_FIRST, paired_deficit
from sk_fcft._data.settings import Settings
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.deficit import cannot_tie, cannot_win
from sk_fcft._search.pruner import Standings
from sk_fcft._stream.batches import Batches
from sk_fcft._stream.runs import Run
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial

# Training stops for a candidate that cannot beat the leader on the sample by this share of ε. The
# rest of ε leaves room for the sample's error, so that few have to come back.
_SHARE_ON_SAMPLE = 0.5
# With fewer rows of a class in each batch, the differences of an F1 or an AUC are far from normal.
_LEAST_RAREST = 10
# Pooled scores are computed again when the batches have grown by this factor.
_GROWTH = 1.25
_UNDEFINED = "The score is not a number: the metric is undefined, or the model diverged."


class _Estimate(NamedTuple):
    """A loss on all the validation batches, and the bound on the error from scoring only some."""

    loss: float
    width: float


class StreamPruner:
    """Says who leads, who is pruned, and who must be scored on another validation batch."""

    def __init__(
        self,
        runs: Mapping[int, Run],
        store: TrialStore,
        batches: Batches,
        settings: Settings,
    ) -> None:
        self._runs = runs
        self._store = store
        self._n_steps = batches.n_steps
        self._n_batches = len(batches.validation)
        is_skewed = batches.n_rarest < _LEAST_RAREST and any(r.is_pooled for r in runs.values())
        self._may_estimate = settings.may_estimate and batches.is_even and not is_skewed
        # Only the best candidate's bounds matter: against any winner, each time that it is pruned.
        n_tests = max(len(runs) - 1, 1) * max(math.log2(batches.n_steps), 1)
        self._significance = settings.alpha / 2 / n_tests
        self._n_recorded = dict.fromkeys(runs, 0)

    def unfinished(self) -> list[int]:
        """List the candidates that remain and have training left."""
        return [i for i, run in self._live().items() if not (run.is_pruned or self._ended(run))]

    def leader_on_sample(self) -> int | None:
        """Return the remaining candidate with the lowest level, once any has been scored."""
        levels = {
            i: run.level for i, run in self._live().items() if run.points and not run.is_pruned
        }
        return min(levels, key=levels.__getitem__, default=None)

    def best_loss(self) -> float:
        """Return the leader's loss on the sample."""
        leader = self.leader_on_sample()
        return math.nan if leader is None else self._runs[leader].loss

    def prune(self, epsilon: float) -> None:
        """Stop training those whose optimistic bound is little better than the leader's loss."""
        if (leader := self.leader_on_sample()) is None:
            return
        for index in self.unfinished():
            run = self._runs[index]
            if index != leader and run.n_steps >= run.least_steps:
                deficit = run.loss - self._runs[leader].level
                run.is_pruned = bool(cannot_win(deficit, run.below, _SHARE_ON_SAMPLE * epsilon))

    def to_validate(self, epsilon: float) -> list[int]:
        """List those to score on one same batch. None is left once no score could help.

        Pruned candidates that the scores do not rule out are then brought back.
        """
        self._fail_undefined()
        live = self._live()
        winner = self._winner()
        back: list[int] = []
        least = self._n_batches
        if self._may_estimate and (winner is not None or not self._weights().size):
            least = min(N_FIRST, least)
        wanted = [index for index, run in live.items() if len(run.validated) < least]
        if not any(map(self._ended, live.values())):  # The leader has failed.
            wanted = []
            back = list(live)
        elif not wanted and winner is not None:
            estimates = self._validated(winner, epsilon)
            rivals = []
            for index, (loss, width) in estimates.items():
                deficit = loss - estimates[winner].loss
                run = live[index]
                if not cannot_win(deficit, run.below + width, epsilon):
                    rivals.append(index)
                # If it may win even at the far end of the sampling error, it takes training.
                if run.is_pruned and not cannot_win(deficit, run.below - width, epsilon):
                    back.append(index)
            rivals = [index for index in rivals if len(live[index].validated) < self._n_batches]
            wanted = [winner, *rivals] if rivals and not back else []
        for index in back:
            live[index].is_pruned = False
            live[index].least_steps = 2 * live[index].n_steps
        place = min((len(live[index].validated) for index in wanted), default=0)
        return [index for index in wanted if len(live[index].validated) == place]

    def next_pooling(self, count: int) -> int:
        """Return the number of batches at which to pool the predictions again, after `count`.

        Pooling takes time in proportion to the rows so far, so it is done less and less often.
        """
        has_variance = np.count_nonzero(self._weights()[:count]) >= N_FIRST
        return min(math.ceil(_GROWTH * count) if has_variance else count + 1, self._n_batches)

    def standings(self, epsilon: float) -> Standings:
        """Put each candidate's present trial into the store, and give the standings."""
        store = self._store
        winner = self._winner()
        is_validated = winner is not None and all(run.validated for run in self._live().values())
        leader = winner if is_validated else self.leader_on_sample()
        estimates = self._validated(winner, epsilon) if winner is not None else {}
        for index, run in self._runs.items():
            own = estimates[index] if is_validated and index in estimates else None
            if run.n_steps:
                store.accept(self._trial(index, run, own))
        ran = store.ran[:, 0]
        final = store.final[:, 0].copy()
        loss = store.loss[:, 0].copy()
        below, above = (np.where(ran, side[:, 0], np.inf) for side in (store.below, store.above))
        with np.errstate(invalid="ignore"):
            deficit = loss - (np.inf if leader is None else loss[leader])
            worse = cannot_tie(deficit, below, epsilon) & (deficit > 0)
        is_pruned = np.array([self._runs[store.original(i)].is_pruned for i in range(len(loss))])
        is_over = is_validated and not self.unfinished()
        remaining = ~(store.erred | is_pruned | (worse & final & is_over))
        return Standings(
            epsilon=epsilon,
            leader=leader,
            loss=loss,
            below=below,
            above=above,
            training_below=below,
            training_above=above,
            n_splits=ran.astype(int),
            partial=~ran,
            final=final,
            failed=store.erred.copy(),
            is_estimate=~(final | np.isnan(loss)),
            unsettled=~final,
            worse=worse,
            remaining=remaining,
        )

    def notes(self) -> list[str]:
        """Say which validation batches the scores are of, unless that is all of them."""
        weights = self._weights()
        n_scored = int(np.count_nonzero(weights))
        if n_scored and all(run.is_pooled for run in self._runs.values()):
            n_scored = len(weights)
        if n_scored in (0, self._n_batches):
            return []
        cause = "The comparison needed no more"
        if n_scored < len(weights):
            cause = f"{len(weights) - n_scored} had no rows, or no defined score"
        return [
            f"The scores are of {n_scored} of the {self._n_batches} validation batches. {cause}."
        ]

    def _live(self) -> dict[int, Run]:
        return {index: run for index, run in self._runs.items() if run.failure is None}

    def _ended(self, run: Run) -> bool:
        return run.n_steps == self._n_steps

    def _weights(self) -> Floats:
        """Weigh the batches scored so far. One on which no candidate has a score has no weight."""
        weights = np.zeros(max(len(run.losses) for run in self._runs.values()))
        for run in self._runs.values():
            for place in np.flatnonzero(~np.isnan(run.losses) & (weights[: len(run.losses)] == 0)):
                weights[place] = run.validated[place].weight
        return weights

    def _fail_undefined(self) -> None:
        has_weight = self._weights() > 0
        for run in self._live().values():
            undefined = np.isnan(run.losses)
            never = len(undefined) == self._n_batches and undefined.all() and self._ended(run)
            if never or (self._ended(run) and (undefined & has_weight[: len(undefined)]).any()):
                run.failure = _UNDEFINED

    def _winner(self) -> int | None:
        """Return the best of the fully trained candidates that have been scored on most batches."""
        weights = self._weights()
        ranks = {}
        for index, run in self._live().items():
            if self._ended(run) and weights[: len(run.losses)].any():
                ranks[index] = len(run.losses), -_mean(run.losses, weights)
        return max(ranks, key=ranks.__getitem__, default=None)

    def _validated(self, leader: int, epsilon: float) -> dict[int, _Estimate]:
        """Estimate each loss as the leader's, plus its deficit on the batches that both had."""
        weights = self._weights()
        theirs = self._runs[leader].losses
        loss = _mean(theirs, weights)
        estimates = {leader: _Estimate(loss, 0.0)}
        for index, run in self._live().items():
            own = run.losses[: len(theirs)]
            deficit, width = paired_deficit(
                own - theirs[: len(own)],
                weights[: len(own)],
                self._n_batches,
                epsilon=epsilon,
                significance=self._significance,
            )
            estimates.setdefault(index, _Estimate(loss + deficit, width))
        return estimates

    def _trial(self, index: int, run: Run, validated: _Estimate | None) -> Trial:
        loss, width = validated or _Estimate(run.loss, 0.0)
        n_scored = run.work.n_scored - self._n_recorded[index]
        self._n_recorded[index] += n_scored
        is_whole = self._ended(run) and len(run.validated) == self._n_batches
        return Trial(
            index,
            split=0,
            loss=math.nan if run.failure else loss,
            below=run.below + width,
            above=run.above + width,
            final=self._ended(run) or run.failure is not None,
            basis="proved" if is_whole else "estimated",
            scores={"test": run.scores()} if validated else None,
            complaints=tuple(dict.fromkeys(run.work.complaints + run.pooled.complaints)),
            failure=run.failure,
            n_train_samples=run.work.n_rows,
            n_validation_samples=n_scored,
            fit_seconds=run.work.fit_seconds,
            score_seconds=run.work.score_seconds,
        )


def _mean(losses: Floats, weights: Floats) -> float:
    weights = weights[: len(losses)]
    return float(np.average(losses[weights > 0], weights=weights[weights > 0]))
