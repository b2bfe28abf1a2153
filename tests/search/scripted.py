"""A store of scripted trials, and the search's loop over it, with no training."""

from dataclasses import dataclass

import numpy as np

from sk_fcft._families.interface import Group
from sk_fcft._families.plain.family import PlainFamily
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._search import scheduler
from sk_fcft._search.history import History
from sk_fcft._search.plan import Plan
from sk_fcft._search.pruner import Pruner
from sk_fcft._search.store import TrialStore
from sk_fcft._search.trial import Outcome, Trial

N_ROWS = 400


class BySteps(PlainFamily):
    resumes = True


@dataclass
class Script:
    store: TrialStore
    plan: Plan

    @classmethod
    def of(cls, n_candidates, n_splits=1, family=None, **plan):
        groups = {
            index: Group(family or PlainFamily(), {index: 0}) for index in range(n_candidates)
        }
        plan = Plan(list(range(n_splits)), **{"skips_splits": n_splits > 1, **plan})
        return cls(TrialStore(groups, n_splits), plan)

    def add(self, candidate, split, loss, **fields):
        self.store.accept(Outcome(Trial(candidate, split, loss, **fields)))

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
                if not (needs := scheduler.needed(self.store, standings, stage, self.plan)):
                    break
                asked.append(needs)
                for need in needs:
                    self.add(need.candidate, need.split, **answer(need))
        return asked, standings, history


def terms(deviation, **fields):
    """Give per-row terms whose sum has this standard deviation."""
    return RowTerms(np.resize([1.0, -1.0], N_ROWS) * deviation / np.sqrt(N_ROWS), **fields)
