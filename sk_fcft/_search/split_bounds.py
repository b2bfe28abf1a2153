"""Bound each rival's deficit on the splits that it has not run."""

import math
from collections.abc import Sequence

import numpy as np

from sk_fcft._bounds.splits import Leader, Noise, half_width, may_all_be_unlucky
from sk_fcft._procedure.arrays import Indices
from sk_fcft._procedure.schedule import looks
from sk_fcft._scoring.terms import paired
from sk_fcft._search.plan import Plan
from sk_fcft._search.store import TrialStore
from sk_fcft._search.trial import Trial

# Up to this many possible leaders each get a whole share of α.
_FEW_RIVALS = 3


class SplitBounds:
    """Measures rivals against a leader that has run every split.

    Only a wrong pruning of the best candidate can spoil the result. That takes one bound to fail:
    against one of K - 1 leaders, at one of the looks. α is shared out over those. Where the
    splits are alike, the K - 1 bounds from rows tend to fail together, and count as √(K - 1).
    """

    def __init__(self, plan: Plan, row_groups: Sequence[Indices]) -> None:
        self._plan, self._row_groups, self._looks = plan, row_groups, looks(len(plan.order))[:-1]
        self._noise: dict[tuple[int, int, bool], tuple[Trial, Trial | None, Noise | None]] = {}

    def half_widths(self, store: TrialStore, rivals: Sequence[int], leader: int) -> list[float]:
        """Give how far each rival's mean deficit over all the splits can be from what was seen."""
        if not rivals:
            return []
        leaders = [store.latest[leader][split] for split in range(len(self._row_groups))]
        summary = Leader(store.loss[leader], [self._noise_of(each, None) for each in leaders])
        noise = {
            index: [self._noise_of(own[split], leaders[split]) for split in sorted(own)]
            for index, own in enumerate(store.latest)
            if index != leader and not store.failed[index]
        }
        dispersion = _dispersion(store, leader, noise)
        return [
            self._threshold_allowance(list(store.latest[index].values()))
            + half_width(
                store.loss[index] - summary.losses,
                noise[index],
                summary,
                alike=self._plan.alike,
                dispersion=dispersion,
                significance=self._significance(len(noise[index]), len(store.latest) - 1),
            )
            for index in rivals
        ]

    def _significance(self, n_run: int, n_rivals: int) -> tuple[float, float]:
        # Most rivals go at the first look, which gets the largest share. Splits alone show
        # nothing at the first, and little at the second, so for them the shares are equal.
        look, n_looks = sum(count < n_run for count in self._looks) + 1, len(self._looks)
        by_splits = by_rows = self._plan.split_alpha / max(n_rivals, 1)
        if self._plan.alike and n_rivals > _FEW_RIVALS:
            by_rows = self._plan.split_alpha / max(_FEW_RIVALS, math.sqrt(n_rivals))
        by_rows *= (n_looks + 1) / (n_looks * look * (look + 1))
        return by_rows, by_splits / max(n_looks - 1, 1)

    def _threshold_allowance(self, trials: Sequence[Trial]) -> float:
        """Allow for later fits that draw their decision threshold better than those seen."""
        n_run, n_splits = len(trials), len(self._row_groups)
        gain = math.fsum(each.terms.threshold_gain for each in trials if each.terms) / n_run
        is_open = gain > 0 and may_all_be_unlucky(n_run, n_splits, self._plan.split_alpha)
        return gain * (1 - n_run / n_splits) if is_open else 0.0

    def _noise_of(self, trial: Trial, leader: Trial | None) -> Noise | None:
        """Give the noise of a loss, or with `leader` of its difference, computed once."""
        key = trial.candidate, trial.split, leader is None
        known = self._noise.get(key)
        if known is None or known[0] is not trial or known[1] is not leader:
            terms = trial.terms if leader is None else paired(trial.terms, leader.terms)
            known = self._noise[key] = trial, leader, Noise.of(terms, self._row_groups[trial.split])
        return known[2]


def _dispersion(store: TrialStore, leader: int, noise: dict[int, list[Noise | None]]) -> float:
    """Give how many times more the rivals' deficits scatter than their rows explain."""
    squares = df = 0.0
    for index, own in noise.items():
        if len(own) >= 2:
            expected = sum(n.variance + n.step**2 if n else math.nan for n in own) / len(own)
            if 0 < expected < math.inf:
                scatter = np.var((store.loss[index] - store.loss[leader])[store.ran[index]])
                squares, df = squares + scatter * len(own) / expected, df + len(own) - 1
    return max(squares / max(df, 1), 1.0)
