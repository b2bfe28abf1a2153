"""The training loop, for networks of one shape whose steps are taken together.

A step of a small network is mostly numpy's cost per call, which a stack pays once for all. Every
update has the operations of scikit-learn's optimisers in their order, and so rounds as they do.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sk_fcft._families.network.examples import Examples
from sk_fcft._families.network.layers import Passes
from sk_fcft._families.network.network import Network
from sk_fcft._procedure.arrays import Floats, Indices

# Rows are gathered, and their losses computed, this many values at a time.
_BLOCK_CELLS = 2**17


class Stack:
    """Takes over the networks' arrays, which from then on are views of its own."""

    def __init__(self, networks: Sequence[Network], examples: Examples) -> None:
        self._networks = networks
        self._examples = examples
        first = networks[0]
        self._layout = first.layout
        self._is_adam = first.settings.solver == "adam"
        self._weights, self._momenta, self._squares = map(
            self._adopt, ("weights", "momenta", "squares")
        )
        self._gradient, self._spare = np.empty_like(self._weights), np.empty_like(self._weights)
        self._gradients = self._layout.layers(self._gradient)
        self._passes: dict[int, Passes] = {}
        self._alphas = self._setting("alpha") * np.ones_like(self._weights)
        for layer in self._layout.layers(self._alphas):
            layer[:, -1] = 0
        self._beta_1 = self._setting("beta_1")
        self._beta_2 = self._setting("beta_2")
        self._rest_1 = _column([1 - network.settings.beta_1 for network in networks])
        self._rest_2 = _column([1 - network.settings.beta_2 for network in networks])
        self._epsilon = self._setting("epsilon")
        self._momentum = self._setting("momentum")

    def run_epoch(self) -> None:
        """Take every network once through its training rows."""
        networks = self._networks
        n_rows = len(self._networks[0].order)
        size = self._networks[0].batch_size
        for network in networks:
            network.shuffle()
        orders = np.array([network.order for network in networks])
        orders = orders[:1] if (orders == orders[0]).all() else orders
        width = self._layout.units[0] if isinstance(self._examples.inputs, np.ndarray) else 0
        block = size * max(
            _BLOCK_CELLS // (len(networks) * size * (width + self._layout.units[-1])), 1
        )
        # Where these would warn, the network diverges, and its own `fit` is to say so.
        with np.errstate(all="ignore"):
            losses = sum(
                self._run_block(orders[:, start : start + block], size)
                for start in range(0, n_rows, block)
            )
            for network, loss in zip(networks, np.divide(losses, n_rows), strict=True):
                network.end_epoch(float(loss), self._examples)

    def _run_block(self, orders: Indices, size: int) -> Floats:
        """Take the steps of some whole batches, and add up their losses, each times its rows."""
        examples = self._examples
        n_networks = len(self._networks)
        n_rows = orders.shape[1]
        spans = [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
        weights = np.ones(orders.shape) if examples.weights is None else examples.weights[orders]
        targets = examples.targets.take(orders, axis=0)
        is_dense = isinstance(examples.inputs, np.ndarray)
        inputs = examples.inputs.take(orders, axis=0) if is_dense else None
        outputs = np.empty((n_networks, n_rows, targets.shape[2]))
        totals = np.empty((len(spans), len(orders), 1))
        penalties = np.empty((len(spans), n_networks, 1, 1))
        rates = self._rates(len(spans))

        for step, span in enumerate(spans):
            count = span.stop - span.start
            rows = self._sparse_rows(orders[:, span]) if inputs is None else inputs[:, span]
            if count not in self._passes:
                self._passes[count] = Passes(self._layout, self._weights, count)
            passes = self._passes[count]
            passes.forward(rows, outputs[:, span])
            errors = outputs[:, span] - targets[:, span]
            totals[step] = count
            if examples.weights is not None:
                errors *= weights[:, span, np.newaxis]
                totals[step] = weights[:, span].sum(axis=1, keepdims=True)
            passes.backward(rows, errors, self._gradients)
            decay = np.multiply(self._alphas, self._weights, out=self._spare)
            np.matmul(decay[:, np.newaxis], self._weights[:, :, np.newaxis], out=penalties[step])
            self._gradient += decay
            self._gradient /= totals[step]
            (self._adam if self._is_adam else self._sgd)(rates[step])

        starts = [span.start for span in spans]
        by_row = self._layout.losses(outputs, targets) * weights
        by_batch = np.add.reduceat(by_row, starts, axis=1).T + penalties[:, :, 0, 0] / 2
        return np.asarray(np.diff([*starts, n_rows]) @ (by_batch / totals[:, :, 0]))

    def _adam(self, rate: Floats) -> None:
        gradient = self._gradient
        momenta = self._momenta
        squares = self._squares
        momenta *= self._beta_1
        momenta += np.multiply(self._rest_1, gradient, out=self._spare)
        np.square(gradient, out=gradient)
        gradient *= self._rest_2
        squares *= self._beta_2
        squares += gradient
        divisor = np.sqrt(squares, out=gradient)
        divisor += self._epsilon
        step = np.multiply(rate, momenta, out=self._spare)
        step /= divisor
        self._weights -= step

    def _sgd(self, rate: Floats) -> None:
        gradient = self._gradient
        velocity = self._momenta
        gradient *= rate
        velocity *= self._momentum
        velocity -= gradient
        if self._networks[0].settings.nesterovs_momentum:
            step = np.multiply(velocity, self._momentum, out=self._spare)
            step -= gradient
            self._weights += step
        else:
            self._weights += velocity

    def _rates(self, n_steps: int) -> Floats:
        """Count the next steps, and give their sizes, of shape (steps, networks, 1)."""
        rates = [network.next_rates(n_steps) for network in self._networks]
        return np.array(rates, dtype=float).T[:, :, np.newaxis]

    def _sparse_rows(self, orders: Indices) -> list[Any]:
        rows = [self._examples.inputs[order] for order in orders]
        return rows * (len(self._networks) // len(rows))

    def _adopt(self, name: str) -> Floats:
        stacked = np.array([getattr(network, name) for network in self._networks])
        for network, row in zip(self._networks, stacked, strict=True):
            setattr(network, name, row)
        return stacked

    def _setting(self, name: str) -> Floats:
        return _column([getattr(network.settings, name) for network in self._networks])


def _column(values: Sequence[float]) -> Floats:
    return np.array(values, dtype=float)[:, np.newaxis]
