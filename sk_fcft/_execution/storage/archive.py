"""Find a search's trials in a file, and add to them, by keys that come from content."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn import get_config

from sk_fcft._execution.job import Job
from sk_fcft._execution.outcome import Outcomes
from sk_fcft._execution.storage.behaviour import Witness, checked_keys
from sk_fcft._execution.storage.digest import Digester, Identity
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._execution.storage.libraries import UnidentifiedError, version_of
from sk_fcft._execution.storage.records import from_record, to_record
from sk_fcft._execution.task import Task
from sk_fcft._families.interface import Group
from sk_fcft._trials.plan import Plan
from sk_fcft._trials.trial import Goal, Need, Trial

_LIBRARIES = "sys", "sk_fcft", "sklearn", "numpy", "scipy", "pandas"
# These settings of scikit-learn's change only what is printed.
_FOR_SHOW = "display", "print_changed_only"
_MOST_NAMED = 3
# Two solutions of one linear problem have losses that differ by less than this share.
_SOLVED = 1e-4


class Archive:
    """The trials of one search in `file`. Without a file, it holds nothing and finds nothing."""

    def __init__(self, file: TrialFile | None, task: Task, plan: Plan) -> None:
        self._file = file
        self._task = task
        self._plan = plan
        self._digest = Digester()
        data = [(rows.X, rows.y) for rows in (task.dataset.rows, task.dataset.held_out) if rows]
        self._identities = identify(task, self._digest, data) if file is not None else {}
        self._candidates: dict[int, str] = {}
        self._split_keys: dict[int, str] = {}
        self._epsilon = 0.0

    def open(
        self, groups: Mapping[int, Group], epsilon: float, repeat: Callable[[Need], Trial]
    ) -> None:
        """Settle the candidates' keys, before any trial is read. `repeat` runs a trial anew."""
        self._epsilon = epsilon

        def lookup(index: int, key: str) -> tuple[Witness, Callable[[], Witness]] | None:
            group = groups[index]
            for goal in (Goal.STEP, Goal.FINISH, Goal.LOOK):
                need = Need(index, self._plan.order[0], goal)
                trial = self._read(self._own_key(key, group, need), need)
                if trial is not None and trial.declined is None:
                    break
            else:
                return None
            return _witness(trial, group), lambda: _witness(repeat(need), group)

        if self._file is not None:
            self._candidates = checked_keys(self._file, self._identities, lookup)

    def load(self, group: Group, need: Need) -> Trial | None:
        """Return a need's trial, if it is stored."""
        return self._read(self._key(group, need), need)

    def save(self, job: Job, outcomes: Outcomes) -> None:
        """Commit a job's trials."""
        if self._file is None:
            return
        records = []
        for need, outcome in outcomes.items():
            trial = outcome.trial
            # Training that has ended is the same whatever steps it took.
            finished = Need(need.candidate, need.split, Goal.FINISH)
            has_ended = need.goal.trains and trial.final and trial.declined is None
            met = {need, finished} if has_ended else {need}
            keys = [key for met_need in met if (key := self._key(job.group, met_need))]
            if keys and _is_repeatable(job, trial):
                record = to_record(trial)
                records += [(key, record) for key in keys]
        self._file.write(records)

    def _split_key(self, split: int) -> str:
        if split not in self._split_keys:
            self._split_keys[split] = self._digest(split, vars(self._task.dataset.splits[split]))
        return self._split_keys[split]

    def _read(self, key: str | None, need: Need) -> Trial | None:
        record = self._file.read(key) if self._file is not None and key is not None else None
        return None if record is None else from_record(record, need)

    def _key(self, group: Group, need: Need) -> str | None:
        if need.candidate not in self._candidates or need.goal.gives_model:
            return None
        return self._own_key(self._candidates[need.candidate], group, need)

    def _own_key(self, candidate: str, group: Group, need: Need) -> str:
        family = group.family
        how: tuple[object, ...] = family.stored_as, str(need.goal)
        if need.goal is not Goal.FINISH:
            # Where a step ends, and its interval, depend on all of these.
            n_open = self._task.n_resumed * self._plan.n_open_splits
            how = type(family).__name__, str(need.goal), need.step, family.exact
            sizes = group.cost.sizes.values() if group.is_one_run else [0]
            how += self._plan.training_alpha, n_open, min(sizes), max(sizes)
        if family.is_approximate:
            how += (self._epsilon,)
        return self._digest(candidate, self._split_key(need.split), how)


def _witness(trial: Trial, group: Group) -> Witness:
    if group.family.is_approximate:  # Alone, it takes other steps to nearly the same solution.
        return Witness(trial.loss, {}, trial.below + trial.above + _SOLVED * abs(trial.loss))
    values = {
        f"{side} {name}": np.array([score])
        for side, scores in (trial.scores or {}).items()
        for name, score in scores.items()
    }
    if trial.terms is not None:
        values["terms"] = trial.terms.contributions.astype(float)
    return Witness(trial.loss, values)


def identify(task: Task, digest: Digester, data: Any) -> dict[int, Identity]:
    """Digest each candidate with all else that its scores depend on, but for the split."""
    scoring = task.scoring
    try:
        common = digest.identify(
            [version_of(name) for name in _LIBRARIES],
            {name: value for name, value in get_config().items() if name not in _FOR_SHOW},
            data,
            (
                scoring.functions,
                scoring.deciding,
                scoring.is_multiple,
                scoring.allows_other_classes,
            ),
            scoring.wanted if isinstance(scoring.wanted, str) else None,
            (task.seed, task.train_scores, task.n_splits == 1),
        )
    except UnidentifiedError as error:
        _warn("The data or the scorer", error)
        return {}
    keys = {}
    unknown: dict[str, UnidentifiedError] = {}
    for index, candidate in task.candidates.items():
        try:
            own = digest.identify(
                common.key,
                candidate.estimator,
                candidate.fit_params,
                candidate.score_params,
                candidate.takes_validation,
            )
            keys[index] = Identity(own.key, own.user_code | common.user_code)
        except UnidentifiedError as error:
            unknown[candidate.name] = error
    if unknown:
        more = f" and {len(unknown) - _MOST_NAMED} more" * (len(unknown) > _MOST_NAMED)
        _warn("; ".join(list(unknown)[:_MOST_NAMED]) + more, next(iter(unknown.values())))
    return keys


def _is_repeatable(job: Job, trial: Trial) -> bool:
    """Leave out errors, which may not happen again, and training that the deadline cut short."""
    if trial.declined is not None:  # Such a family's verdict can cost as much as its result.
        return job.group.family.is_approximate and not trial.is_fault
    is_cut_short = not trial.final and job.out_of_time()
    return not (trial.failure or trial.complaints or is_cut_short)


def _warn(what: str, error: UnidentifiedError) -> None:
    warnings.warn(
        f"{what} cannot be identified from one search to the next, because {error}. Those trials "
        "are run again, and are not stored.",
        stacklevel=2,
    )
