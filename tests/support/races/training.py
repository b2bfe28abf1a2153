"""Train a model to its end, and yield its training loss and its predictions after each step."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import clone, is_classifier

from sk_fcft._bounds.learning_curve import is_scoring_step
from sk_fcft._families.network.examples import Examples
from sk_fcft._families.network.layers import predict
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._families.sgd.examples import SGDExamples, SGDTable
from sk_fcft._families.sgd.fits import Fit, advance

# After so many steps: the training loss, and the predicted numbers or probabilities.
Step = tuple[int, float, np.ndarray]

# The factor on the rate, by the share of the epochs that have been run.
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda share: 1.0,
    "cosine": lambda share: (1 + math.cos(math.pi * share)) / 2,
    "steps": lambda share: 0.1 ** ((share >= 0.5) + (share >= 0.75)),
    "late steps": lambda share: 0.1 ** ((share >= 0.8) + (share >= 0.9)),
    "one step": lambda share: 0.1 if share >= 0.6 else 1.0,
    "one cycle": lambda share: min(0.01 + (share / 0.3) ** 2, (1 - share) / 0.7),
    "asleep for a third": lambda share: 1e-5 if share < 0.3 else 1.0,
    "asleep for two thirds": lambda share: 1e-5 if share < 0.65 else 1.0,
    "slow for half": lambda share: 0.01 if share < 0.5 else 1.0,
}
RISING = ("one cycle", "asleep for a third", "asleep for two thirds", "slow for half")
_MOST_TRAIN_ROWS = 500


def network_steps(estimator: Any, schedule: str, X: Any, y: Any, X_val: Any) -> Iterator[Step]:
    """Train an MLP by the package's loop, which the tests hold against `fit`, under a schedule."""
    examples = Examples.of(X, y, None, classes=is_classifier(estimator))
    network = Network(clone(estimator), examples)
    stack = Stack([network], examples)
    while not network.ended:
        if schedule != "constant":
            factor = SCHEDULES[schedule](len(network.losses) / estimator.max_iter)
            network.rate = estimator.learning_rate_init * factor
            network.settings.learning_rate_init = network.rate
        stack.run_epoch()
        if network.ended or is_scoring_step(len(network.losses)):
            outputs = predict(network.layout, network.kept, X_val)
            if outputs.shape[1] == 1:
                outputs = _two_columns(outputs[:, 0]) if is_classifier(estimator) else outputs[:, 0]
            yield len(network.losses), network.losses[-1], outputs


def booster_steps(estimator: Any, X: Any, y: Any, X_val: Any) -> Iterator[Step]:
    """Fit a booster of LightGBM or XGBoost unobserved, and add up its rounds afterwards."""
    model = clone(estimator).fit(X, y)
    sample = np.linspace(0, len(y) - 1, min(len(y), _MOST_TRAIN_ROWS)).astype(int)
    rows = np.vstack([X[sample], X_val])
    size = model.n_estimators
    sums: Any = 0.0
    done = 0
    for count in [*filter(is_scoring_step, range(1, size)), size]:
        if not hasattr(model, "booster_"):
            margin = sums if done else None
            sums = model.get_booster().inplace_predict(
                rows, iteration_range=(done, count), predict_type="margin", base_margin=margin
            )
        elif done < model.booster_.current_iteration():
            rounds = {"start_iteration": done, "num_iteration": count - done}
            sums = sums + model.booster_.predict(rows, raw_score=True, **rounds)
        done = count
        outputs = np.array(sums, float)
        if is_classifier(model):
            outputs = (
                softmax(outputs, axis=1) if outputs.ndim == 2 else _two_columns(expit(outputs))
            )
            own = outputs[np.arange(len(sample)), y[sample]]
            train_loss = -np.log(own.clip(1e-15)).mean()
        else:
            train_loss = np.square(outputs[: len(sample)] - y[sample]).mean()
        yield count, float(train_loss), outputs[len(sample) :]


def _two_columns(chances: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - chances, chances])


def sgd_steps(estimator: Any, X: Any, y: Any, X_val: Any) -> Iterator[Step]:
    """Train an SGD estimator by the package's kernel, which the tests hold against `fit`."""
    examples = SGDExamples.of(estimator, SGDTable(X), np.arange(len(y)), y)
    fit = Fit.of(estimator, examples)
    for epoch in [*filter(is_scoring_step, range(1, estimator.max_iter)), estimator.max_iter]:
        advance([fit], examples, epoch)
        model = fit.model(examples)
        outputs = X_val @ model.weights.T + model.intercepts
        if not is_classifier(estimator):
            outputs = outputs[:, 0]
        elif outputs.shape[1] == 1:
            outputs = _two_columns(expit(outputs[:, 0]))
        else:
            outputs = expit(outputs) + 1e-300
            outputs /= outputs.sum(axis=1, keepdims=True)
        yield fit.n_iter, fit.train_loss(examples), outputs
        if fit.has_ended:
            return
