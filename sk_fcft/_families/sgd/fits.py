"""Advance SGD fits side by side, each under its own stopping rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import sklearn
from scipy.linalg import get_blas_funcs
from sklearn.utils.class_weight import compute_class_weight

from sk_fcft._families.sgd.examples import SetAside, SGDExamples, SGDTable
from sk_fcft._families.sgd.kernel import KernelProgress, Lane, Pack, widths_for
from sk_fcft._families.sgd.settings import LOGISTIC, Stopping, settings_of, stopping_of
from sk_fcft._procedure.arrays import Floats

# From this release on, the stopping rule reads the penalty as well as the loss.
_READS_PENALTY = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
# The intercept of sparse rows would otherwise move far more often than any weight.
_SPARSE_INTERCEPT_RATE = 0.01
_SLOWEST_RATE = 1e-6
_SLOWING = 5


@dataclass
class Output:
    """One of a fit's linear models, and where it stands under the stopping rule.

    Attributes
    ----------
    best, n_stale
        The lowest of what the rule has read, and the epochs since it last gained enough.
    """

    lane: Lane
    stopping: Stopping | None
    n_epochs: int = 0
    best: float = math.inf
    n_stale: int = 0
    has_ended: bool = False


class Model(NamedTuple):
    """A fit's weights for the table's columns that are used, and its `intercept_`."""

    table: SGDTable
    used_weights: Floats
    intercepts: Floats

    @property
    def weights(self) -> Floats:
        """Its `coef_`, with a row for each output. That can be large, so it is not kept."""
        return self.table.widen(self.used_weights)


@dataclass(frozen=True, eq=False)
class Fit:
    """An estimator's fit so far, as if it had no `max_iter`."""

    outputs: tuple[Output, ...]

    @classmethod
    def of(cls, estimator: Any, examples: SGDExamples) -> Self:
        """Begin a fit."""
        settings = settings_of(estimator)
        if examples.table.matrix.is_sparse:
            rate = settings.intercept_rate * _SPARSE_INTERCEPT_RATE
            settings = settings._replace(intercept_rate=rate)
        pairs = [(1.0, 1.0)] * examples.n_outputs
        if (classes := examples.classes) is not None and estimator.class_weight is not None:
            own = compute_class_weight(
                estimator.class_weight, classes=classes, y=classes[examples.y]
            )
            pairs = [(own[1], own[0])] if len(own) == 2 else [(weight, 1.0) for weight in own]
        progress = KernelProgress(rate=settings.first_rate)
        lanes = (
            Lane(settings._replace(positive_weight=positive, negative_weight=negative), progress)
            for positive, negative in pairs
        )
        return cls(tuple(Output(lane, stopping_of(estimator)) for lane in lanes))

    @property
    def n_iter(self) -> int:
        """The epochs of the output that has had most."""
        return max(output.n_epochs for output in self.outputs)

    @property
    def has_ended(self) -> bool:
        """Whether the stopping rule has ended every output."""
        return all(output.has_ended for output in self.outputs)

    @property
    def has_overflowed(self) -> bool:
        """Whether a weight is not finite, for which `fit` raises an error."""
        return any(math.isnan(output.lane.progress.overflow) for output in self.outputs)

    def train_loss(self, examples: SGDExamples) -> float:
        """Return the mean loss over the rows of the last epoch, and over the outputs."""
        total = sum(output.lane.progress.loss_sum for output in self.outputs)
        return total / (examples.n_visits * len(self.outputs))

    def model(self, examples: SGDExamples) -> Model:
        """Return the model that `fit` would return if it ended now."""
        lanes = [output.lane for output in self.outputs]
        table = examples.table
        dtype = table.X.dtype
        weights = np.array([lane.weights for lane in lanes], dtype)
        is_averaged = 0 < lanes[0].settings.averaging_start <= self.n_iter * len(examples.y)
        for own, lane in zip(weights, lanes, strict=True):
            now = lane.progress
            if is_averaged:
                # How BLAS rounds depends on a column's place in X.
                pair = table.widen(np.array([own, lane.averages]))
                sums = get_blas_funcs("axpy", dtype=dtype)(*pair, a=now.average_share)
                own[:] = sums if table.matrix.used is None else sums[table.matrix.used]
            own *= dtype.type(1 / now.average_divisor if is_averaged else now.scale)
        intercepts = [
            lane.progress.average_intercept if is_averaged else lane.progress.intercept
            for lane in lanes
        ]
        # Otherwise `fit` leaves the intercept in double precision.
        is_cast = len(lanes) > 1 or (is_averaged and examples.classes is not None)
        return Model(table, weights, np.array(intercepts, dtype if is_cast else float))

    def copy(self) -> "Fit":
        """Return a fit that trains on without changing this one. No array is ever written to."""
        return Fit(tuple(map(replace, self.outputs)))


def advance(fits: Sequence[Fit], examples: SGDExamples, until: int) -> None:
    """Train fits that have had the same number of epochs, up to the epoch `until`."""
    for number in range(examples.n_outputs):
        going = [fit.outputs[number] for fit in fits if not fit.outputs[number].has_ended]
        # A vector takes the time for an L1 penalty, or for averaging, if any of its lanes has it.
        going.sort(key=lambda each: each.lane.settings.extra_work)
        if going:
            _Epochs(examples, number).run(going, until)


class _Epochs:
    """Trains the outputs of one number, which visit the rows in one order."""

    def __init__(self, examples: SGDExamples, number: int) -> None:
        self._examples = examples
        self._number = number
        self._n_visits = examples.n_visits
        self._set_aside = None if examples.set_aside is None else SetAside(examples, number)

    def run(self, going: list[Output], until: int) -> None:
        n_epochs = going[0].n_epochs
        visits = self._examples.visits(self._number)
        visits.move_on(n_epochs)
        while going and n_epochs < until:
            # Once enough outputs have ended, the others go on in fewer or narrower vectors.
            widths = widths_for(len(going))
            packs = self._packed(going, widths[0])
            while n_epochs < until and widths_for(len(going)) == widths:
                visits.move_on(1)
                n_epochs += 1
                for pack, members in packs:
                    if members:
                        self._follow(pack, members, pack.run_epoch(visits))
                going = [output for output in going if not output.has_ended]
            while packs:
                pack, members = packs.pop()
                for place, output in members.items():
                    output.lane = pack.take(place)

    def _packed(self, outputs: list[Output], most: int) -> list[tuple[Pack, dict[int, Output]]]:
        packs = []
        n_columns = self._examples.table.matrix.n_columns
        for start in range(0, len(outputs), most):
            members = outputs[start : start + most]
            pack = Pack([member.lane for member in members], n_columns)
            packs.append((pack, dict(enumerate(members))))
        return packs

    def _follow(
        self, pack: Pack, members: dict[int, Output], progress: list[KernelProgress]
    ) -> None:
        """Apply the stopping rule after an epoch, and take the outputs that end out of the pack."""
        for place, output in list(members.items()):
            now = progress[place]
            rule = output.stopping
            output.n_epochs += 1
            output.has_ended = math.isnan(now.overflow)
            if rule is not None and not output.has_ended:
                value, least_gain = self._stopping_criterion(output, now, pack, place)
                output.n_stale = output.n_stale + 1 if value > output.best - least_gain else 0
                output.best = min(output.best, value)
                if output.n_stale >= rule.patience:
                    output.n_stale = 0
                    output.has_ended = not (rule.is_adaptive and now.rate > _SLOWEST_RATE)
                    pack.set_rate(place, now.rate / _SLOWING)
            if output.has_ended:
                members.pop(place).lane = pack.take(place)

    def _stopping_criterion(
        self, output: Output, now: KernelProgress, pack: Pack, place: int
    ) -> tuple[float, float]:
        """Return what the stopping rule wants to see fall, and by how much."""
        assert output.stopping is not None
        tolerance = output.stopping.tolerance
        if self._set_aside is not None:
            is_logistic = output.lane.settings.loss == LOGISTIC
            score = self._set_aside.score(
                pack.weights(place), now.intercept, is_logistic=is_logistic
            )
            return -score, tolerance
        if _READS_PENALTY:
            return now.objective_sum / self._n_visits, tolerance
        return now.loss_sum, tolerance * self._n_visits
