"""Set up the trainers of every candidate on every split."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from sklearn.base import is_classifier

from sk_fcft._data.fingerprint import fingerprint
from sk_fcft._data.pipelines import Features, Head, Prefixes, take_apart
from sk_fcft._data.routing import Params
from sk_fcft._data.rows import Rows, take_params
from sk_fcft._data.task import Split, Task
from sk_fcft._families.incremental.trainer import IncrementalTrainer
from sk_fcft._families.interface import Fold, Trainer
from sk_fcft._families.linear.batch import Batch
from sk_fcft._families.linear.certificate import is_provable
from sk_fcft._families.linear.estimators import (
    Problem,
    convex_problem,
    fitted_shell,
    make_objective,
)
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._families.linear.memory import check_memory
from sk_fcft._families.linear.trainer import BatchedTrainer
from sk_fcft._families.plain.trainer import OneShotTrainer
from sk_fcft._scoring.validation import Validation
from sk_fcft._search.ways import Way


@dataclass(eq=False)
class Job:
    """A trainer with its data, on one split."""

    split: int
    trainer: Trainer
    data: Fold | Batch


@dataclass(frozen=True)
class Seat:
    """A candidate's place on one split: its job, its fitted first steps and their output."""

    job: Job
    head: Head
    validation: Rows


@dataclass
class Plan:
    """The seats of each candidate, one per split; and why some candidates have none."""

    task: Task
    seats: dict[int, list[Seat]] = field(default_factory=dict)
    failures: dict[int, Exception] = field(default_factory=dict)

    def model(self, index: int, split: int) -> Any:
        """Give the candidate's last step, as far as it has been trained on a split."""
        job = self.seats[index][split].job
        return job.trainer.model(job.data, index)

    def validation(self, index: int, split: int, metric: str) -> Validation:
        """Give the validation of a candidate's last step, on a split and by a metric."""
        seat = self.seats[index][split]
        return _validation(self.task, self.task.splits[split], seat.head, seat.validation, metric)


def make_plan(
    task: Task, ways: list[Way], epsilon: float, *, exact: bool, raise_errors: bool
) -> Plan:
    """Fit the pipelines' first steps, and group the linear candidates into batches."""
    if exact:
        _check_provable(task, ways)
    plan, batches = Plan(task), []
    for number, split in enumerate(task.splits):
        planner = _SplitPlanner(task, number, split, epsilon, exact)
        for index, way in enumerate(ways):
            try:
                if index not in plan.failures:
                    plan.seats.setdefault(index, []).append(planner.seat(index, way))
            except Exception as error:
                if raise_errors:
                    raise
                plan.failures[index] = error
        batches += [
            (batch.objective, len(members)) for batch, members, _ in planner.batches.values()
        ]
    check_memory(batches)
    return plan


def _validation(task: Task, split: Split, head: Head, rows: Rows, metric: str) -> Validation:
    scorer, params = task.scoring.scorers[metric], split.score_params[metric]
    name = scorer.name_for(take_apart(head.template)[1])
    common = split.y_validation, params, scorer, name, is_classifier(take_apart(head.template)[1])
    if scorer.function is None or name is not None or not head.fitted:
        return Validation(rows, *common)
    return Validation(split.validation, *common, head)


class _SplitPlanner:
    """Seats candidates on one split, sharing whatever they have in common."""

    def __init__(self, task: Task, number: int, split: Split, epsilon: float, exact: bool) -> None:
        self._task, self._number, self._split = task, number, split
        self._epsilon, self._exact = epsilon, exact
        self._prefixes = Prefixes(Features(split.train, split.validation), split.y_train)
        self._folds: dict[Hashable, Fold] = {}
        self._matrices: dict[Hashable, tuple[Matrix, Matrix]] = {}
        self.batches: dict[Hashable, tuple[Batch, dict[int, tuple[Any, Problem]], Job]] = {}
        self._classes: dict[Hashable, Any] = {}

    def seat(self, index: int, way: Way) -> Seat:
        task, estimator = self._task, self._task.candidates[index].estimator
        steps, last = take_apart(estimator)
        *step_params, params = (
            take_params(own, len(task.rows.index), self._split.train.index)
            for own in task.step_params[index]
        )
        features = self._prefixes.features(steps, step_params)
        assert features.validation is not None
        head = Head(estimator, features.fitted)
        validation = _validation(
            task, self._split, head, features.validation, task.scoring.deciding
        )
        shared = features, validation.name, validation.head and tuple(name for name, _ in steps)
        if way == "batched":
            job = self._join_batch(index, last, params, features, validation, shared)
            return Seat(job, head, features.validation)

        if shared not in self._folds:
            sizes = len(features.train.index), len(features.validation.index)
            X, y = features.train.values, self._split.y_train
            self._folds[shared] = Fold(X, y, *sizes, validation.detached())
        trainer: Trainer = (
            OneShotTrainer(index, last, params)
            if way == "fit"
            else IncrementalTrainer(index, last, params, exact=self._exact)
        )
        return Seat(Job(self._number, trainer, self._folds[shared]), head, features.validation)

    def _join_batch(
        self,
        index: int,
        estimator: Any,
        params: Params,
        features: Features,
        validation: Validation,
        shared: Hashable,
    ) -> Job:
        problem = convex_problem(estimator)
        assert problem is not None
        class_weight = fingerprint(getattr(estimator, "class_weight", None))
        rotate = problem.l1 == 0
        key = shared, problem.loss, rotate, estimator.fit_intercept, class_weight, tuple(params)
        table = features.train.table
        if key not in self.batches:
            train, held_out = self._matrix_pair(features, rotate)
            objective, self._classes[key] = make_objective(
                estimator, problem.loss, train, self._split.y_train, params.get("sample_weight")
            )
            batch = Batch(objective, held_out, validation, table.weight_dtype)
            members: dict[int, tuple[Any, Problem]] = {}
            trainer = BatchedTrainer(members, self._epsilon, exact=self._exact)
            self.batches[key] = batch, members, Job(self._number, trainer, batch)
        _, members, job = self.batches[key]
        members[index] = fitted_shell(estimator, table.given, self._classes[key]), problem
        return job

    def _matrix_pair(self, features: Features, rotate: bool) -> tuple[Matrix, Matrix]:
        if (features, rotate) not in self._matrices:
            rows, held_out = features.train, features.validation
            assert held_out is not None
            train = Matrix(rows.table.numeric, rows.index, single=not self._exact, rotate=rotate)
            self._matrices[features, rotate] = (
                train,
                Matrix(held_out.table.numeric, held_out.index, train, single=not self._exact),
            )
        return self._matrices[features, rotate]


def _check_provable(task: Task, ways: list[Way]) -> None:
    """Name the linear candidates for which no proof exists."""
    unproved = []
    for candidate, way in zip(task.candidates, ways, strict=True):
        problem = convex_problem(take_apart(candidate.estimator)[1]) if way == "batched" else None
        if problem is None:
            continue
        split, head = task.splits[0], Head(candidate.estimator, ())
        validation = _validation(task, split, head, split.validation, task.scoring.deciding)
        if not is_provable(problem):
            unproved.append(f"{candidate.name!r} needs a smooth loss and penalty='l2'")
        elif not validation.bounds_margins(strictly=True):
            unproved.append(f"{candidate.name!r} needs a named scoring that is monotone by row")
    if unproved:
        raise ValueError(
            f"optimization='exact' has no proof for these candidates: {'; '.join(unproved)}. "
            "Change them, use optimization='asymptotic', or use solver='partial_fit' to compare "
            "them as their own optimiser leaves them."
        )
