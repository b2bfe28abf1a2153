"""The training loop, for networks of one shape whose steps are taken together.

A step of a small network is mostly numpy's cost per call, which a stack pays once for all.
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
        self._beta_1, self._beta_2 = self._setting("beta_1"), self._setting("beta_2")
        self._epsilon = self._setting("epsilon") / np.sqrt(1 - self._setting("beta_2", float))
        self._epsilon = self._epsilon.astype(self._weights.dtype)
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
        dtype = self._weights.dtype
        n_rows = orders.shape[1]
        starts = np.arange(0, n_rows, size)
        counts = np.minimum(n_rows - starts, size)
        weights = (
            np.ones(orders.shape, dtype) if examples.weights is None else examples.weights[orders]
        )
        totals = np.add.reduceat(weights, starts, axis=1)
        shares = (weights / np.repeat(totals, counts, axis=1))[:, np.newaxis]
        targets = np.ascontiguousarray(examples.targets[orders].transpose(0, 2, 1))
        is_dense = isinstance(examples.inputs, np.ndarray)
        inputs = examples.inputs.take(orders, axis=0) if is_dense else None
        outputs = np.empty((len(self._networks), targets.shape[1], n_rows), dtype)
        penalties = np.empty((len(starts), len(self._networks)))
        rates = self._rates(len(starts))
        inverses = (1 / totals).T[:, :, np.newaxis]

        for step, (start, count) in enumerate(zip(starts.tolist(), counts.tolist(), strict=True)):
            span = slice(start, start + count)
            rows = self._sparse_rows(orders[:, span]) if inputs is None else inputs[:, span]
            if count not in self._passes:
                self._passes[count] = Passes(self._layout, self._weights, count)
            passes = self._passes[count]
            own = outputs[:, :, span]
            passes.forward(rows, own)
            errors = own - targets[:, :, span]
            errors *= shares[:, :, span]
            passes.backward(rows, errors, self._gradients)
            decay = np.multiply(self._alphas, self._weights, out=self._spare)
            penalties[step] = np.matmul(decay[:, np.newaxis], self._weights[:, :, np.newaxis])[
                :, 0, 0
            ]
            decay *= inverses[step]
            self._gradient += decay
            (self._adam if self._is_adam else self._sgd)(rates[step])

        losses = (self._layout.losses(outputs, targets) * shares[:, 0]) @ np.repeat(counts, counts)
        return np.asarray(losses + counts @ (penalties * inverses[:, :, 0]) / 2)

    def _adam(self, rate: Floats) -> None:
        gradient = self._gradient
        momenta = self._momenta
        squares = self._squares
        momenta *= self._beta_1
        momenta += gradient
        squares *= self._beta_2
        squares += np.square(gradient, out=gradient)
        step = np.sqrt(squares, out=gradient)
        step += self._epsilon
        np.divide(momenta, step, out=step)
        step *= rate
        self._weights -= step

    def _sgd(self, rate: Floats) -> None:
        gradient = self._gradient
        velocity = self._momenta
        gradient *= rate
        velocity *= self._momentum
        velocity -= gradient
        if self._networks[0].settings.nesterovs_momentum:
            self._weights += np.multiply(velocity, self._momentum, out=self._spare)
            self._weights -= gradient
        else:
            self._weights += velocity

    def _rates(self, n_steps: int) -> Floats:
        """Count the next steps, and give their sizes, of shape (steps, networks, 1)."""
        rates = np.tile([network.rate for network in self._networks], (n_steps, 1))
        if self._is_adam:
            numbers = np.add.outer(np.arange(1, n_steps + 1), [n.n_steps for n in self._networks])
            first, second = (self._setting(name, float)[:, 0] for name in ("beta_1", "beta_2"))
            rates *= (
                np.sqrt((1 - second**numbers) / (1 - second)) * (1 - first) / (1 - first**numbers)
            )
        for network in self._networks:
            network.n_steps += n_steps
        return rates.astype(self._weights.dtype)[:, :, np.newaxis]

    def _sparse_rows(self, orders: Indices) -> list[Any]:
        rows = [self._examples.inputs[order] for order in orders]
        return rows * (len(self._networks) // len(rows))

    def _adopt(self, name: str) -> Floats:
        stacked = np.array([getattr(network, name) for network in self._networks])
        for network, row in zip(self._networks, stacked, strict=True):
            setattr(network, name, row)
        return stacked

    def _setting(self, name: str, dtype: Any = None) -> Floats:
        values = [[getattr(network.settings, name)] for network in self._networks]
        return np.array(values, dtype or self._weights.dtype)
