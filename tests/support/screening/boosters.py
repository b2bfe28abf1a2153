"""Record a booster's predictions as its rounds add up, and replay them through the bound."""

import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from sklearn import ensemble
from sklearn.base import clone
from threadpoolctl import threadpool_limits
from xgboost import XGBClassifier, XGBRegressor

from sk_fcft._bounds.rounds import RoundsForecast, Snapshot, pauses_of
from sk_fcft._bounds.screened import is_smooth
from sk_fcft._families.ensemble.base import column_share
from sk_fcft._scoring.quiet import UNDEFINED, quietly
from tests.support.cache import disk
from tests.support.screening import corpus
from tests.support.screening.readings import ALPHAS, Metric, Reading, metric_names

LIBRARIES = 5 * ["LightGBM"] + 3 * ["XGBoost"] + ["GradientBoosting", "HistGradientBoosting"]
# These limits keep the screen's time down. A round has a tree for each of several classes.
_MOST_ROWS, _MOST_TREES, _WIDE = 9000, 1000, 200
_GOES_BACK = ", back to its best round"
RECORDED = sorted({first * 2**power for first in (1, 3) for power in range(10)})


def load(data: str) -> tuple[Any, np.ndarray]:
    """Load a data set, thinned out if it is tall."""
    X, y = corpus.load(data)
    stride = -(-len(y) // _MOST_ROWS)
    return X[::stride], y[::stride]


def estimators(data: str) -> list[Any]:
    """Draw settings as people search them, with more stumps and slow rates than they do."""
    rng = np.random.default_rng(zlib.crc32(data.encode()))
    X, y = load(data)
    has_classes = corpus.has_classes(y)
    n_trees = int(y.max()) + 1 if has_classes and y.max() > 1 else 1

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    drawn = []
    for library in LIBRARIES:
        if X.shape[1] > _WIDE and library.startswith("Hist"):
            library = "LightGBM"
        is_quick = library in ("LightGBM", "XGBoost") and X.shape[1] <= _WIDE
        size = min(
            pick(100, 200, 400, 1000) if is_quick else pick(100, 200), _MOST_TREES // n_trees
        )
        rate = pick(0.01, 0.03, 0.05, 0.1, 0.1, 0.2, 0.3, 0.6)
        depth = pick(1, 2, 3, 3, 4, 6, 8)
        rows = pick(1.0, 1.0, 0.8, 0.5)
        columns = pick(1.0, 1.0, 0.7, 0.3)
        leaf = pick(1, 5, 20, 20, 50)
        penalty = pick(0, 0, 1, 10, 100)
        is_robust = not has_classes and rng.random() < 0.25
        if library == "LightGBM":
            model = (LGBMClassifier if has_classes else LGBMRegressor)(
                objective="l1" if is_robust else None,
                n_estimators=size,
                num_leaves=min(2**depth, 63),
                subsample=rows,
                subsample_freq=1,
                colsample_bytree=columns,
                min_child_samples=leaf,
                reg_lambda=penalty,
                class_weight=pick(None, None, None, "balanced") if has_classes else None,
                n_jobs=1,
                verbose=-1,
            )
        elif library == "XGBoost":
            model = (XGBClassifier if has_classes else XGBRegressor)(
                n_estimators=size,
                max_depth=depth,
                subsample=rows,
                colsample_bytree=columns,
                min_child_weight=leaf / 5,
                reg_lambda=penalty,
                gamma=pick(0, 0, 1),
                n_jobs=1,
            )
        elif library == "GradientBoosting":
            kind = getattr(ensemble, library + ("Classifier" if has_classes else "Regressor"))
            model = kind(
                n_estimators=size,
                max_depth=min(depth, 4),
                subsample=rows,
                max_features="sqrt" if X.shape[1] > 30 else columns,
                min_samples_leaf=leaf,
                **{"loss": "huber"} if is_robust else {},
            )
        else:
            kind = getattr(ensemble, library + ("Classifier" if has_classes else "Regressor"))
            model = kind(
                max_iter=size,
                max_depth=min(depth, 4),
                max_features=columns,
                min_samples_leaf=leaf,
                l2_regularization=penalty,
                early_stopping=pick(False, True) if n_trees == 1 else False,
            )
        drawn.append(model.set_params(learning_rate=rate))
    return drawn


def settings(data: str) -> list[str]:
    """Name the models to screen, which are drawn anew for each data set."""
    names = [f"{place}: {type(each).__name__}" for place, each in enumerate(estimators(data))]
    return names + [names[LIBRARIES.index(each)] + _GOES_BACK for each in ("LightGBM", "XGBoost")]


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Give the bounds that a search would find at each pause of one model, by each metric.

    A model that goes back returns the recorded round that is best on half of the held-out rows, as
    early stopping with endless patience would. It is scored on the other half.
    """
    y = load(data)[1]
    estimator = estimators(data)[int(setting.partition(":")[0])]
    size = getattr(estimator, "max_iter", None) or estimator.n_estimators
    all_pauses = pauses_of(size, estimator.learning_rate, column_share(estimator))
    goes_back = setting.endswith(_GOES_BACK)
    for split, by_round in enumerate(record(data, setting.removesuffix(_GOES_BACK))):
        held_out = y[corpus.splits(y)[split][1]]
        errors = {n: _squared_errors(own, held_out) for n, own in by_round.items()}
        kept = min(errors, key=lambda n: errors[n][1::2].mean()) if goes_back else max(by_round)
        rows = slice(None, None, 1 + goes_back)
        pauses = [n for n in all_pauses if n < max(by_round)]
        for name in metric_names(y, wanted):
            metric = Metric(name, held_out[rows], y)
            final = metric.loss(metric.model(by_round[kept][rows]))
            snapshots = {}
            for n in by_round:
                if n in pauses or 2 * n in pauses or (goes_back and n.bit_count() == 1):
                    with quietly(*UNDEFINED):
                        scored = metric.validation.evaluate(metric.model(by_round[n][rows]))
                        own_errors = None if is_smooth(name) else errors[n][rows]
                        snapshots[n] = Snapshot(scored, by_round[n][rows], own_errors)
                if n not in pauses or n not in snapshots:
                    continue
                losses = [each.evaluation.loss for each in snapshots.values() if goes_back]
                lowest = min(losses, default=np.inf)
                forecast = RoundsForecast(snapshots[n], snapshots.get(n // 2), n, size, lowest)
                for alpha in ALPHAS:
                    loss, below, *_ = forecast.interval(alpha / 2)
                    where = "booster", name, alpha, 0, split, n
                    yield Reading(*where, loss, loss - below, 0.0, final, metric.epsilon(final))


def _squared_errors(predictions: np.ndarray, y: np.ndarray) -> np.ndarray:
    if predictions.ndim == 1:
        return np.square(predictions - y)
    return np.square(predictions - np.eye(predictions.shape[1])[y]).sum(axis=1)


@disk.cache
def record(data: str, setting: str) -> list[dict[int, np.ndarray]]:
    """Give each split's predictions by round, from an unobserved fit. The last are its own."""
    X, y = load(data)
    estimator = estimators(data)[int(setting.partition(":")[0])]
    X = sparse.csr_matrix(X) if sparse.issparse(X) else X
    method = "predict_proba" if corpus.has_classes(y) else "predict"
    recordings = []
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for split, (train, held_out) in enumerate(corpus.splits(y)):
            model = clone(estimator).set_params(random_state=split).fit(X[train], y[train])
            recordings.append(dict(_by_round(model, method, X[held_out])))
    return recordings


def _by_round(model: Any, method: str, X: Any) -> Iterator[tuple[int, np.ndarray]]:
    size = getattr(model, "n_iter_", None) if hasattr(model, "max_iter") else model.n_estimators
    rounds = [count for count in RECORDED if count < size]
    if hasattr(model, "staged_predict"):
        stages = enumerate(getattr(model, f"staged_{method}")(X), 1)
        yield from ((count, response) for count, response in stages if count in rounds)
    elif hasattr(model, "booster_"):
        yield from ((n, getattr(model, method)(X, num_iteration=n)) for n in rounds)
    else:
        yield from ((n, getattr(model, method)(X, iteration_range=(0, n))) for n in rounds)
    yield size, getattr(model, method)(X)
