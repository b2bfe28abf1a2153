"""Bound a trial's learning curve by that of the best finished fit of its kind."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from sk_fcft._bounds.learning_curve import Lowest, Reference, lowest_final_loss
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial


@dataclass(frozen=True)
class References:
    """The finished fits that bound the others, as the store had them at one moment.

    A worker's bound only stops its fit. The store gets the bound that the search gives a trial on
    accepting it, which depends neither on when it was run, nor on which search stored it.

    Attributes
    ----------
    curves : mapping
        For each kind and split, the curve of the best finished fit, or the `n_best`-th. That is
        from the first split, and moved by how much higher the best candidate's loss is on this one,
        so that finished fits need not be watched on every split.
    """

    curves: Mapping[tuple[str, int], Reference] = field(default_factory=dict)
    significance: float = 0.0

    @classmethod
    def of(cls, store: TrialStore, plan: Plan, splits: Iterable[int]) -> Self:
        """Find those of some splits among the accepted trials."""
        first = plan.order[0]
        shifts = {first: 0.0}
        if store.finished_by_kind and (complete := store.ranked(plan.order)):
            losses = store.loss[complete[0]]
            shifts = {split: float(losses[split] - losses[first]) for split in set(splits)}
        curves = {}
        for kind, finished in store.finished_by_kind.items():
            trial = finished[: plan.n_best][-1]
            assert trial.outlook is not None
            for split, shift in shifts.items():
                points = [point._replace(loss=point.loss + shift) for point in trial.points]
                curves[kind, split] = Reference(points, trial.outlook.limit)
        return cls(curves, plan.training_alpha)

    def bound(self, trial: Trial) -> Trial:
        """Return an unfinished trial with how far below its loss it may end, and others as is."""
        if trial.final or trial.outlook is None:
            return trial
        lowest = Lowest()
        reference = self.curves.get((trial.outlook.kind, trial.split))
        if reference is not None and self.significance > 0:
            lowest = lowest_final_loss(trial.points, trial.outlook, reference, self.significance)
        below, own_below = (max(trial.loss - max(loss, trial.limits[0]), 0.0) for loss in lowest)
        return replace(
            trial, below=below, allowance=below - own_below if below > own_below else 0.0
        )
