"""The unpenalised training objective, for many models in one pass over the rows.

A model is a *point*: its weights, then its margin at `Objective.centre`. Measuring the intercept
at the centre of the data keeps it from being entangled with the weights.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.losses import Logistic, Loss
from sk_fcft._families.linear.matrix import Matrix
from sk_fcft._procedure.arrays import Floats, Indices

OVERFLOW = "The training objective overflowed. Scale the features and the target."
# The margins held at one time, for a line search, a Hessian or a validation score.
_MOST_MARGINS = 2**22

_Item = TypeVar("_Item")


def in_chunks(items: Sequence[_Item], cells_each: int) -> Iterator[Sequence[_Item]]:
    """Split `items` so that the margins of a chunk take bounded memory."""
    size = max(1, _MOST_MARGINS // cells_each)
    for start in range(0, len(items), size):
        yield items[start : start + size]


class Objective:
    """The mean over the rows of weight · loss, as scikit-learn's SGD defines it.

    Parameters
    ----------
    matrix, loss, fit_intercept
        The rows, the loss of one row, and whether there is an intercept.
    y : ndarray
        Real targets, or with `class_weight`, class numbers.
    sample_weight : ndarray or None
        The weights of the rows. The mean divides by the number of rows, not by their sum.
    class_weight : ndarray or None
        A weight per class; None for regression. Two classes make one output. More make one output
        for each against the rest, and the rest then weigh 1.
    """

    def __init__(
        self,
        matrix: Matrix,
        loss: Loss,
        y: Floats | Indices,
        sample_weight: Floats | None,
        class_weight: Floats | None,
        *,
        fit_intercept: bool,
    ) -> None:
        self.matrix = matrix
        self.loss = loss
        self.fit_intercept = fit_intercept
        self.centre = matrix.mean if fit_intercept else np.zeros(matrix.n_features)
        self.n_outputs = 1 if class_weight is None or len(class_weight) == 2 else len(class_weight)
        self._starts: dict[int, tuple[float, float, float]] = {}
        self._class_weights: Floats | None = None
        if class_weight is not None and self.n_outputs > 1:
            own = np.eye(self.n_outputs, dtype=bool)
            self._signs = np.where(own, 1, -1).astype(matrix.dtype)
            if np.any(class_weight != 1):
                self._class_weights = np.where(own, class_weight, 1).astype(matrix.dtype)
        elif class_weight is not None:
            if np.any(class_weight != 1):
                by_class = class_weight[y.astype(np.intp)]
                sample_weight = by_class if sample_weight is None else by_class * sample_weight
            y = 2.0 * y - 1
        self._y = y if self.n_outputs > 1 else y.astype(matrix.dtype, copy=False)
        self._weight = None if sample_weight is None else sample_weight.astype(matrix.dtype)

    def labels(self, span: slice, outputs: Indices) -> tuple[Floats, Floats | None]:
        """Return the targets and weights of some rows, to broadcast against their margins."""
        weight = None if self._weight is None else self._weight[span]
        if self.n_outputs == 1:
            return np.asarray(self._y[span]), weight
        classes = np.asarray(self._y[span], dtype=np.intp)
        if self._class_weights is not None:
            by_class = self._class_weights[outputs].take(classes, axis=1)
            weight = by_class if weight is None else by_class * weight
        return self._signs[outputs].take(classes, axis=1), weight

    def start(self, output: int) -> tuple[Floats, float, float]:
        """Return a first point, with zero weights; a width that spans its residuals; its value."""
        if output not in self._starts:
            target, weight = self.labels(slice(None), np.array([output]))
            target = target.ravel().astype(np.float64)
            weight = None if weight is None or not weight.any() else weight.ravel()
            margin = float(np.average(target, weights=weight)) if self.fit_intercept else 0.0
            scale = float(np.average(np.abs(target - margin), weights=weight)) or 1.0
            if isinstance(self.loss, Logistic):
                margin = 2 * float(np.arctanh(np.clip(margin, -1 + 1e-9, 1 - 1e-9)))
            width = max(self.loss.own_width, scale)
            losses = self.loss.value_and_slope(
                np.full_like(target, margin), target, np.array(width)
            )
            value = float(np.mean(losses[0] if weight is None else losses[0] * weight))
            self._starts[output] = margin, width, value
        margin, width, value = self._starts[output]
        return np.append(np.zeros(self.matrix.n_features), margin), width, value

    def room_for_margins(self, n_points: int) -> Floats | None:
        """Allocate the margins of some points, if they take little enough memory."""
        shape = n_points, self.matrix.n_rows
        return np.empty(shape, self.matrix.dtype) if np.prod(shape) <= 2 * _MOST_MARGINS else None

    def intercepts(self, points: Floats) -> Floats:
        """Convert the last entry of each point to the margin at the origin."""
        return points[:, -1] - points[:, :-1] @ self.centre

    def margins(self, points: Floats, matrix: Matrix | None = None) -> Floats:
        """Compute each point's margins on the training rows, or on those of `matrix`."""
        matrix = matrix or self.matrix
        margins = np.empty((len(points), matrix.n_rows), dtype=matrix.dtype)
        intercepts = self.intercepts(points)[:, np.newaxis]
        for span, _, product in matrix.products(points[:, :-1]):
            np.add(product, intercepts, out=margins[:, span])
        return margins

    def evaluate(
        self, points: Floats, outputs: Indices, widths: Floats, keep: Floats | None = None
    ) -> tuple[Floats, ...]:
        """Compute each point's value, gradient, and gap left by smoothing, reading rows once.

        The margins are written to `keep`, if it is given.
        """
        dtype = self.matrix.dtype
        intercepts = self.intercepts(points)[:, np.newaxis].astype(dtype)
        widths = widths[:, np.newaxis].astype(dtype)
        sums = np.zeros((3, len(points)))
        order = "F" if self.matrix.is_sparse else "C"
        by_weight = np.zeros((len(points), self.matrix.n_features), order=order)  # type: ignore[call-overload]
        for span, block, margins in self.matrix.products(points[:, :-1]):
            margins += intercepts
            if keep is not None:
                keep[:, span] = margins
            target, weight = self.labels(span, outputs)
            terms = self.loss.value_and_slope(margins, target, widths)
            for total, term in zip(sums, terms, strict=False):
                if weight is not None:
                    term *= weight
                total += term.sum(axis=1)
            by_weight += terms[1] @ block
        values, by_intercept, smoothing_gaps = sums / self.matrix.n_rows
        gradients = np.empty_like(points)
        np.divide(by_weight, self.matrix.n_rows, out=gradients[:, :-1])
        for gradient, slope in zip(gradients, by_intercept, strict=True):
            gradient[:-1] -= slope * self.centre
            gradient[-1] = slope * self.fit_intercept
        return values, gradients, smoothing_gaps

    def derivatives(
        self, margins: Floats, span: slice, outputs: Indices, widths: Floats
    ) -> tuple[Floats, Floats]:
        """Compute the weighted slope and curvature of the loss at the margins of some rows."""
        target, weight = self.labels(span, outputs)
        widths = widths[:, np.newaxis].astype(margins.dtype)
        slope, curvature = self.loss.slope_and_curvature(margins, target, widths)
        return (slope, curvature) if weight is None else (slope * weight, curvature * weight)

    @cached_property
    def spread(self) -> Floats:
        """Each column's mean squared distance from the centre."""
        return self.matrix.spread(self.centre) + self.least_spread

    @cached_property
    def least_spread(self) -> Floats:
        """The spread that rounding alone can give a constant column. Less is not believed."""
        return np.asarray(np.finfo(np.float64).eps * self.centre**2)

    @cached_property
    def principal_axes(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of the rows' second moments about the centre."""
        n_rows = self.matrix.n_rows
        gram = self.matrix.gram(np.arange(n_rows), np.full(n_rows, 1 / n_rows), self.centre)
        if not np.isfinite(gram).all():
            raise NumericalError(OVERFLOW)
        values, vectors = np.linalg.eigh(gram[:-1, :-1] + np.diag(self.least_spread))
        return np.maximum(values, 1e-14 * values[-1]), vectors

    def sample_rows(self, importance: Floats, n_drawn: int) -> tuple[Indices, Floats]:
        """Draw about `n_drawn` rows by importance and leverage. Give them and their chances."""
        chance = importance * self.matrix.leverage
        chance *= n_drawn / chance.sum()
        # Rows that are certain to be drawn must not use up the sample.
        chance *= n_drawn / np.minimum(chance, 1).sum()
        return np.flatnonzero(self._uniforms < chance), np.minimum(chance, 1)

    @cached_property
    def _uniforms(self) -> Floats:
        return np.random.default_rng(0).random(self.matrix.n_rows)
