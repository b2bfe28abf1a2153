"""What is settled about a search before any candidate is trained."""

import math
from dataclasses import dataclass

import numpy as np

from sk_fcft._data.dataset import Dataset
from sk_fcft._data.likeness import are_alike
from sk_fcft._data.settings import Settings
from sk_fcft._procedure.schedule import Stage, make_schedule, split_schedule


@dataclass(frozen=True)
class Plan:
    """The order of the splits, what may be skipped, and how α is divided.

    Attributes
    ----------
    order : list of int
        The order in which every candidate runs the splits.
    split_alpha, training_alpha : float
        The probabilities of failure for the bounds on splits not run, and on unfinished training.
    skips_splits, stops_early : bool
        Whether a candidate may be left without all its splits, and with training to do.
    alike : bool
        Whether the splits pass for draws from one population.
    largest : int
        The split with the most training rows.
    breaks_ties : bool
        Whether a family may pick the winner from those tied with the best, as it does a leader.
    n_best : int
        How many candidates are to be fully trained and guaranteed.
    deadline : float
        The `time.time` at which to stop.
    """

    order: list[int]
    split_alpha: float = 0.05
    training_alpha: float = 0.0
    skips_splits: bool = True
    stops_early: bool = True
    alike: bool = True
    largest: int = 0
    breaks_ties: bool = True
    n_best: int = 1
    deadline: float = math.inf

    @property
    def n_open_splits(self) -> int:
        """How many splits a candidate may be in the middle of training on at once."""
        return 1 if self.skips_splits else len(self.order)


def make_plan(
    dataset: Dataset, settings: Settings, started: float, *, n_candidates: int, forecasts: bool
) -> Plan:
    """Read the plan off the user's settings and the data.

    `forecasts` says whether any candidate's training has a statistical bound.
    """
    n_splits = len(dataset.splits)
    skips_splits = settings.may_estimate and n_splits > 1
    alike = not skips_splits or n_candidates == 1 or are_alike(dataset)
    # Pruning any of the best few wrongly would break the promise, so they share α.
    n_best = min(settings.n_best, n_candidates)
    alpha = settings.alpha / n_best
    # As in the paper, half of α is for the lower level, unless that has no use for it.
    training_alpha = alpha / 2 if forecasts else 0.0
    return Plan(
        order=list(range(n_splits)) if alike else _spread_out(n_splits),
        split_alpha=alpha - training_alpha,
        training_alpha=training_alpha,
        skips_splits=skips_splits,
        stops_early=settings.may_estimate or (settings.exact and not settings.whole_table),
        alike=alike,
        largest=max(range(n_splits), key=lambda split: dataset.train(split).size),
        breaks_ties=not settings.conventions.picks_by_rank,
        n_best=n_best,
        deadline=started + (settings.max_time or math.inf),
    )


def make_stages(plan: Plan, n_candidates: int, epsilon: float, settings: Settings) -> list[Stage]:
    """Return the stages, which either add splits or halve the tolerance."""
    if epsilon == 0:
        return [Stage(number=1, resolution=0.0, tolerance=0.0, significance=settings.alpha)]
    if plan.skips_splits:
        return split_schedule(
            n_splits=len(plan.order),
            epsilon=epsilon,
            alpha=settings.alpha,
            n_stages=settings.n_stages,
        )
    return make_schedule(
        n_systems=n_candidates, epsilon=epsilon, alpha=settings.alpha, n_stages=settings.n_stages
    )


def _spread_out(n_splits: int) -> list[int]:
    """Order splits so that the first few span them all: the ends, the middle, and so on.

    >>> _spread_out(5)
    [0, 4, 2, 1, 3]
    """
    order = [0]
    distance = np.arange(n_splits)
    while len(order) < n_splits:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(np.arange(n_splits) - order[-1]))
    return order
