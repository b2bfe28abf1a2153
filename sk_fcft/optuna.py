"""A pruner for Optuna, with the selector's promise. It needs the extra `optuna`."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import pandas as pd
from optuna.pruners import BasePruner
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, Trial, TrialState

from sk_fcft._data.naming import short_value
from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.history import history_frame
from sk_fcft._procedure.schedule import check_request, is_count, is_number
from sk_fcft._study.curves import TRAIN_LOSSES
from sk_fcft._study.history import entries_of, guarantee_of
from sk_fcft._study.judge import Judge

__all__ = ["FCFTPruner", "report_train_loss"]

_COLUMNS = [
    *("candidate", "name", "score", "score_lower", "score_upper", "status", "pruned_by", "reason"),
    *("seconds", "n_iter", "train_loss"),
]


class FCFTPruner(BasePruner):
    """Prune the trials that cannot end over `epsilon` ahead of the best finished one.

    With probability ``1 - alpha``, the best finished trial is within `epsilon` of the best that any
    of the study's trials would have reached. That rests on the selector's bound on learning curves,
    whose miss rates are measured. The objective must report the metric that it returns.

    Parameters
    ----------
    max_steps : int or callable
        The steps of a trial that is not stopped, in the units of `trial.report`. A callable is
        given a `FrozenTrial`, and returns that trial's.
    epsilon : float, default=0.01
        The loss that is acceptable, in the units of the objective's value. 0 prunes nothing.
    alpha : float, default=0.05
        The probability that the best finished trial is more than `epsilon` behind; at most 0.5.
        Below 0.01, nothing is pruned.

    Examples
    --------
    >>> import optuna
    >>> def objective(trial):
    ...     floor = trial.suggest_float("floor", 0, 1)
    ...     for epoch in range(1, 41):
    ...         loss = floor + 2 / epoch
    ...         trial.report(loss, epoch)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return loss
    >>> pruner = FCFTPruner(max_steps=40)
    >>> study = optuna.create_study(pruner=pruner, sampler=optuna.samplers.RandomSampler(0))
    >>> study.optimize(objective, n_trials=20)
    >>> pruner.guarantee(study).met, "pruned" in set(pruner.history(study)["status"])
    (True, True)
    """

    def __init__(
        self,
        max_steps: int | Callable[[FrozenTrial], int],
        epsilon: float = 0.01,
        alpha: float = 0.05,
    ) -> None:
        if not (callable(max_steps) or is_count(max_steps)):
            raise ValueError(
                "max_steps must be an integer of at least 1, or a function of a trial; got "
                f"max_steps={max_steps!r}."
            )
        if not (is_number(epsilon) and epsilon >= 0):
            raise ValueError(f"epsilon must be a number of at least 0; got epsilon={epsilon!r}.")
        check_request(alpha, n_stages=None)
        self.max_steps = max_steps
        self.epsilon = epsilon
        self.alpha = alpha

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Decide whether to stop a trial. `trial.should_prune` calls this.

        Parameters
        ----------
        study : optuna.Study
            A study of one objective.
        trial : optuna.trial.FrozenTrial
            The running trial.

        Returns
        -------
        should_prune : bool
            Whether the best finished trial rules it out.
        """
        judge = self._judge(study)
        if trial.last_step is None:
            return False
        judge.limit(trial)
        if (best := _best_trial(study)) is None:
            return False

        def best_first() -> Iterator[FrozenTrial]:
            yield best  # The others are read only if it has no curve.
            finished = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
            yield from sorted(finished, key=judge.loss)

        leader = judge.leader(best, best_first())
        return leader is not None and judge.rules_out(trial, leader)

    def history(self, study: Study) -> pd.DataFrame:
        """Tabulate what became of each trial, and why.

        Parameters
        ----------
        study : optuna.Study
            A study that was pruned with these settings.

        Returns
        -------
        history : DataFrame
            A row for each trial that has begun, with the columns of `pruning_history_` that apply.
            `candidate` is the trial's number, and the scores are in the study's own direction.
        """
        judge = self._judge(study)
        trials = study.get_trials(deepcopy=False)
        names = [
            ", ".join(f"{name}={short_value(value)}" for name, value in trial.params.items())
            for trial in trials
        ]
        entries = entries_of(trials, _best_trial(study), judge)
        frame = history_frame(entries, names, [""] * len(names), greater_is_better=judge.sign < 0)
        return frame[_COLUMNS]

    def guarantee(self, study: Study) -> Guarantee:
        """State what is promised of a study's best trial.

        Parameters
        ----------
        study : optuna.Study
            A study that was pruned with these settings.

        Returns
        -------
        guarantee : Guarantee
            It is not met if no trial has finished, or if another rule has pruned any.
        """
        judge = self._judge(study)
        return guarantee_of(study.get_trials(deepcopy=False), _best_trial(study), judge)

    def _judge(self, study: Study) -> Judge:
        if len(study.directions) > 1:
            raise ValueError(
                f"FCFTPruner needs a study of one objective; this has {len(study.directions)}."
            )
        sign = 1 if study.direction is StudyDirection.MINIMIZE else -1
        return Judge(self.max_steps, epsilon=self.epsilon, alpha=self.alpha, sign=sign)


def report_train_loss(trial: Trial, loss: float, step: int) -> None:
    """Record a trial's training loss, with which `FCFTPruner` can stop more trials.

    Parameters
    ----------
    trial : optuna.Trial
        The running trial. The losses are kept in one of its user attributes.
    loss : float
        The mean training loss since the last report. All trials must use one loss function.
    step : int
        The step of the `trial.report` that it goes with.

    Examples
    --------
    >>> import optuna
    >>> trial = optuna.create_study(pruner=FCFTPruner(max_steps=10)).ask()
    >>> trial.report(0.7, step=1)
    >>> report_train_loss(trial, 0.9, step=1)
    """
    if math.isfinite(loss):
        earlier = trial.user_attrs.get(TRAIN_LOSSES, [])
        trial.set_user_attr(TRAIN_LOSSES, [*earlier, [int(step), float(loss)]])


def _best_trial(study: Study) -> FrozenTrial | None:
    with suppress(ValueError):  # No trial has finished, or none meets the constraints.
        return study.best_trial
    return None
