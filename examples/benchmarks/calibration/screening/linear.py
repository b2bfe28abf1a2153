"""Follow the batched solver to its end. Its steps depend on its group, so nothing is recorded."""

from collections.abc import Iterator
from unittest import mock

from sklearn.linear_model import SGDClassifier, SGDRegressor

from sk_fcft import FCFTModelSelector
from sk_fcft._data.settings import Settings
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.linear import batch
from sk_fcft._families.reading import Request
from sk_fcft._scoring.scorers import resolve_scoring
from sk_fcft._selector.setup import set_up
from tests.support.screening import corpus
from tests.support.screening.readings import ALPHAS, Metric, Reading, metric_names

# For classes, and for numbers.
SETTINGS = {
    "smooth": (SGDClassifier("log_loss"), SGDRegressor(loss="huber", epsilon=1.0)),
    "kinked": (SGDClassifier(), SGDRegressor(loss="epsilon_insensitive")),
    "sparse": (SGDClassifier("log_loss", penalty="elasticnet"), SGDRegressor(penalty="l1")),
}
# With more weights than this, a kink or an L1 penalty would take most of the screen's time.
_MOST_WEIGHTS = 1000
_PENALTIES = {"alpha": [1e-4, 1e-3, 1e-2, 1e-1]}


def settings(data: str) -> list[str]:
    """Name the models to screen, which are the same for all data."""
    return list(SETTINGS)


def readings(data: str, setting: str, wanted: list[str] | None) -> Iterator[Reading]:
    """Solve for each penalty on the first split, by each metric. A penalty counts as a draw."""
    X, y = corpus.load(data)
    estimator = SETTINGS[setting][not corpus.has_classes(y)]
    n_outputs = y.max() + 1 if corpus.has_classes(y) and y.max() > 1 else 1
    if setting != "smooth" and X.shape[1] * n_outputs > _MOST_WEIGHTS:
        return
    split = corpus.splits(y)[0]
    for name in metric_names(y, wanted):
        if hasattr(estimator, "predict_proba") or name not in ("neg_log_loss", "neg_brier_score"):
            selector = FCFTModelSelector(estimator, _PENALTIES, solver="batched", cv=[split])
            # The screen must also see the metrics that have not passed it.
            with mock.patch.object(batch, "is_screened", return_value=True):
                yield from _follow(selector, X, y, Metric(name, y[split[1]], y))


def _follow(selector: FCFTModelSelector, X: object, y: object, metric: Metric) -> Iterator[Reading]:
    scoring, settings = resolve_scoring(metric.name, True), Settings.of(selector)
    task, start, _ = set_up(
        selector, selector.estimators, _PENALTIES, scoring, settings, X, y, {}, 0
    )
    (group,) = start.args[1]
    fold, epsilon = task.fold(group, split=0, n_folds=1), metric.epsilon(metric.chance)
    steps: dict[int, list] = {index: [] for index in group.members}
    while going := [i for i, own in steps.items() if not (own and own[-1].final)]:
        states = {index: steps[index][-1].state for index in going if steps[index]}
        try:
            taken = group.family.train(fold, Request(going, epsilon, states=states))
        except (DeclinedError, ValueError):  # A log error is undefined for a negative prediction.
            return
        for reading in taken:
            steps[reading.candidate].append(reading)
    for index, (*earlier, last) in steps.items():
        for step, report in enumerate(earlier):
            for alpha in ALPHAS:
                where = "linear solver", metric.name, alpha, index, 0, step
                lowest = report.loss - report.forecast.interval(alpha / 2).below
                yield Reading(*where, report.loss, lowest, 0.0, last.loss, epsilon)
