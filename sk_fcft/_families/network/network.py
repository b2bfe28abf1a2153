"""One network in training: its weights, its optimiser's state, and its stopping rule."""

import copy
import math
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.model_selection import train_test_split
from sklearn.utils import check_random_state

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.network.examples import Examples
from sk_fcft._families.network.layers import Layout, predict
from sk_fcft._procedure.arrays import Floats, Indices

# scikit-learn's own constants: the default batch, and the adaptive rate's divisor and its end.
_AUTO_BATCH = 200
_SLOWING = 5.0
_SLOWEST = 1e-6


def hidden_units(estimator: Any) -> tuple[int, ...]:
    """Return the sizes of an estimator's hidden layers, however they were written."""
    return tuple(np.atleast_1d(estimator.hidden_layer_sizes).tolist())


class Network:
    """Draws what the estimator's own `fit` draws, in the same order.

    Attributes
    ----------
    weights, momenta, squares : ndarray
        Flat rows. Under Adam the last two are its moments.
    order : ndarray of int
        The training rows, as they were last shuffled.
    kept : ndarray
        The weights that `fit` would return now, which under early stopping are the best so far.
    """

    def __init__(self, estimator: Any, examples: Examples) -> None:
        if not (estimator.shuffle or examples.is_by_rows):
            raise DeclinedError("Unshuffled rows that are stored by column round in another way.")
        self.settings = estimator
        self.generator = copy.deepcopy(check_random_state(estimator.random_state))
        self.layout = _layout(estimator, examples)
        self.weights = self._first_weights()
        self.momenta, self.squares = np.zeros_like(self.weights), np.zeros_like(self.weights)
        self.kept = self.weights.copy() if estimator.early_stopping else self.weights
        self.order, self._held_out = self._split(examples)
        self.batch_size = self._batch_size()
        self.rate = float(estimator.learning_rate_init)
        self.n_steps = 0
        self.losses: list[float] = []
        self.scores: list[float] = []
        self.best_loss = math.inf
        self.best_score = -math.inf
        self.n_stale = 0
        self.ended = False
        self.diverged = False

    def copy(self) -> "Network":
        """Return a network that trains on without changing this one."""
        twin = copy.copy(self)
        twin.generator = copy.deepcopy(self.generator)
        twin.order = self.order.copy()
        twin.losses = [*self.losses]
        twin.scores = [*self.scores]
        return twin

    def shuffle(self) -> None:
        """Order the rows for the next epoch."""
        if self.settings.shuffle:
            self.generator.shuffle(self.order)

    def next_rates(self, n_steps: int) -> list[float]:
        """Count the next steps, and return their learning rates."""
        settings = self.settings
        steps = range(self.n_steps + 1, self.n_steps + n_steps + 1)
        self.n_steps += n_steps
        if settings.solver == "sgd":
            return [self.rate] * n_steps
        # numpy's power of an array can round otherwise than that of each number.
        return [
            settings.learning_rate_init * np.sqrt(1 - settings.beta_2**t) / (1 - settings.beta_1**t)
            for t in steps
        ]

    def end_epoch(self, loss: float, examples: Examples) -> None:
        """Follow the schedule and the stopping rule."""
        settings = self.settings
        is_sgd = self.settings.solver == "sgd"
        self.losses.append(loss)
        if not math.isfinite(loss + self.weights.sum()):
            self.ended = self.diverged = True
            return
        if settings.early_stopping:
            score = self._own_score(examples.subset(self._held_out))
            self.scores.append(score)
            is_stale = score < self.best_score + settings.tol
            if score > self.best_score:
                self.best_score = score
                self.kept = self.weights.copy()
        else:
            is_stale = loss > self.best_loss - settings.tol
            self.kept = self.weights
        self.best_loss = min(self.best_loss, loss)
        self.n_stale = (self.n_stale + 1) * is_stale
        if is_sgd and settings.learning_rate == "invscaling":
            n_seen = len(self.losses) * len(self.order)
            self.rate = float(settings.learning_rate_init) / (n_seen + 1) ** settings.power_t
        if self.n_stale > settings.n_iter_no_change:
            self.ended = not (
                is_sgd and settings.learning_rate == "adaptive" and self.rate > _SLOWEST
            )
            if not self.ended:
                self.rate = self.rate / _SLOWING
                self.n_stale = 0
        self._end_at_limit()

    def branch(self, estimator: Any) -> "Network":
        """Return a copy as that of `estimator`, which differs at most in a smaller `max_iter`."""
        twin = self.copy()
        for name in ("weights", "momenta", "squares", "kept"):  # A stack writes to these.
            setattr(twin, name, getattr(self, name).copy())
        twin.settings = estimator
        twin._end_at_limit()
        return twin

    def _end_at_limit(self) -> None:
        settings = self.settings
        if len(self.losses) == settings.max_iter and not self.ended:
            self.ended = True
            warnings.warn(
                f"Stochastic Optimizer: Maximum iterations ({settings.max_iter}) reached and the "
                "optimization hasn't converged yet.",
                ConvergenceWarning,
                stacklevel=1,
            )

    def _first_weights(self) -> Floats:
        weights = np.empty((1, self.layout.n_weights))
        gain = 2.0 if self.layout.hidden == "logistic" else 6.0
        for layer in self.layout.layers(weights):
            bound = np.sqrt(gain / (layer.shape[1] - 1 + layer.shape[2]))
            layer[0] = self.generator.uniform(-bound, bound, layer.shape[1:])
        return np.asarray(weights[0])

    def _split(self, examples: Examples) -> tuple[Indices, Indices]:
        rows = np.arange(len(examples.targets))
        if not self.settings.early_stopping:
            return rows, rows[:0]
        is_binary = examples.classes is not None and examples.targets.shape[1] == 1
        train, held_out = train_test_split(
            rows,
            random_state=self.generator,
            test_size=self.settings.validation_fraction,
            stratify=examples.targets.astype(bool) if is_binary else None,
        )
        if len(held_out) < 2:
            raise DeclinedError("Too few rows are held out for early stopping.")
        return train, held_out

    def _batch_size(self) -> int:
        size = self.settings.batch_size
        n_rows = len(self.order)
        if size == "auto":
            return min(_AUTO_BATCH, n_rows)
        if size > n_rows:
            warnings.warn(
                "Got `batch_size` less than 1 or larger than sample size. "
                "It is going to be clipped",
                stacklevel=1,
            )
        return min(int(size), n_rows)

    def _own_score(self, examples: Examples) -> float:
        outputs = predict(self.layout, self.weights, examples.inputs)
        targets = examples.targets
        if examples.classes is None:
            return float(r2_score(targets, outputs, sample_weight=examples.weights))
        if examples.is_exclusive:
            right = outputs.argmax(axis=1) == targets.argmax(axis=1)
        else:
            right = ((outputs > 0.5) == targets).all(axis=1)
        return float(np.average(right, weights=examples.weights))


def _layout(estimator: Any, examples: Examples) -> Layout:
    if examples.classes is None:
        output = {"squared_error": "identity", "poisson": "exp"}[estimator.loss]
    else:
        output = "softmax" if examples.is_exclusive else "logistic"
    units = examples.inputs.shape[1], *hidden_units(estimator), examples.targets.shape[1]
    return Layout(units, estimator.activation, output)
