"""The forward and the backward pass, for several networks of one shape at once.

Weights are one flat row per network. A layer's are a matrix whose last row is its intercepts, and
its inputs end in a row of ones. Activations have the shape (networks, units, rows).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from sk_fcft._procedure.arrays import Floats

_BLOCK_ROWS = 1024
_MANY_UNITS = 48


def _softmax(values: Floats) -> None:
    values -= values.max(axis=1, keepdims=True)
    np.exp(values, out=values)
    values /= values.sum(axis=1, keepdims=True)


_ACTIVATIONS: dict[str, Callable[[Floats], Any]] = {
    "identity": lambda values: None,
    "exp": lambda values: np.exp(values, out=values),
    "logistic": lambda values: expit(values, out=values),
    "tanh": lambda values: np.tanh(values, out=values),
    # numpy vectorises this against a row of zeros, but not against a number.
    "relu": lambda values: np.maximum(values, np.zeros(values.shape[2], values.dtype), out=values),
    "softmax": _softmax,
}
# Each writes the slope of an activation over its value, which is not needed any more.
_SLOPES: dict[str, Callable[[Floats], Any]] = {
    "identity": lambda values: values.fill(1),
    "logistic": lambda values: np.multiply(values, 1 - values, out=values),
    "tanh": lambda values: np.subtract(1, np.square(values, out=values), out=values),
    "relu": lambda values: np.greater(values, 0, out=values),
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
        """Give each network's loss on each row."""
        tiny = np.finfo(outputs.dtype).eps
        if self.output == "identity":
            return np.asarray(np.square(outputs - targets).mean(axis=1) / 2)
        if self.output == "exp":
            return np.asarray((xlogy(targets, targets / outputs) - targets + outputs).sum(axis=1))
        if self.output == "softmax":
            return np.asarray(-np.log((outputs * targets).sum(axis=1).clip(tiny, 1 - tiny)))
        outputs = outputs.clip(tiny, 1 - tiny)
        return np.asarray(-np.log(np.where(targets > 0, outputs, 1 - outputs)).sum(axis=1))


class Passes:
    """Room for the activations of `n_rows` rows, and the passes through them."""

    def __init__(self, layout: Layout, weights: Floats, n_rows: int) -> None:
        self._layout = layout
        self._layers = layout.layers(weights)
        self._turned = [layer.transpose(0, 2, 1) for layer in self._layers]
        shapes = [(len(weights), units + 1, n_rows) for units in layout.units[1:-1]]
        self._inputs = [np.ones(shape, weights.dtype) for shape in shapes]
        self._hidden = [each[:, :-1] for each in self._inputs]
        self._deltas = [np.empty(each.shape, weights.dtype) for each in self._hidden]

    def forward(self, rows: Any, outputs: Floats) -> None:
        """Write the outputs for some rows.

        Dense rows have the shape (1 or networks, rows, inputs + 1). Sparse ones come as a matrix
        for each network.
        """
        for depth, into in enumerate([*self._hidden, outputs]):
            if depth > 0:
                np.matmul(self._turned[depth], self._inputs[depth - 1], out=into)
            elif isinstance(rows, np.ndarray):
                turned = rows.transpose(0, 2, 1)
                # BLAS is slow with two transposed factors, and enough units repay a copy.
                turned = turned.copy() if into.shape[1] >= _MANY_UNITS else turned
                np.matmul(self._turned[0], turned, out=into)
            else:
                for own, weights, result in zip(rows, self._layers[0], into, strict=True):
                    result[:] = (own @ weights).T
            _ACTIVATIONS[self._layout.output if into is outputs else self._layout.hidden](into)

    def backward(self, rows: Any, errors: Floats, gradients: Sequence[Floats]) -> None:
        """Write each layer's gradient, from the slopes of the loss before the last activation."""
        for depth in range(len(self._layers) - 1, 0, -1):
            hidden = self._hidden[depth - 1]
            earlier = self._deltas[depth - 1]
            np.matmul(self._inputs[depth - 1], errors.transpose(0, 2, 1), out=gradients[depth])
            if errors.shape[1] == 1:  # BLAS is not called for a product over one term.
                np.multiply(self._layers[depth][:, :-1], errors, out=earlier)
            else:
                np.matmul(self._layers[depth][:, :-1], errors, out=earlier)
            _SLOPES[self._layout.hidden](hidden)
            errors = np.multiply(earlier, hidden, out=earlier)
        if isinstance(rows, np.ndarray):
            np.matmul(rows.transpose(0, 2, 1), errors.transpose(0, 2, 1), out=gradients[0])
        else:
            for own, error, gradient in zip(rows, errors, gradients[0], strict=True):
                gradient[:] = own.T @ error.T


def predict(layout: Layout, weights: Floats, inputs: Any) -> Floats:
    """Give one network's outputs, of shape (outputs, rows)."""
    outputs = np.empty((1, layout.units[-1], inputs.shape[0]), weights.dtype)
    for start in range(0, inputs.shape[0], _BLOCK_ROWS):
        block = inputs[start : start + _BLOCK_ROWS]
        rows = block[np.newaxis] if isinstance(block, np.ndarray) else [block]
        Passes(layout, weights[np.newaxis], block.shape[0]).forward(
            rows, outputs[:, :, start : start + _BLOCK_ROWS]
        )
    return np.asarray(outputs[0])
