"""Record models that make one pass over many rows, and replay them through the bound on curves."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor
from sklearn.naive_bayes import BernoulliNB, GaussianNB, MultinomialNB

from sk_fcft._bounds.curves import Curve, Evidence
from sk_fcft._scoring.metrics import limits
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.responses import StandIn
from sk_fcft._stream.estimators import kind_of
from sk_fcft._stream.runs import has_no_plateau, least_pace
from tests.support.cache import disk
from tests.support.screening import corpus
from tests.support.screening.readings import ALPHAS, Metric, Reading, metric_names

# These are a streamed search's own numbers, for data of this size.
N_BLOCKS, CALLS_PER_BLOCK, N_SAMPLE_ROWS = 32, 2, 2000
N_ORDERS = 4
_FIRST_PAUSE = 3 * CALLS_PER_BLOCK
_CONSTANT = {"learning_rate": "constant"}
CLASSIFIERS = {
    "log loss": SGDClassifier("log_loss"),
    "log loss, weak penalty": SGDClassifier("log_loss", alpha=1e-6),
    "log loss, strong penalty": SGDClassifier("log_loss", alpha=0.03),
    "log loss, slow": SGDClassifier("log_loss", eta0=1e-4, **_CONSTANT),
    "log loss, fast": SGDClassifier("log_loss", eta0=0.03, **_CONSTANT),
    "log loss, averaged": SGDClassifier("log_loss", average=True),
    "hinge, L1": SGDClassifier(penalty="l1"),
    "hinge, slowing": SGDClassifier(eta0=0.01, learning_rate="invscaling"),
    "perceptron": Perceptron(),
    "Bernoulli": BernoulliNB(),
    "Bernoulli, smooth": BernoulliNB(alpha=100),
    "Gaussian": GaussianNB(),
    "multinomial": MultinomialNB(),
}
REGRESSORS = {
    "squares": SGDRegressor(),
    "squares, slow": SGDRegressor(eta0=1e-4),
    "squares, strong penalty": SGDRegressor(alpha=1),
    "squares, constant": SGDRegressor(eta0=1e-3, **_CONSTANT),
    "squares, averaged": SGDRegressor(average=True),
    "Huber": SGDRegressor("huber"),
}


def settings(data: str) -> dict[str, Any]:
    """Give the models that can learn these data."""
    X, y = corpus.load(data)
    if not corpus.has_classes(y):
        return REGRESSORS
    unable = "Gaussian" if sparse.issparse(X) else "multinomial"
    return {name: each for name, each in CLASSIFIERS.items() if name != unable}


@disk.cache
def record(data: str, setting: str, order: int) -> tuple[np.ndarray, list[dict[str, np.ndarray]]]:
    """Give the targets of a sample of held-out rows, and the responses to it after each call.

    The blocks keep the order of the file inside them, and come in a random order.
    """
    X, y = corpus.load(data)
    rng = np.random.default_rng(order)
    sample = rng.permutation(len(y))[: min(N_SAMPLE_ROWS, len(y) // 5)]
    blocks = np.array_split(np.setdiff1d(np.arange(len(y)), sample), N_BLOCKS)
    model = clone(settings(data)[setting])
    if "random_state" in model.get_params():
        model.set_params(random_state=order)
    classes = {"classes": np.unique(y)} if corpus.has_classes(y) else {}
    methods = [m for m in ("predict", "predict_proba", "decision_function") if hasattr(model, m)]
    X_sample, responses = X[sample], []
    with warnings.catch_warnings(action="ignore"):
        for place in rng.permutation(N_BLOCKS):
            for rows in np.array_split(rng.permutation(blocks[place]), CALLS_PER_BLOCK):
                model.partial_fit(X[rows], y[rows], **classes)
                responses.append({method: getattr(model, method)(X_sample) for method in methods})
    return y[sample], responses


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Replay each order of the blocks, by each metric."""
    y = corpus.load(data)[1]
    like = clone(settings(data)[setting])
    if corpus.has_classes(y):
        like.classes_ = np.unique(y)
    for order in range(N_ORDERS):
        y_sample, responses = record(data, setting, order)
        models = [StandIn(like, lambda method, rows, own=own: own[method]) for own in responses]
        for name in metric_names(y, wanted):
            if "predict_proba" in responses[0] or name not in ("neg_log_loss", "neg_brier_score"):
                yield from _replay(like, models, Metric(name, y_sample, y), order)


def _replay(like: Any, models: list[StandIn], metric: Metric, order: int) -> Iterator[Reading]:
    final, name = metric.loss(models[-1]), metric.name
    curve = Curve(metric.chance, limits(name)[0], least_pace(like, name))
    for call, model in enumerate(models[:-1], 1):
        scored = None
        with quietly(*UNDEFINED):
            scored = metric.validation.evaluate(model)
        if scored is None or scored.terms is None:
            continue
        curve.add(call, scored.loss)
        evidence = Evidence(
            scored.terms.standard_error, is_learning=has_no_plateau(like, name) or None
        )
        for alpha in ALPHAS if call >= _FIRST_PAUSE and call % CALLS_PER_BLOCK == 0 else ():
            lowest = scored.loss - curve.forecast(len(models), evidence, alpha / 2)[0]
            where = kind_of(like), name, alpha, order, 0, call
            yield Reading(*where, scored.loss, lowest, 0.0, final, metric.epsilon(final))
