"""Measure the errors of the learning-curve forecast, whose quantiles set its width.

    python examples/benchmarks/forecast_errors.py

It prints `ERROR_QUANTILES` of sk_fcft/_families/forecast.py. Only a good candidate's
forecast can spoil a selection, and one that is too low at any epoch will. So the error of a curve
is its largest, and the curves are the best third of each development case.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import network_curves
import numpy as np
from scipy.stats import entropy

from sk_fcft._families.forecast import GROWTH, Curve, first_epochs, is_checkpoint
from sk_fcft._families.learning import LEARNING
from sk_fcft._scoring import metrics

LEVELS = (0.005, 0.0125, 0.025, 0.05, 0.1, 0.25)
# A forecast that is too low by less than the smallest tolerance of the calibration does no harm.
HARMLESS = 0.002


def _metrics(
    y: np.ndarray, regression: bool
) -> Iterator[tuple[Callable[[Any], Any], float, float]]:
    """Give each metric that applies, with its loss for a constant and for a perfect model."""
    shares = np.full(len(y), 1 / len(y))
    if regression:
        yield lambda p: metrics.REGRESSION_METRICS["r2"](y, p.astype(float), shares), 0.0, -1.0
        return
    counts = np.bincount(y)
    yield lambda p: metrics.accuracy(y, p.argmax(axis=1), shares), -counts.max() / len(y), -1.0
    yield lambda p: metrics.log_loss(p[np.arange(len(y)), y], shares), entropy(counts), 0.0
    if len(counts) == 2:
        yield lambda p: metrics.roc_auc(y == 1, p[:, 1], shares), -0.5, -1.0


def _largest_error(
    curve: Curve, run: Any, scores: dict[int, Any], n_rows: int, constant: float
) -> float:
    limit, errors = run.settings["max_iter"], [math.nan]
    *epochs, end = scores
    due = first_epochs(limit)
    for epoch in epochs:
        curve.add(epoch, scores[epoch].loss)
        if epoch < due:
            continue
        due, noise = epoch * GROWTH, np.linalg.norm(scores[epoch].terms.contributions)
        noise = noise if curve.knows_chance else curve.room / math.sqrt(n_rows)
        if curve.can_forecast(limit, noise, min(run.losses[:epoch]) < LEARNING * constant):
            level, fall, _ = curve.scales(limit, n_rows, noise)
            errors.append((level - scores[end].loss - HARMLESS) / fall)
    return max(errors[1:] or errors)


def errors(name: str) -> Iterator[tuple[float, float]]:
    """Give each good curve's error: knowing the metric's landmarks, and not knowing them."""
    y, runs = network_curves.record(name)
    rows, regression = (
        np.random.default_rng(0).permutation(len(y))[: len(y) // 2],
        network_curves.CASES[name].regression,
    )
    constant = y.var() / 2 if regression else entropy(np.bincount(y))
    for metric, chance, perfect in _metrics(y[rows], regression):
        ranked = sorted(
            (run for starts in runs for run in starts),
            key=lambda run, metric=metric: metric(run.predictions[-1][rows]).loss,
        )
        for run in ranked[: len(ranked) // 3]:
            epochs = [*filter(is_checkpoint, range(1, len(run.losses))), len(run.losses)]
            scores = {epoch: metric(run.predictions[epoch - 1][rows]) for epoch in epochs}
            known, unknown = Curve(chance, perfect), Curve(math.nan, -math.inf)
            yield tuple(
                _largest_error(each, run, scores, len(rows), constant) for each in (known, unknown)
            )


if __name__ == "__main__":
    names = [name for name in network_curves.CASES if name not in network_curves.HELD_OUT]
    table = np.array([pair for name in names for pair in errors(name)])
    print(f"# From {len(table):,} curves.")
    for level in LEVELS:
        print(f"{level}: {tuple(np.nanquantile(table, 1 - level, axis=0).round(2).tolist())},")
