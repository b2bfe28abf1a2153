"""A store of scripted trials, and the search's loop over it, with no training."""

from dataclasses import dataclass

import numpy as np

from sk_fcft._execution.waiting import Waiting
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._search.history import History
from sk_fcft._search.pruner import Pruner
from sk_fcft._search.scheduler import Scheduler
from sk_fcft._search.speculation import Speculation
from sk_fcft._trials.cost import Cost, Steps
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.store import TrialStore
from sk_fcft._trials.trial import Trial

N_ROWS = 400


@dataclass
class Script:
    store: TrialStore
    plan: Plan
    costs: list

    @classmethod
    def of(cls, n_candidates, n_splits=1, steps=Steps.NONE, **plan):
        costs = [Cost({index: 0}, steps) for index in range(n_candidates)]
        plan = Plan(list(range(n_splits)), **{"skips_splits": n_splits > 1, **plan})
        return cls(TrialStore(n_candidates, n_splits), plan, costs)

    def add(self, candidate, split, loss, **fields):
        self.store.accept(Trial(candidate, split, loss, **fields))

    def needs(self, standings, stage):
        return Scheduler(self.store, standings, stage, self.plan, self.costs).needs()

    def likely(self, needs, refit):
        waiting = Waiting(*self.store.ran.shape)
        speculation = Speculation(self.store, self.judge(), self.plan, self.costs, waiting)
        return speculation.likely(needs, refit=refit)

    def add_splits(self, candidate, losses, deviation=0.0, **fields):
        for split, loss in enumerate(losses):
            self.add(candidate, split, loss, terms=terms(deviation, **fields))

    def judge(self, epsilon=0.01, tolerance=0.002):
        row_groups = [np.arange(N_ROWS)] * len(self.plan.order)
        return Pruner(self.plan, row_groups).judge(self.store, epsilon, tolerance)

    def run(self, stages, answer):
        """Give each comparison's needs, the standings and the history. `answer` gives trials."""
        asked, history = [], History(len(self.store.latest))
        for stage in stages:
            while True:
                standings = self.judge(stages[-1].resolution, stage.tolerance)
                history.record(stage, standings, self.store)
                if not (needs := self.needs(standings, stage)):
                    break
                asked.append(needs)
                for need in needs:
                    self.add(need.candidate, need.split, **answer(need))
        return asked, standings, history


def terms(deviation, **fields):
    """Give per-row terms whose sum has this standard deviation."""
    return RowTerms(np.resize([1.0, -1.0], N_ROWS) * deviation / np.sqrt(N_ROWS), **fields)
