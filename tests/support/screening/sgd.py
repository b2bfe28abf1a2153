"""Train SGD fits by the kernel, which the tests hold against `fit`, and read their bounds."""

import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier, SGDRegressor

from sk_fcft._bounds.sgd import FIRST_EPOCH, SGDForecast, Snapshot
from sk_fcft._families.sgd.examples import Examples, Table
from sk_fcft._families.sgd.fits import Fit, Model, advance
from sk_fcft._procedure.learning import is_recorded
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from sk_fcft._scoring.responses import StandIn
from sk_fcft._scoring.terms import Evaluation
from tests.support.screening import corpus
from tests.support.screening.readings import ALPHAS, Metric, Reading, metric_names

N_SETTINGS = 24


def estimators(data: str) -> list[Any]:
    """Draw settings as people search them, with more slow rates and long fits than they do."""
    rng = np.random.default_rng(zlib.crc32(data.encode()))
    has_classes = corpus.has_classes(corpus.load(data)[1])

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    drawn = []
    for _ in range(N_SETTINGS):
        params = {
            "loss": pick("squared_error", "squared_error", "huber", "epsilon_insensitive"),
            "penalty": pick("l2", "l2", "l1", "elasticnet", None),
            "alpha": 10.0 ** rng.integers(-7, 1),
            "learning_rate": pick("optimal", "optimal", "invscaling", "constant", "adaptive"),
            "eta0": 10.0 ** rng.integers(-5, 1),
            "average": rng.random() < 0.15,
            **pick({}, {}, {}, {"tol": 1e-5, "max_iter": 300}, {"tol": None, "max_iter": 100}),
        }
        if has_classes:
            losses = "hinge", "log_loss", "modified_huber", "squared_hinge", "perceptron"
            params["loss"] = pick(*losses[:2], *losses)
            params["class_weight"] = pick(None, None, None, "balanced")
        drawn.append((SGDClassifier if has_classes else SGDRegressor)(**params))
    # Early stopping changes which rows are visited, so these are trained apart.
    return drawn + [clone(each).set_params(early_stopping=True, tol=1e-4) for each in drawn[:4]]


def settings(data: str) -> list[str]:
    """Name the models to screen, which are drawn anew for each data set."""
    return [
        f"{place}: {' '.join(repr(each).split())}" for place, each in enumerate(estimators(data))
    ]


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Give the bounds that a search would find at each pause of one model, by each metric."""
    X, y = corpus.load(data)
    place = int(setting.partition(":")[0])
    estimator = estimators(data)[place]
    for split, (train, held_out) in enumerate(corpus.splits(y)):
        if (recording := record(data)[split].get(place)) is None:
            continue
        paused, last = recording
        X_val = X[held_out]
        for name in metric_names(y, wanted):
            if name in ("neg_log_loss", "neg_brier_score") and not hasattr(
                estimator, "predict_proba"
            ):
                continue
            metric = Metric(name, y[held_out], y[train])
            final = _evaluate(metric, estimator, last, X_val, y[train]).loss
            before = None
            for n_iter, (present, mean) in paused.items():
                scores = (_evaluate(metric, estimator, m, X_val, y[train]) for m in (present, mean))
                now = Snapshot(*scores, X_val @ mean.weights.T + mean.intercepts)
                forecast = SGDForecast(now, before, n_iter, estimator.max_iter)
                for alpha in ALPHAS if before and np.isfinite(now.present.loss) else ():
                    loss, below, *_ = forecast.interval(alpha / 2)
                    where = "SGD", name, alpha, 0, split, n_iter
                    yield Reading(*where, loss, loss - below, 0.0, final, metric.epsilon(final))
                before = now


# By epoch, the present and the mean model; and the last model.
Recording = tuple[dict[int, tuple[Model, Model]], Model]


@lru_cache(maxsize=1)
def record(data: str) -> list[dict[int, Recording]]:
    """For each split, record the fits that do not overflow, by their places among `estimators`."""
    X, y = corpus.load(data)
    recordings = []
    for split, (train, _) in enumerate(corpus.splits(y)):
        recordings.append({})
        for stops_early in (False, True):
            alike = {
                place: each.set_params(random_state=split, validation_fraction=0.2)
                for place, each in enumerate(estimators(data))
                if each.early_stopping == stops_early
            }
            examples = Examples.of(next(iter(alike.values())), Table(X), train, y[train])
            recordings[-1].update(_train(alike, examples))
    return recordings


def _train(alike: dict[int, Any], examples: Examples) -> Iterator[tuple[int, Recording]]:
    fits = {place: Fit.of(each, examples) for place, each in alike.items()}
    paused: dict[int, dict[int, tuple[Model, Model]]] = {place: {} for place in alike}
    limits = {each.max_iter for each in alike.values()}
    for until in sorted({*filter(is_recorded, range(max(limits))), *limits}):
        advance(list(fits.values()), examples, until, keeps_totals=True)
        for place, fit in list(fits.items()):
            if fit.has_ended or until == alike[place].max_iter:
                del fits[place]
                if not fit.has_overflowed:
                    yield place, (paused[place], fit.model(examples))
            elif is_recorded(until):
                if 2 * until >= FIRST_EPOCH:
                    paused[place][until] = fit.model(examples), fit.mean_model(examples, until // 2)
                fit.clear_totals()


def _evaluate(metric: Metric, estimator: Any, model: Model, X: Any, y: np.ndarray) -> Evaluation:
    fitted = clone(estimator)
    fitted.coef_ = model.weights if corpus.has_classes(y) else model.weights[0]
    fitted.intercept_ = model.intercepts
    if corpus.has_classes(y):
        fitted.classes_ = np.unique(y)
    with quietly(*UNDEFINED):
        return metric.validation.evaluate(StandIn(fitted, lambda name, _: getattr(fitted, name)(X)))
    return Evaluation(np.nan)
