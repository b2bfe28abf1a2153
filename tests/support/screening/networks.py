"""Record a network's predictions after each epoch, and replay them through the bound on curves."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.neural_network import MLPClassifier, MLPRegressor

from sk_fcft._bounds.curves import (
    GROWTH,
    Curve,
    evidence_by_constant,
    evidence_by_start,
    first_epochs,
    is_checkpoint,
)
from sk_fcft._bounds.screened import Model, shows_dead
from sk_fcft._families.network.examples import Examples, checked_inputs
from sk_fcft._families.network.layers import predict
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from tests.support.cache import disk
from tests.support.screening import corpus
from tests.support.screening.readings import ALPHAS, Metric, Reading, metric_names

SETTINGS: dict[str, dict[str, Any]] = {
    "relu": {},
    "relu, small": {"hidden_layer_sizes": (8,), "max_iter": 1000},
    "relu, deep": {"hidden_layer_sizes": (32, 32, 16), "alpha": 0.1},
    "relu, slow": {"learning_rate_init": 1e-4, "max_iter": 600},
    "relu, fast": {"hidden_layer_sizes": (16,), "learning_rate_init": 0.03, "alpha": 0.01},
    "relu, sgd": {"solver": "sgd", "learning_rate_init": 0.01, "learning_rate": "adaptive"},
    "relu, early stopping": {"early_stopping": True, "n_iter_no_change": 40, "batch_size": 64},
    "tanh": {"activation": "tanh", "max_iter": 500},
    "tanh, small": {"activation": "tanh", "hidden_layer_sizes": (8, 8), "batch_size": 64},
    "tanh, sgd": {"activation": "tanh", "solver": "sgd", "learning_rate_init": 0.02},
    "logistic": {"activation": "logistic", "learning_rate_init": 0.01, "n_iter_no_change": 60},
    "identity": {"activation": "identity", "hidden_layer_sizes": (16,)},
    # These learn nothing, or begin late. They run all their epochs.
    **{
        name: {"hidden_layer_sizes": (16, 16), "n_iter_no_change": 200, **changes}
        for name, changes in {
            "far too slow": {"solver": "sgd", "learning_rate_init": 1e-5},
            "too slow": {"learning_rate_init": 3e-5},
            "too fast": {"learning_rate_init": 1.0},
            "strong penalty": {"alpha": 30.0},
            "logistic, deep": {"activation": "logistic", "hidden_layer_sizes": (16, 16, 16)},
            "logistic, sgd": {
                "activation": "logistic",
                "solver": "sgd",
                "learning_rate_init": 0.05,
            },
        }.items()
    },
}
# On wide data, the default of 100 units would take most of the screen's time.
_WIDE = 500


@dataclass(frozen=True)
class Recording:
    """One network on one split.

    Attributes
    ----------
    predictions : dict
        By epoch, those of the weights then, at every epoch that a search could score.
    final : ndarray
        Those of the model that `fit` returns.
    train_losses : list of float
        After each epoch, as a share of the training loss of a constant prediction.
    """

    limit: int
    predictions: dict[int, np.ndarray]
    final: np.ndarray
    train_losses: list[float]

    @cached_property
    def kept_epoch(self) -> float:
        """The first recorded epoch that has the final model's predictions, or inf."""
        same = (e for e, own in self.predictions.items() if np.array_equal(own, self.final))
        return min(same, default=np.inf)


def make(setting: str, X: Any, y: np.ndarray, seed: int) -> Any:
    """Make a network for these data."""
    kind = MLPClassifier if corpus.has_classes(y) else MLPRegressor
    units = (16,) if X.shape[1] > _WIDE else (100,)
    return kind(hidden_layer_sizes=units, random_state=seed).set_params(**SETTINGS[setting])


@disk.cache
def record(data: str, setting: str) -> list[Recording]:
    """Train on every split by the package's loop, which the tests hold against `fit`."""
    X, y = corpus.load(data)
    with warnings.catch_warnings(action="ignore"):
        return [_train(make(setting, X, y, seed=0), X, y, *split) for split in corpus.splits(y)]


def _train(estimator: Any, X: Any, y: np.ndarray, train: Any, held_out: Any) -> Recording:
    examples = Examples.of(X[train], y[train], None, classes=corpus.has_classes(y))
    inputs = checked_inputs(X[held_out])
    network = Network(estimator, examples)
    stack = Stack([network], examples)

    def respond(weights: np.ndarray) -> np.ndarray:
        outputs = predict(network.layout, weights, inputs)
        if not corpus.has_classes(y):
            return outputs[:, 0]
        return np.hstack([1 - outputs, outputs]) if outputs.shape[1] == 1 else outputs

    predictions = {}
    while not network.ended:
        stack.run_epoch()
        if is_checkpoint(len(network.losses)) and not network.ended:
            predictions[len(network.losses)] = respond(network.weights)
    train_losses = [loss / examples.constant_loss() for loss in network.losses]
    return Recording(estimator.max_iter, predictions, respond(network.kept), train_losses)


def settings(data: str) -> list[str]:
    """Name the models to screen, which are the same for all data."""
    return list(SETTINGS)


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Replay the network of each split, by each metric."""
    keeps_best = SETTINGS[setting].get("early_stopping", False)
    return replay_splits("MLP", data, record(data, setting), wanted, keeps_best=keeps_best)


def replay_splits(
    model: Model,
    data: str,
    recordings: list[Recording],
    wanted: list[str] | None,
    *,
    keeps_best: bool,
    tells_loss: bool = True,
) -> Iterator[Reading]:
    """Give the bounds that a search would find at each pause.

    With `keeps_best`, the fit may return an earlier epoch's model. A search has then scored that
    model, and its interval includes that score. Without `tells_loss`, its training losses are
    not known.
    """
    y = corpus.load(data)[1]
    for split, recording in enumerate(recordings):
        held_out = corpus.splits(y)[split][1]
        for name in metric_names(y, wanted):
            metric = Metric(name, y[held_out], y)
            final = metric.loss(metric.model(recording.final))
            curve = Curve(metric.chance, limits(name)[0])
            due: float = first_epochs(recording.limit)
            for epoch, response in recording.predictions.items():
                scored = None
                with quietly(*UNDEFINED):
                    scored = metric.validation.evaluate(metric.model(response))
                if scored is None or scored.terms is None:
                    continue
                curve.add(epoch, scored.loss)
                if epoch < due:
                    continue
                due = epoch * GROWTH
                losses = recording.train_losses[:epoch]
                terms = scored.terms
                limit = recording.limit
                evidence = evidence_by_start(terms, losses if tells_loss else [], limit)
                if model == "MLP":
                    evidence = evidence_by_constant(terms, losses, limit, constant_loss=1.0)
                evidence = replace(evidence, has_stalled=evidence.has_stalled and shows_dead(name))
                for alpha in ALPHAS:
                    lowest = scored.loss - curve.forecast(limit, evidence, alpha / 2)[0]
                    if keeps_best and epoch >= recording.kept_epoch:
                        lowest = min(lowest, final)
                    where = model, name, alpha, 0, split, epoch
                    yield Reading(*where, scored.loss, lowest, 0.0, final, metric.epsilon(final))
