"""The forward and the backward pass, for several networks of one shape at once.

Weights are one flat row per network. A layer's are a matrix whose last row is its intercepts.
Activations have the shape (networks, rows, units).

Training can magnify a difference in the last bit until it is another model. So each network gets
the products and the sums of its own `fit`, in the same order and the same layout in memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from sk_fcft._procedure.arrays import Floats

_BLOCK_ROWS = 1024


def _softmax(values: Floats) -> None:
    # A maximum is the same in any order, and numpy is slow along a short last axis.
    values -= values.transpose(2, 0, 1).copy().max(axis=0)[:, :, np.newaxis]
    np.exp(values, out=values)
    values /= values.sum(axis=2, keepdims=True)


def _relu(values: Floats) -> None:
    # numpy vectorises this against an array of zeros, but not against a number.
    np.maximum(values, np.zeros(values.shape[1:]), out=values)


def _through_logistic(values: Floats, deltas: Floats) -> None:
    deltas *= values
    deltas *= np.subtract(1, values, out=values)


def _through_tanh(values: Floats, deltas: Floats) -> None:
    np.square(values, out=values)
    deltas *= np.subtract(1, values, out=values)


def _through_relu(values: Floats, deltas: Floats) -> None:
    deltas *= np.greater(values, 0, out=values)


_ACTIVATIONS: dict[str, Callable[[Floats], Any]] = {
    "identity": lambda values: None,
    "exp": lambda values: np.exp(values, out=values),
    "logistic": lambda values: expit(values, out=values),
    "tanh": lambda values: np.tanh(values, out=values),
    "relu": _relu,
    "softmax": _softmax,
}
# Each multiplies the deltas by the slope of an activation, whose values it may overwrite.
_SLOPES: dict[str, Callable[[Floats, Floats], None]] = {
    "identity": lambda values, deltas: None,
    "logistic": _through_logistic,
    "tanh": _through_tanh,
    "relu": _through_relu,
}


@dataclass(frozen=True)
class Layout:
    """The units of every layer, the inputs included, and the names of the activations."""

    units: tuple[int, ...]
    hidden: str
    output: str

    @property
    def n_weights(self) -> int:
        """The length of a network's row of weights."""
        return sum((inputs + 1) * outputs for inputs, outputs in pairwise(self.units))

    def layers(self, flat: Floats) -> list[Floats]:
        """View rows of weights as matrices of shape (networks, inputs + 1, outputs)."""
        views = []
        start = 0
        for inputs, outputs in pairwise(self.units):
            end = start + (inputs + 1) * outputs
            views.append(flat[:, start:end].reshape(len(flat), inputs + 1, outputs))
            start = end
        return views

    def losses(self, outputs: Floats, targets: Floats) -> Floats:
        """Return each network's loss on each row."""
        tiny = np.finfo(outputs.dtype).eps
        if self.output == "identity":
            return np.asarray(np.square(outputs - targets).mean(axis=2) / 2)
        if self.output == "exp":
            return np.asarray((xlogy(targets, targets / outputs) - targets + outputs).sum(axis=2))
        if self.output == "softmax":
            chances = np.einsum("...k,...k", outputs, targets)
            return np.asarray(-np.log(chances.clip(tiny, 1 - tiny)))
        outputs = outputs.clip(tiny, 1 - tiny)
        return np.asarray(-np.log(np.where(targets > 0, outputs, 1 - outputs)).sum(axis=2))


class Passes:
    """Room for the activations of `n_rows` rows, and the passes through them."""

    def __init__(self, layout: Layout, weights: Floats, n_rows: int) -> None:
        self._layout = layout
        layers = layout.layers(weights)
        self._matrices = [layer[:, :-1] for layer in layers]
        self._intercepts = [layer[:, -1:] for layer in layers]
        self._hidden = [np.empty((len(weights), n_rows, units)) for units in layout.units[1:-1]]
        self._deltas = [np.empty_like(values) for values in self._hidden]

    def forward(self, rows: Any, outputs: Floats) -> None:
        """Write the outputs for some rows.

        Dense rows have the shape (1 or networks, rows, inputs). Sparse ones come as a matrix for
        each network.
        """
        inputs = rows
        for depth, values in enumerate([*self._hidden, outputs]):
            _multiply(inputs, self._matrices[depth], values)
            values += self._intercepts[depth]
            _ACTIVATIONS[self._layout.output if values is outputs else self._layout.hidden](values)
            inputs = values

    def backward(self, rows: Any, errors: Floats, gradients: Sequence[Floats]) -> None:
        """Write each layer's gradient, from the slopes of the loss before the last activation."""
        for depth, inputs in reversed(list(enumerate([rows, *self._hidden]))):
            _multiply(_transposed(inputs), errors, gradients[depth][:, :-1])
            np.add.reduce(errors, axis=1, out=gradients[depth][:, -1])
            if depth > 0:
                deltas = self._deltas[depth - 1]
                _multiply(errors, _transposed(self._matrices[depth]), deltas)
                _SLOPES[self._layout.hidden](inputs, deltas)
                errors = deltas


def _transposed(matrices: Any) -> Any:
    if isinstance(matrices, list):
        return [matrix.T for matrix in matrices]
    return matrices.transpose(0, 2, 1)


def _multiply(left: Any, right: Floats, product: Floats) -> None:
    """Write each network's matrix product."""
    if isinstance(left, list):
        for place, matrix in enumerate(left):
            product[place] = matrix @ right[place]
    elif left.shape[2] == 1:  # BLAS is not called for a product over one term.
        np.multiply(left, right, out=product)
    else:
        np.matmul(left, right, out=product)


def predict(layout: Layout, weights: Floats, inputs: Any) -> Floats:
    """Compute one network's outputs, of shape (rows, outputs)."""
    outputs = np.empty((1, inputs.shape[0], layout.units[-1]))
    for start in range(0, inputs.shape[0], _BLOCK_ROWS):
        span = slice(start, start + _BLOCK_ROWS)
        block = inputs[span]
        rows = block[np.newaxis] if isinstance(block, np.ndarray) else [block]
        Passes(layout, weights[np.newaxis], block.shape[0]).forward(rows, outputs[:, span])
    return np.asarray(outputs[0])
