"""Run a trial again from nothing, to hold it against the one in the file of trials."""

from dataclasses import dataclass, replace

from sk_fcft._data.memory import Cache
from sk_fcft._execution.cutoff import AT_ONCE
from sk_fcft._execution.job import Job
from sk_fcft._execution.task import Task
from sk_fcft._trials.trial import Goal, Trial


@dataclass(frozen=True)
class RepeatCall:
    """A job of one need, for an executor. It uses nothing that an earlier run has kept."""

    job: Job
    is_local = False
    runs_alone = False

    def narrow(self, task: Task) -> Task:
        """Give the part of the task that it uses."""
        return self.job.narrow(task)

    def __call__(self, task: Task) -> Trial:
        """Run it."""
        (need,) = self.job.needs
        job = replace(self.job, cutoff=None if need.goal is Goal.FINISH else AT_ONCE)
        trial = job(replace(task, cache=Cache(task.cache.budget))).trials[need]
        # A model need not survive pickling, and only the scores are compared.
        return replace(trial, model=None, predicted=None, checkpoint=None)
