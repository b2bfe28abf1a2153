"""Bound a trial's learning curve by that of the best finished fit of its kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sk_fcft._bounds.learning_curve import Lowest, Reference, lowest_final_loss
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial


@dataclass(frozen=True)
class References:
    """The finished fits that bound the others, as the store had them at one moment.

    A trial is bounded when the search accepts it, and not by the worker that made it. So its
    interval depends neither on when it was run, nor on which search stored it.

    Attributes
    ----------
    curves : mapping
        For each kind, the curve of its best finished fit on the first split, or the `n_best`-th.
    shifts : mapping
        For each split, how much higher the best candidate's loss is there than on the first. The
        curves are moved by that much, so that finished fits need not be watched on every split.
    """

    curves: Mapping[str, Reference] = field(default_factory=dict)
    shifts: Mapping[int, float] = field(default_factory=dict)
    significance: float = 0.0

    @classmethod
    def of(cls, store: TrialStore, plan: Plan) -> Self:
        """Find them among the accepted trials."""
        curves = {}
        for kind, finished in store.finished_by_kind.items():
            trial = finished[: plan.n_best][-1]
            assert trial.outlook is not None
            curves[kind] = Reference(trial.points, trial.outlook.limit)
        first = plan.order[0]
        shifts = {first: 0.0}
        complete = store.ranked(plan.order) if curves and len(plan.order) > 1 else []
        if complete:
            losses = store.loss[complete[0]]
            shifts = dict(enumerate(np.subtract(losses, losses[first]).tolist()))
        return cls(curves, shifts, plan.training_alpha)

    def bound(self, trial: Trial) -> Trial:
        """Return an unfinished trial with how far below its loss it may end, and others as is."""
        if trial.final or trial.outlook is None:
            return trial
        lowest = Lowest()
        reference = self.curves.get(trial.outlook.kind)
        if reference is not None and trial.split in self.shifts and self.significance > 0:
            shift = self.shifts[trial.split]
            points = [point._replace(loss=point.loss + shift) for point in reference.points]
            reference = reference._replace(points=points)
            lowest = lowest_final_loss(trial.points, trial.outlook, reference, self.significance)
        below, own_below = (max(trial.loss - max(loss, trial.limits[0]), 0.0) for loss in lowest)
        return replace(
            trial, below=below, allowance=below - own_below if below > own_below else 0.0
        )
