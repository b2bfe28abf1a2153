"""Work a study's history and its guarantee out from its trials, which is all that it stores."""

import math
from collections.abc import Sequence
from datetime import datetime

from optuna.trial import FrozenTrial, TrialState

from sk_fcft._data.settings import LEAST_ALPHA
from sk_fcft._procedure.guarantee import Guarantee
from sk_fcft._procedure.history import Entry
from sk_fcft._study.curves import finished_curve, reported_points
from sk_fcft._study.judge import Judge, Leader

_STATUSES = {
    TrialState.COMPLETE: "finished",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
    TrialState.RUNNING: "running",
}


def entries_of(
    trials: Sequence[FrozenTrial], best: FrozenTrial | None, judge: Judge
) -> list[Entry]:
    """Return an entry for each trial that has begun."""
    leaders = _leaders(trials, best, judge) if best else []
    entries = []
    for trial in (trial for trial in trials if trial.state in _STATUSES):
        entry = Entry(1, trial.number, judge.epsilon, status=_STATUSES[trial.state])
        if points := reported_points(trial, judge.sign):
            entry.n_iter, entry.train_loss, entry.loss = points[-1]
        if trial.duration is not None:
            entry.seconds = trial.duration.total_seconds()
        if trial.state is TrialState.COMPLETE:
            entry.set_interval(judge.loss(trial), 0.0, 0.0)
        elif trial.state is TrialState.PRUNED:
            _explain(entry, trial, leaders, judge=judge)
        if best is not None and trial.number == best.number:
            entry.select()
        entries.append(entry)
    return entries


def guarantee_of(
    trials: Sequence[FrozenTrial], best: FrozenTrial | None, judge: Judge
) -> Guarantee:
    """Return what is promised of the best finished trial."""
    entries = entries_of(trials, best, judge)
    pruned = [entry for entry in entries if entry.status == "pruned"]
    notes = []
    if n_unexplained := sum(entry.pruned_by is None for entry in pruned):
        notes.append(f"{n_unexplained} trials were pruned by another rule, and may be the best.")
    if n_open := sum(entry.status in ("failed", "running") for entry in entries):
        notes.append(f"It does not cover the {n_open} trials that failed or are still running.")
    if best and best.intermediate_values and not finished_curve(best, judge.sign, judge.epsilon):
        notes.append(
            "The best trial's value is far from its reports, so its curve could prune nothing. "
            "Report the metric that the objective returns."
        )
    met = best is not None and not n_unexplained
    return Guarantee(
        met=met,
        epsilon=judge.epsilon if met else math.inf,
        confidence=1 - (max(judge.alpha, LEAST_ALPHA) if pruned else judge.alpha),
        basis="estimated" if pruned else "proved",
        notes=tuple(notes),
        subject="trial",
    )


def _leaders(trials: Sequence[FrozenTrial], best: FrozenTrial, judge: Judge) -> list[Leader]:
    """List the leaders that the study has had, the latest first."""
    finished = [trial for trial in trials if trial.state is TrialState.COMPLETE]
    leaders = []
    leading = reference = None
    for trial in sorted(finished, key=lambda trial: trial.datetime_complete or datetime.min):
        # A trial that beats the best has broken a constraint.
        if judge.loss(trial) < judge.loss(best):
            continue
        if leading is None or judge.loss(trial) < judge.loss(leading):
            leading = trial
        is_closer = reference is None or judge.loss(trial) < judge.loss(reference)
        if is_closer and finished_curve(trial, judge.sign, judge.epsilon):
            reference = trial
        if reference is not None and (trial is leading or trial is reference):
            leaders.append(judge.leader(leading, [reference]))
    return [leader for leader in reversed(leaders) if leader is not None]


def _explain(entry: Entry, trial: FrozenTrial, leaders: Sequence[Leader], judge: Judge) -> None:
    """Find the latest leader that rules a pruned trial out."""
    for leader in leaders:
        if judge.rules_out(trial, leader):
            lowest = judge.lowest_loss(trial, leader)
            entry.set_interval(entry.loss, entry.loss - lowest, math.inf)
            reason = (
                f"after {entry.n_iter:.0f} of {judge.limit(trial)} steps it was expected to reach "
                f"{judge.sign * lowest:.4g} at best, against {judge.sign * leader.loss:.4g}"
            )
            entry.set_status("pruned", reason, pruned_by=leader.number)
            return
    entry.set_status("pruned", "by another rule: no finished trial rules it out")
