"""Replay recorded fits through an Optuna study."""

import math

import optuna

from sk_fcft.optuna import FCFTPruner, report_train_loss
from tests.support.races.replay import Outcome


def our_pruner(epsilon, alpha=0.05):
    return FCFTPruner(lambda trial: trial.user_attrs["limit"], epsilon=epsilon, alpha=alpha)


def replay_study(fits, pool, pruner, *, with_train_loss=False):
    """Run the fits in their order, and ask the pruner at each recorded step.

    A recording has only the steps that a search scores. Our pruner picks those out of all the
    reports, so it is also told the steps between them, with the value before.
    """
    study = optuna.create_study(pruner=pruner)
    n_steps = 0
    for fit in fits:
        trial = study.ask()
        trial.set_user_attr("limit", fit.outlook.limit)
        n_steps += _run(study, trial, fit.points, with_train_loss)
    return Outcome.of(fits, fits[study.best_trial.number], n_steps, pool.epsilon)


def _run(study, trial, points, with_train_loss):
    before = points[0]._replace(n_iter=0)
    for point in points:
        is_ours = isinstance(study.pruner, FCFTPruner)
        for step in range(before.n_iter + 1, point.n_iter) if is_ours else ():
            trial.report(before.loss, step)
        trial.report(point.loss, point.n_iter)
        if with_train_loss and math.isfinite(point.train_loss):
            report_train_loss(trial, point.train_loss, point.n_iter)
        if point is not points[-1] and trial.should_prune():
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            return point.n_iter
        before = point
    study.tell(trial, before.loss)
    return before.n_iter
