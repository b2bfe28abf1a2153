"""Read the numbers that the bound on splits needs off the store."""

import math
from collections.abc import Iterable, Sequence

from sk_fcft._bounds.splits import Leader, Noise, half_widths
from sk_fcft._procedure.arrays import Indices
from sk_fcft._scoring.terms import paired
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial


class SplitNoise:
    """The noise of each trial against the leader's. That takes a pass over the rows, so it is kept.

    `row_groups` has, for each split, the group of each validation row.
    """

    def __init__(self, plan: Plan, row_groups: Sequence[Indices]) -> None:
        self._plan = plan
        self._row_groups = row_groups
        self._known: dict[tuple[int, int, bool], tuple[Trial, Trial | None, Noise | None]] = {}

    def half_widths(self, store: TrialStore, rivals: Sequence[int], leader: int) -> list[float]:
        """Bound the rivals' deficits against a leader that has run every split."""
        if not rivals:
            return []
        leaders = [store.latest[leader][split] for split in range(len(self._row_groups))]
        noise = {
            index: [
                self._noise_of(trials_by_split[split], leaders[split])
                for split in sorted(trials_by_split)
            ]
            for index, trials_by_split in enumerate(store.latest)
            if index != leader and not store.failed[index]
        }
        return half_widths(
            store.loss - store.loss[leader],
            noise,
            Leader(store.loss[leader], [self._noise_of(trial, None) for trial in leaders]),
            threshold_gains={index: _threshold_gain(store, index) for index in rivals},
            alpha=self._plan.split_alpha,
            alike=self._plan.alike,
            uneven={index for index in noise if _is_uneven(store.latest[index].values())},
        )

    def _noise_of(self, trial: Trial, leader: Trial | None) -> Noise | None:
        """Return the noise of a trial's loss, or with `leader`, of the difference of theirs."""
        key = trial.candidate, trial.split, leader is None
        known = self._known.get(key)
        if known is None or known[0] is not trial or known[1] is not leader:
            terms = trial.terms if leader is None else paired(trial.terms, leader.terms)
            known = trial, leader, Noise.of(terms, self._row_groups[trial.split])
            self._known[key] = known
        return known[2]


def _is_uneven(trials: Iterable[Trial]) -> bool:
    return len({None if trial.final else trial.n_iter for trial in trials}) > 1


def _threshold_gain(store: TrialStore, index: int) -> float:
    trials = store.latest[index].values()
    return math.fsum(trial.terms.threshold_gain for trial in trials if trial.terms) / len(trials)
