"""Find a search's trials in a file, and add to them, by keys that come from content."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn import get_config

from sk_fcft._families.interface import Group
from sk_fcft._search.job import Job
from sk_fcft._search.plan import Plan
from sk_fcft._search.storage.behaviour import Witness, checked_keys
from sk_fcft._search.storage.digest import Digester, Identity
from sk_fcft._search.storage.file import TrialFile
from sk_fcft._search.storage.libraries import UnidentifiedError, version_of
from sk_fcft._search.storage.records import from_record, to_record
from sk_fcft._search.store import TrialStore
from sk_fcft._search.task import Task
from sk_fcft._search.trial import Goal, Need, Outcome, Trial

_LIBRARIES = "sys", "sk_fcft", "sklearn", "numpy", "scipy", "pandas"
# These settings of scikit-learn's change only what is printed.
_FOR_SHOW = "display", "print_changed_only"
_MOST_NAMED = 3
# Two solutions of one linear problem have losses that differ by less than this share.
_SOLVED = 1e-4


class Archive:
    """The trials of one search in `file`. Without a file, it holds nothing and finds nothing."""

    def __init__(self, file: TrialFile | None, task: Task, plan: Plan) -> None:
        self._file, self._task, self._plan, self._digest = file, task, plan, Digester()
        data = [(rows.X, rows.y) for rows in (task.dataset.rows, task.dataset.held_out) if rows]
        self._identities = identify(task, self._digest, data) if file is not None else {}
        self._candidates: dict[int, str] = {}
        self._split_keys: dict[int, str] = {}
        self._job_keys: dict[tuple[Group, Need], str] = {}

    def open(self, store: TrialStore, repeat: Callable[[Need], Trial]) -> None:
        """Settle the candidates' keys, before any trial is read. `repeat` runs a trial anew."""

        def lookup(index: int, key: str) -> tuple[Witness, Callable[[], Witness]] | None:
            group, split = store.groups[index], self._plan.order[0]
            goals = [Goal.STEP] * group.family.is_separable + [Goal.FINISH]
            for need in (Need(index, split, goal) for goal in goals):
                outcome = self._read(self._own_key(key, group, need), need)
                if outcome is not None and outcome.trial.declined is None:
                    break
            else:
                return None
            return _witness(outcome.trial, group), lambda: _witness(repeat(need), group)

        if self._file is not None:
            self._candidates = checked_keys(self._file, self._identities, lookup)

    def load(self, store: TrialStore, need: Need) -> bool:
        """Put a separable candidate's trial into the store, and tell whether there was one."""
        outcome = self._read(self._key(store.groups[need.candidate], need), need)
        if outcome is not None:
            store.hold(need, outcome)
        return outcome is not None

    def load_job(self, store: TrialStore, job: Job) -> bool:
        """Put the trials of a job that is not separable into the store, if all are there.

        They depend on the other members of the group and on its earlier jobs, so the key has those.
        """
        group = job.group
        if group.family.is_separable or not group.members.keys() <= self._candidates.keys():
            return False
        members = [self._candidates[index] for index in group.members]
        places = {index: place for place, index in enumerate(group.members)}
        jobs = [
            (
                self._split_key(j.split),
                str(j.goal),
                j.request.epsilon,
                j.n_folds,
                j.first_split,
                [places[need.candidate] for need in j.needs],
            )
            for j in (*store.past_jobs.get(group, ()), job)
        ]
        key = self._digest(members, repr(group.family), self._task.n_resumed, repr(jobs))
        self._job_keys.update({(group, n): f"{key}/{places[n.candidate]}" for n in job.needs})
        outcomes = {need: self._read(self._key(group, need), need) for need in job.needs}
        if not all(outcomes.values()):
            return False
        for need, outcome in outcomes.items():
            assert outcome is not None
            store.hold(need, outcome)
        return True

    def save(self, job: Job, outcomes: Mapping[Need, Outcome]) -> None:
        """Commit a job's trials."""
        if self._file is None:
            return
        records = []
        for need, outcome in outcomes.items():
            if _is_repeatable(job, outcome.trial):
                # Training that has ended is the same whatever steps it took.
                has_ended = need.goal is Goal.STEP and outcome.trial.final
                also = [Need(need.candidate, need.split, Goal.FINISH)] * (
                    has_ended and job.group.family.is_separable
                )
                keys = filter(None, (self._key(job.group, each) for each in (need, *also)))
                records += [(key, to_record(outcome.trial)) for key in keys]
                if key := self._witness_key(job.group, need, outcome.trial):
                    records.append((key, to_record(outcome.trial)))
        self._file.write(records)

    def _split_key(self, split: int) -> str:
        if split not in self._split_keys:
            self._split_keys[split] = self._digest(split, vars(self._task.dataset.splits[split]))
        return self._split_keys[split]

    def _read(self, key: str | None, need: Need) -> Outcome | None:
        record = self._file.read(key) if self._file is not None and key is not None else None
        return None if record is None else Outcome(from_record(record, need), is_reused=True)

    def _key(self, group: Group, need: Need) -> str | None:
        family = group.family
        if need.candidate not in self._candidates or need.goal in (Goal.MODEL, Goal.REFIT):
            return None
        if not family.is_separable:
            return self._job_keys.get((group, need))
        return self._own_key(self._candidates[need.candidate], group, need)

    def _witness_key(self, group: Group, need: Need, trial: Trial) -> str | None:
        """Give a key by which `open` can find a solution, whatever jobs of its group led to it."""
        identity = self._identities.get(need.candidate)
        is_solved = need.goal is Goal.FINISH or (need.goal is Goal.STEP and trial.final)
        if group.family.is_separable or not (identity and identity.user_code and is_solved):
            return None
        finished = Need(need.candidate, need.split, Goal.FINISH)
        return self._own_key(self._candidates[need.candidate], group, finished)

    def _own_key(self, candidate: str, group: Group, need: Need) -> str:
        family = group.family
        is_own_fit = family.ends_as_own_fit and need.goal is Goal.FINISH
        how: tuple[object, ...] = ("fit" if is_own_fit else type(family).__name__, str(need.goal))
        if need.goal is not Goal.FINISH:
            plan, n_resumed = self._plan, self._task.n_resumed
            n_open = n_resumed * (1 if plan.skips_splits else len(plan.order))
            how += need.step, family.exact, plan.training_alpha, n_open
        return self._digest(candidate, self._split_key(need.split), how)


def _witness(trial: Trial, group: Group) -> Witness:
    if not group.family.is_separable:  # Alone, it takes other steps to nearly the same solution.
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
                scoring.like_grid_search,
            ),
            scoring.wanted if isinstance(scoring.wanted, str) else None,
            (task.seed, task.train_scores, task.n_splits == 1),
        )
    except UnidentifiedError as error:
        _warn("The data or the scorer", error)
        return {}
    keys, unknown = {}, dict[str, UnidentifiedError]()
    for index, each in task.candidates.items():
        try:
            own = digest.identify(common.key, each.estimator, each.fit_params, each.score_params)
            keys[index] = Identity(own.key, own.user_code | common.user_code)
        except UnidentifiedError as error:
            unknown[each.name] = error
    if unknown:
        more = f" and {len(unknown) - _MOST_NAMED} more" * (len(unknown) > _MOST_NAMED)
        _warn("; ".join(list(unknown)[:_MOST_NAMED]) + more, next(iter(unknown.values())))
    return keys


def _is_repeatable(job: Job, trial: Trial) -> bool:
    """Leave out errors, which may not happen again, and training that the deadline cut short."""
    if trial.declined is not None:
        return not (trial.is_fault or job.group.family.is_separable)
    is_cut_short = not trial.final and job.request.out_of_time()
    return not (trial.failure or trial.complaints or is_cut_short)


def _warn(what: str, error: UnidentifiedError) -> None:
    warnings.warn(
        f"{what} cannot be identified from one search to the next, because {error}. Those trials "
        "are run again, and are not stored.",
        stacklevel=2,
    )
