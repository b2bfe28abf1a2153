"""What is settled about a search before any candidate is trained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sk_fcft._data.likeness import are_alike
from sk_fcft._data.settings import Settings
from sk_fcft._families.interface import Group
from sk_fcft._procedure.schedule import Stage, make_schedule, split_schedule
from sk_fcft._search.task import Task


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
    deadline: float = math.inf


def make_plan(task: Task, groups: Sequence[Group], settings: Settings, started: float) -> Plan:
    """Read the plan off the user's settings and the data."""
    alpha = settings.alpha
    stops_early = settings.may_estimate or (settings.exact and not settings.whole_table)
    skips_splits = settings.may_estimate and task.n_splits > 1
    alike = not skips_splits or task.n_candidates == 1 or are_alike(task.dataset)
    # As in the paper, half of α is for the lower level, unless that has no use for it.
    training_alpha = alpha / 2 * any(group.family.spends_alpha for group in groups)
    return Plan(
        list(range(task.n_splits)) if alike else _spread_out(task.n_splits),
        alpha - training_alpha,
        training_alpha,
        skips_splits,
        stops_early,
        alike,
        largest=max(range(task.n_splits), key=lambda split: task.dataset.train(split).size),
        breaks_ties=not settings.like_grid_search,
        deadline=started + (settings.max_time or math.inf),
    )


def make_stages(plan: Plan, n_candidates: int, epsilon: float, settings: Settings) -> list[Stage]:
    """Give the stages, which either add splits or halve the tolerance."""
    if epsilon == 0:
        return [Stage(1, 0.0, 0.0, settings.alpha)]
    if plan.skips_splits:
        return split_schedule(len(plan.order), epsilon, settings.alpha, settings.n_stages)
    return make_schedule(n_candidates, epsilon, settings.alpha, settings.n_stages)


def _spread_out(n_splits: int) -> list[int]:
    """Order splits so that the first few span them all: the ends, the middle, and so on.

    >>> _spread_out(5)
    [0, 4, 2, 1, 3]
    """
    order, distance = [0], np.arange(n_splits)
    while len(order) < n_splits:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, np.abs(np.arange(n_splits) - order[-1]))
    return order
