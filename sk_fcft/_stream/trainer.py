"""Train and score the models batch by batch on Dask, or read their results from a file."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sk_fcft._execution.storage.archive import identify
from sk_fcft._execution.storage.behaviour import Witness, checked_keys
from sk_fcft._execution.storage.digest import Digester
from sk_fcft._execution.storage.file import TrialFile
from sk_fcft._execution.task import Task
from sk_fcft._families.learner import Learner
from sk_fcft._scoring.tolerance import Baseline
from sk_fcft._stream import jobs, scoring
from sk_fcft._stream.batches import Batches
from sk_fcft._stream.blocks import Block
from sk_fcft._stream.collections import compute, persist
from sk_fcft._stream.collections import task as dask_task
from sk_fcft._stream.jobs import Context, Result
from sk_fcft._stream.pooling import is_pooled

Results = dict[int, Result]


@dataclass(frozen=True)
class _Model:
    """A candidate after `n_steps` batches. `steps` are None until they have seen a row."""

    learner: Learner
    steps: tuple[Any, ...] | None = None
    n_steps: int = 0


class Trainer:
    """Runs one Dask graph for each batch, in which it is read once for all the candidates.

    Only models and scores come back. A model is trained only when a result is not in the file, so
    it may first have to catch up on the batches whose results were.

    Attributes
    ----------
    pools : bool
        Whether any score comes from `pool`.
    trained : set of int
        The candidates that have had a result that was not read from the file.
    """

    def __init__(
        self, task: Task, batches: Batches, learners: Sequence[Learner], file: TrialFile | None
    ) -> None:
        self._task = task
        self._batches = batches
        self._file = file
        self._models = dict(enumerate(map(_Model, learners)))
        self._sample: Any = None
        self._ahead: dict[tuple[Any, int], Any] = {}
        self._kept: dict[int, dict[int, Any]] = defaultdict(dict)
        self._keys: dict[int, str] = {}
        self.pools = any(
            is_pooled(task.scoring.for_candidate(candidate, name))
            for candidate in task.candidates.values()
            for name in task.scoring.scorers
        )
        self.trained: set[int] = set()

    def start(self) -> Baseline:
        """Draw the sample for the learning curves. Give its baseline."""
        batches = self._batches
        self._sample = batches.keep_sample()
        if self._file is not None:
            groups = (*batches.train, *batches.validation)
            data = compute(*(dask_task(_digest)(block) for group in groups for block in group))
            layout = [list(map(len, groups)), len(batches.train), batches.n_calls]
            layout.append(batches.n_sample_rows)
            arguments = [model.learner.arguments for model in self._models.values()]
            identities = identify(self._task, Digester(), (data, layout, arguments[:1]))
            self._keys = checked_keys(self._file, identities, self._first_batch)
        found: Baseline = compute(dask_task(jobs.baseline, self._task)(self._sample))[0]
        return found

    def close(self) -> None:
        """Release the rows that the workers hold."""
        self._sample = None
        self._ahead = {}
        self._kept.clear()

    def train(self, indices: Sequence[int], step: int) -> Results:
        """Train candidates that have had `step` batches on the next one."""

        def run(unknown: list[int]) -> Results:
            self._catch_up(dict.fromkeys(unknown, step))
            return self._step(unknown, step)

        return self._remembered(dict.fromkeys(indices, f"train {step}"), run)

    def score(self, n_steps: dict[int, int], place: int) -> Results:
        """Score candidates, each as it is after so many batches, on one validation batch."""

        def run(unknown: list[int]) -> Results:
            scored = self._scored({index: n_steps[index] for index in unknown}, place)
            results = compute(*map(dask_task(scoring.result_of), scored))
            return dict(zip(unknown, results, strict=True))

        return self._remembered({i: f"score {n} {place}" for i, n in n_steps.items()}, run)

    def pool(self, n_steps: dict[int, int], count: int) -> Results:
        """Score candidates by their predictions on the first `count` validation batches."""

        def run(unknown: list[int]) -> Results:
            for place in range(count):
                if lacking := {i: n_steps[i] for i in unknown if place not in self._kept[i]}:
                    self._scored(lacking, place)
            is_last = count == len(self._batches.validation)
            pooled = (
                self._job(scoring.pool, i, is_last)(*(self._kept[i][n] for n in range(count)))
                for i in unknown
            )
            return dict(zip(unknown, compute(*pooled), strict=True))

        return self._remembered({i: f"pool {n} {count}" for i, n in n_steps.items()}, run)

    def model(self, index: int, n_steps: int) -> Any:
        """Return a candidate's whole estimator after so many batches."""
        self._catch_up({index: n_steps})
        own = self._models[index]
        return self._task.candidates[index].around(own.steps or (), own.learner.export())

    def refit(self, index: int) -> Any:
        """Train a fully trained candidate on the validation rows too, and give its estimator."""
        batches = self._batches
        self._catch_up({index: batches.n_steps})
        for place in range(len(batches.validation)):
            batch = self._reading_ahead(batches.to_refit, place, len(batches.validation))
            self._train_on(
                indices=[index],
                batch=batch,
                calls=range(batches.n_calls),
                scored=[],
                is_new=True,
                raises=True,
            )
        return self.model(index, 0)

    def _first_batch(self, index: int, key: str) -> tuple[Witness, Callable[[], Witness]] | None:
        """Return what a candidate's first batch gave, if that is stored, and a way to repeat it."""

        def witness(result: Result) -> Witness:
            losses = np.array([loss for _, loss, _ in result.points] or [math.nan])
            return Witness(losses[-1], {"curve": losses, "terms": np.array(result.terms)})

        def repeat() -> Witness:
            untrained = self._models[index]
            result = self._step([index], 0)[index]
            self._models[index] = untrained
            return witness(result)

        record = self._file.read(f"{key}/train 0") if self._file else None
        stored = Result(**json.loads(record[0])) if record else Result()
        return (witness(stored), repeat) if stored.points else None

    def _scored(self, n_steps: dict[int, int], place: int) -> list[Any]:
        """Return a task for each candidate. The workers keep predictions that are to be pooled."""
        batches = self._batches
        indices = list(n_steps)
        self._catch_up(n_steps)
        batch = self._reading_ahead(batches.to_validate, place, len(batches.validation))
        features = self._features(indices, batch=None, held_out=batch, is_new=False)
        scored = [self._job(scoring.score, index)(features[index]) for index in indices]
        if self.pools:
            scored = persist(scored)
            for index, own in zip(indices, scored, strict=True):
                self._kept[index][place] = own
        return scored

    def _reading_ahead(self, batch_at: Callable[[int], Any], place: int, end: int) -> Any:
        """Return a batch, and have the next one read while it is used."""
        if not self._batches.reads_ahead:
            return batch_at(place)
        batch = self._ahead.get((batch_at, place))
        self._ahead = {}
        batch = persist(batch_at(place)) if batch is None else batch
        if place + 1 < end:
            self._ahead[batch_at, place + 1] = persist(batch_at(place + 1))
        return batch

    def _remembered(self, names: dict[int, str], run: Callable[[list[int]], Results]) -> Results:
        keys = {i: f"{self._keys[i]}/{name}" for i, name in names.items() if i in self._keys}
        records = {i: self._file.read(key) for i, key in keys.items()} if self._file else {}
        known = {i: Result(**json.loads(record[0])) for i, record in records.items() if record}
        unknown = [index for index in names if index not in known]
        new = run(unknown) if unknown else {}
        self.trained.update(new)
        if self._file is not None:
            good = {i: own for i, own in new.items() if not (own.failure or own.complaints)}
            self._file.write(
                [(keys[i], (json.dumps(vars(good[i])), b"")) for i in good if i in keys]
            )
        return {index: (known | new)[index] for index in names}

    def _catch_up(self, wanted: dict[int, int]) -> None:
        while behind := [i for i, n_steps in wanted.items() if self._models[i].n_steps < n_steps]:
            step = min(self._models[index].n_steps for index in behind)
            indices = [index for index in behind if self._models[index].n_steps == step]
            self._step(indices, step, is_repeat=True)

    def _step(self, indices: list[int], step: int, *, is_repeat: bool = False) -> Results:
        batches = self._batches
        calls = range(step * batches.n_calls + 1, (step + 1) * batches.n_calls + 1)
        scored = [] if is_repeat else list(filter(_is_scored, calls))
        scored += [calls[-1]] * bool(scored)
        batch = self._reading_ahead(batches.to_train, step, batches.n_steps)
        is_new = step < len(batches.train)
        # An error in training that once succeeded would leave a model that its scores are not of.
        return self._train_on(indices, batch, calls, scored=scored, is_new=is_new, raises=is_repeat)

    def _train_on(
        self,
        indices: list[int],
        batch: Any,
        calls: range,
        scored: list[int],
        *,
        is_new: bool,
        raises: bool,
    ) -> Results:
        sample = self._sample if scored else None
        features = self._features(indices, batch, held_out=sample, is_new=is_new, raises=raises)
        trained = [
            self._job(jobs.train, i, calls, scored, raises=raises)(features[i]) for i in indices
        ]
        steps = {own.key: dask_task(jobs.steps_of)(own) for own in features.values()}
        trained, steps = compute(trained, steps)
        for index, (learner, _) in zip(indices, trained, strict=True):
            n_steps = self._models[index].n_steps + 1
            self._models[index] = _Model(learner, steps[features[index].key], n_steps)
            self._kept.pop(index, None)
        return {index: result for index, (_, result) in zip(indices, trained, strict=True)}

    def _features(
        self, indices: list[int], batch: Any, held_out: Any, is_new: bool, *, raises: bool = False
    ) -> dict[int, Any]:
        """Return each candidate's features, which those with the same first steps share."""
        alike = defaultdict(list)
        for index in indices:
            context = self._context(index, raises)
            key = context.candidate.prefix, context.takes_arrays, self._models[index].n_steps
            alike[key].append(index)
        features = {}
        for members in alike.values():
            context = self._context(members[0], raises)
            steps = self._models[members[0]].steps
            shared = dask_task(jobs.prepare, context, steps, is_new)(batch, held_out)
            features.update(dict.fromkeys(members, shared))
        return features

    def _job(self, job: Any, index: int, *arguments: Any, raises: bool = False) -> Any:
        return dask_task(job, self._context(index, raises), self._models[index].learner, *arguments)

    def _context(self, index: int, raises: bool) -> Context:
        task = self._task
        entropy = (self._task.seed, self._models[index].n_steps, 1)
        raises |= task.error_score == "raise"
        return Context(
            candidate=task.candidates[index], scoring=task.scoring, raises=raises, entropy=entropy
        )


def _is_scored(call: int) -> bool:
    """Return whether to score after this call: all of the first 32, then 16 in each doubling."""
    return call % (1 << max(call.bit_length() - 5, 0)) == 0


def _digest(block: Block) -> str:
    return Digester()(block.X, block.y, block.weights)
