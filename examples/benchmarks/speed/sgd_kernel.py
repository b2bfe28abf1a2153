"""Time the SGD kernel alone, at each width, against the candidates' own fits.

    python -m examples.benchmarks.speed.sgd_kernel

A figure is the CPU time of the fits over that of the kernel, which reads the data itself. "One" is
the median over the eight candidates, each trained alone, with the worst in brackets.
"""

import itertools
import statistics
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier, SGDRegressor
from threadpoolctl import threadpool_limits

from examples.benchmarks.common.tables import markdown
from examples.benchmarks.speed.public_cases import some
from sk_fcft._families.sgd import kernel
from sk_fcft._families.sgd.examples import SGDExamples, SGDTable
from sk_fcft._families.sgd.fits import Fit, advance
from tests.support.real_data import REGRESSIONS, load

DATA = {"reviews": 10_000, "vote": 20_000, "digits": 1797, "diamond price": 20_000}
ALPHAS = np.logspace(-5.5, -2, 8)
NAMES = {2: "portable", 4: "AVX2", 8: "AVX-512"}


def seconds(call: Callable[[], Any]) -> float:
    """Give the least CPU time of two calls."""
    times = []
    for _ in range(2):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times)


def by_kernel(estimators: Sequence[Any], X: Any, y: Any, width: int) -> None:
    with mock.patch.object(kernel, "WIDTHS", [each for each in kernel.WIDTHS if each <= width]):
        examples = SGDExamples.of(estimators[0], SGDTable(X), np.arange(len(y)), y)
        fits = [Fit.of(estimator, examples) for estimator in estimators]
        advance(fits, examples, estimators[0].max_iter)
        for fit in fits:
            fit.model(examples)


def compare(name: str, loss: str, penalty: str) -> dict[str, str]:
    X, y = some(load(name), DATA[name])
    kind = SGDRegressor if name in REGRESSIONS else SGDClassifier
    y = (y - y.mean()) / y.std() if name in REGRESSIONS else y
    estimators = [kind(loss, penalty=penalty, alpha=alpha, random_state=0) for alpha in ALPHAS]
    own = [seconds(partial(clone(each).fit, X, y)) for each in estimators]
    row = {"data": name, "loss, penalty": f"{loss}, {penalty}"}
    for width in kernel.WIDTHS:
        speed = sum(own) / seconds(partial(by_kernel, estimators, X, y, width))
        row[f"eight, {NAMES[width]}"] = f"{speed:.1f}×"
    alone = [
        theirs / seconds(partial(by_kernel, [each], X, y, kernel.WIDTHS[-1]))
        for each, theirs in zip(estimators, own, strict=True)
    ]
    return row | {"one": f"{statistics.median(alone):.2f}× ({min(alone):.2f}×)"}


def main() -> None:
    rows = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in DATA:
            losses = ("squared_error", "huber") if name in REGRESSIONS else ("hinge", "log_loss")
            for loss, penalty in itertools.product(losses, ("l2", "elasticnet")):
                rows.append(compare(name, loss, penalty))
    print(markdown(rows))


if __name__ == "__main__":
    main()
