"""What a worker is asked to do."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from sk_fcft._execution.callbacks import CallbackTask
from sk_fcft._execution.cutoff import Cutoff
from sk_fcft._execution.outcome import Checkpoint
from sk_fcft._families.interface import Group
from sk_fcft._trials.trial import Goal, Need, Trial


@dataclass(frozen=True, eq=False)
class Job:
    """One goal for some candidates of one group on one split: all that a worker needs but the task.

    Attributes
    ----------
    needs : tuple of Need
        They have one split and one goal.
    epsilon, significance : float
        The search's tolerance, and the probability with which a bound on training may fail.
    deadline : float
        The `time.time` at which to stop at the next opportunity.
    is_first_split : bool
        Whether its split is the one that every candidate begins with.
    n_open_splits : int
        How many splits the group may be training on at once.
    checkpoints : mapping
        What each candidate's training goes on from. One that has none begins anew.
    previous : mapping
        Each candidate's latest trial, for the goals that build on it.
    cutoff : Cutoff or None
        What stops a fit at one of its pauses. Without it, the fit runs to its end.
    callbacks : CallbackTask or None
        The task under which scikit-learn's callbacks hear of it.
    may_skip : bool
        Whether to do nothing if the deadline has passed before it starts.
    is_speculative : bool
        Whether it is run before the search has asked for it.
    """

    group: Group
    needs: tuple[Need, ...]
    epsilon: float
    significance: float
    deadline: float = math.inf
    is_first_split: bool = False
    n_open_splits: int = 1
    checkpoints: Mapping[int, Checkpoint] = field(default_factory=dict)
    previous: Mapping[int, Trial] = field(default_factory=dict)
    cutoff: Cutoff | None = None
    callbacks: CallbackTask | None = None
    may_skip: bool = False
    is_speculative: bool = False

    @property
    def split(self) -> int:
        """The split of its needs."""
        return self.needs[0].split

    @property
    def goal(self) -> Goal:
        """The goal of its needs."""
        return self.needs[0].goal

    def out_of_time(self) -> bool:
        """Return whether the deadline has passed."""
        return time.time() > self.deadline
