"""One spell of training, as a worker runs it."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sk_fcft._data.memory import weigh
from sk_fcft._data.seeds import seeded
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Group, Order, Report, Trainer
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.systems import Progress
from sk_fcft._search.callbacks import Watcher, watched
from sk_fcft._search.result import Result, describe_error, is_unscored, score_model
from sk_fcft._search.task import Task

# Validation rows, and what is derived from the features, add about this much to them.
_OVERHEAD = 1.5


@dataclass(frozen=True)
class Leeway:
    """How far a worker may train beyond its order.

    Attributes
    ----------
    bars : mapping
        A candidate goes on while it may end with a loss under its bar.
    until, seconds : float
        The `time.time` at which the round is to end, and the most to spend on this group.
    """

    bars: Mapping[int, float]
    until: float
    seconds: float


@dataclass
class Spell:
    """An order for a group on one split.

    Attributes
    ----------
    trainer : Trainer or None
        The state after the last spell; None before the first, and once nothing is left to do.
    number : int
        The spells that the trainer has had.
    seconds : float
        How long the last one took; infinite before the first.
    sketch : ndarray or None
        Of the features that it has been trained on, if those come from Pipeline steps.
    n_folds : int
        How many splits the group may be training on at once.
    known : dict
        The last reports of candidates that are only to be scored as they stand, not trained.
    results : dict
        What came of it, for each candidate that there was time for.
    later : dict
        Each candidate's results of the further spells that `leeway` allowed.
    is_spare : bool
        Whether nothing in it has been asked for yet.
    """

    group: Group
    split: int
    order: Order
    trainer: Trainer | None = None
    number: int = 0
    seconds: float = math.inf
    sketch: Floats | None = None
    n_folds: int = 1
    known: dict[int, Report] = field(default_factory=dict)
    watcher: Watcher | None = None
    leeway: Leeway | None = None
    is_spare: bool = False
    results: dict[int, Result] = field(default_factory=dict)
    later: dict[int, list[Result]] = field(default_factory=dict)

    def is_late(self) -> bool:
        """Tell whether the time for it has passed."""
        round_is_over = self.leeway is not None and time.time() > self.leeway.until
        return self.order.out_of_time() or (self.is_spare and round_is_over)


def run_spell(task: Task, spell: Spell) -> Spell:
    """Train, and score the candidates that have ended. Give the spell with its new state."""
    spell, started = replace(spell, results={}), time.perf_counter()
    fold, family = task.fold(spell.group, spell.split, spell.n_folds), spell.group.family
    trainer = spell.trainer or family.start()
    try:
        with seeded(*fold.entropy, spell.number, 0):
            reports = spell.known or _train(task, spell, fold, trainer)
            for index, report in reports.items():
                spell.results[index] = _conclude(task, spell, fold, trainer, index, report)
    except Exception as error:
        # The plain way would judge a shortcut's error, but not mend a lack of memory.
        if isinstance(error, MemoryError) if family.is_shortcut else task.error_score == "raise":
            raise
        progress = Progress(seconds=time.perf_counter() - started, failure=describe_error(error))
        spell.results = dict.fromkeys(spell.order.indices, Result(Report(progress)))
    spell.trainer, spell.watcher = trainer if family.resumes else None, None
    spell.number, spell.seconds = spell.number + 1, time.perf_counter() - started
    return spell


def _train(task: Task, spell: Spell, fold: Fold, trainer: Trainer) -> dict[int, Report]:
    order, is_shortcut = spell.order, spell.group.family.is_shortcut
    if spell.group.family.resumes and fold.candidate.steps:
        _check_same_features(spell, fold.features.sketch)
        # Features that cannot all be kept would be made again at every spell.
        n_open = task.n_resumed * spell.n_folds
        if n_open > 1 and n_open * _OVERHEAD * weigh(fold.features.rows.X) > task.cache.budget:
            order = replace(order, finish=True)
    if spell.watcher is not None and not is_shortcut:
        fold.watching = spell.watcher.fitting(fold.train)
    with watched(spell.watcher if is_shortcut else None, fold.train):
        return trainer.advance(fold, order)


def _check_same_features(spell: Spell, sketch: Floats) -> None:
    before, spell.sketch = spell.sketch, sketch
    if before is not None and not np.allclose(before, sketch, rtol=1e-4, atol=1e-6):
        raise ValueError("The Pipeline's first steps gave other features when fitted again.")


def _conclude(
    task: Task, spell: Spell, fold: Fold, trainer: Trainer, index: int, report: Report
) -> Result:
    """Give a report's result: with the model and all its scores, once it has stopped training."""
    progress = report.progress
    if progress.failure is not None:
        return Result(report)
    left_to_scorer = progress.final and math.isnan(progress.loss)
    if not (left_to_scorer or math.isfinite(progress.loss)):
        return Result(Report(Progress(failure="The score is not defined.")))
    if not (progress.final or spell.known):
        return Result(report)
    model = trainer.model(fold, index)
    if left_to_scorer or is_unscored(task, index, report):
        shortcut = spell.group.family.is_shortcut and not spell.known
        result = score_model(task, spell.split, fold, index, model, report, shortcut=shortcut)
        return replace(result, model=None) if report.is_stand_in else result
    return Result(report, {}, model)
