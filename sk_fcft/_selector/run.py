"""One selection, from the plan to the guarantee."""

import math
import warnings
from collections import defaultdict
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import SGDClassifier, SGDRegressor

from sk_fcft._data.pipelines import take_apart
from sk_fcft._data.task import Task
from sk_fcft._families.linear.estimators import regularisation
from sk_fcft._procedure.arrays import Indices
from sk_fcft._procedure.comparison import ExactComparison, regret_bound
from sk_fcft._procedure.guarantee import Guarantee, GuaranteeWarning, weakest
from sk_fcft._procedure.race import Race
from sk_fcft._procedure.schedule import Stage
from sk_fcft._procedure.stages import run_stages
from sk_fcft._procedure.systems import OutOfBudgetError
from sk_fcft._scoring.generalization import count_validation_rows, generalization_bound
from sk_fcft._search.plan import make_plan
from sk_fcft._search.progress import ProgressBar
from sk_fcft._search.systems import CandidateSystems
from sk_fcft._search.ways import choose_ways
from sk_fcft._search.workers import Workers


class Run:
    """The race of a task's candidates, under a selector's settings.

    Attributes
    ----------
    cut_short : OutOfBudgetError, KeyboardInterrupt or None
        What ended the race early, if anything did.
    """

    def __init__(self, selector: Any, task: Task, schedule: list[Stage], started: float) -> None:
        self._selector, self.task, self._schedule = selector, task, schedule
        self.names = [candidate.name for candidate in task.candidates]
        self.ways = choose_ways(task, selector.solver)
        self.race = Race(len(task.candidates), schedule[0])
        self.cut_short: OutOfBudgetError | KeyboardInterrupt | None = None
        raise_errors = selector.error_score == "raise"
        exact = selector.optimization == "exact"
        self.plan = make_plan(
            task, self.ways, selector.epsilon, exact=exact, raise_errors=raise_errors
        )
        self.systems = CandidateSystems(
            self.plan,
            Workers(selector.n_jobs, selector.pre_dispatch),
            self.race,
            selector.epsilon,
            deadline=started + (selector.max_time or math.inf),
            raise_errors=raise_errors,
            # A callable may pick any candidate, by any column of the results.
            finish_all=callable(selector.refit),
        )

    @property
    def winner(self) -> int:
        """The index of the selected candidate."""
        assert self.race.leader is not None
        return self.race.leader

    def race_candidates(self) -> None:
        """Run the stages. It raises only if there is no model to hand back."""
        comparison = ExactComparison(self._selector.epsilon, self._most_regularised)
        progress = ProgressBar(self.names, len(self._schedule), self._selector.verbose)
        try:
            with self.systems.workers, progress:
                run_stages(self.race, self.systems, comparison, self._schedule, progress.show)
        except (OutOfBudgetError, KeyboardInterrupt) as stop:
            self.cut_short = stop
        if self.race.leader is None:
            self._raise_for_no_model()

    def overrule(self, choice: Any) -> None:
        """Select the candidate that a callable `refit` has picked."""
        if not isinstance(choice, Integral) or not 0 <= int(choice) < len(self.names):
            raise ValueError(f"refit must return the index of a candidate; got {choice!r}.")
        if np.isnan(self.race.loss[int(choice)]):
            raise ValueError(f"refit picked {self.names[int(choice)]!r}, which has no model.")
        self.race.select(int(choice))
        self.race.reached = regret_bound(self.race, int(choice))

    def model(self) -> Any:
        """Give the winner as trained on the split with the most training rows."""
        sizes = [len(split.train.index) for split in self.task.splits]
        split = int(np.argmax(sizes))
        return self.plan.seats[self.winner][split].head.before(self.plan.model(self.winner, split))

    def guarantee(self) -> Guarantee:
        """State what the race has shown."""
        epsilon, alpha = float(self._selector.epsilon), float(self._selector.alpha)
        # The pruning rule adds ε and `reached` subtracts it, so they can differ by rounding.
        within = self.race.reached <= epsilon * (1 + 1e-9)
        reached = epsilon if within else self.race.reached
        wider, needed = generalization_bound(self.systems, self.race, self.winner, epsilon, alpha)
        relied_on = [
            self.plan.seats[index]
            for index in np.flatnonzero(~self.race.failed).tolist()
            if index not in self.plan.failures
        ]
        return Guarantee(
            met=bool(within and self.cut_short is None),
            epsilon=reached,
            confidence=1 - alpha,
            basis=weakest(seat.job.trainer.basis for seats in relied_on for seat in seats),
            generalization_epsilon=max(wider, reached),
            n_validation_samples=count_validation_rows(self.task.splits),
            n_validation_samples_needed=needed,
        )

    def warn(self, guarantee: Guarantee) -> None:
        """Warn once of failed candidates, and once of a tolerance that was not met."""
        if self.plan.failures:
            warnings.warn(
                f"{len(self.plan.failures)} of {len(self.names)} candidates failed and were left "
                f"out; error_score='raise' shows the traceback.\n{self._causes()}",
                FitFailedWarning,
                stacklevel=3,
            )
        if guarantee.met or isinstance(self.cut_short, KeyboardInterrupt):
            return
        if self.cut_short is not None:
            remedy = "max_time ran out, so the model was not refitted. Raise max_time or epsilon."
        elif callable(self._selector.refit):
            remedy = "refit picked a candidate that is not the best. Raise epsilon to allow for it."
        else:
            remedy = (
                "A linear candidate could not be solved closely enough. Scale the features, leave "
                "out the smallest penalties, or raise epsilon."
            )
        warnings.warn(
            f"The requested epsilon={self._selector.epsilon:g} was not met (reached: "
            f"{guarantee.epsilon:.3g}). {remedy}",
            GuaranteeWarning,
            stacklevel=3,
        )

    def _most_regularised(self, tied: Indices) -> int:
        """Break a tie led by a linear candidate in favour of the strongest penalty."""
        lasts = {
            index: take_apart(self.task.candidates[index].estimator)[1] for index in tied.tolist()
        }
        linear = [i for i, last in lasts.items() if isinstance(last, SGDClassifier | SGDRegressor)]
        if tied[0] not in linear:
            return int(tied[0])
        return int(max(linear, key=lambda index: regularisation(lasts[index])))

    def _causes(self) -> str:
        names = defaultdict(list)
        for index, error in sorted(self.plan.failures.items()):
            names[f"{type(error).__name__}: {error}"].append(self.names[index])
        return "\n".join(f"- {'; '.join(own)}\n  {cause}" for cause, own in names.items())

    def _raise_for_no_model(self) -> None:
        errors = list(self.plan.failures.values())
        if isinstance(self.cut_short, KeyboardInterrupt):
            raise self.cut_short
        if len(errors) < len(self.names):
            raise TimeoutError(
                f"max_time ran out before any candidate had a score.\n{self._causes()}"
            )
        kind = TypeError if all(type(error) is TypeError for error in errors) else ValueError
        raise kind(f"All {len(errors)} candidates failed.\n{self._causes()}") from errors[0]
