"""Train a group of networks in spells, stacked for as long as they all go on."""

import time
from collections.abc import Mapping
from typing import Any

from sklearn.base import is_classifier

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Order, Report
from sk_fcft._families.learning import LEARNING, Stint
from sk_fcft._families.network.estimators import as_estimator, checked_shell, stand_in
from sk_fcft._families.network.examples import Examples, with_ones
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.systems import Progress

# Beyond this many weights in all, a stack no longer fits in a core's cache, and gains nothing.
_MOST_STACKED_WEIGHTS = 2**15


def read_examples(fold: Fold) -> Examples:
    """Give a fold's training rows, converted once for all the networks that see them."""
    rows, classes = fold.features.rows, is_classifier(fold.candidate.last)

    def convert() -> Examples:
        X = rows.X if rows.index is None else rows.features()
        return Examples.of(X, rows.target(), fold.params.get("sample_weight"), classes=classes)

    return fold.features.derive(("examples", fold.key, classes), convert)


class NetworkTrainer:
    """Networks of one shape. With `exact`, one spell takes them to their end."""

    def __init__(self, *, exact: bool) -> None:
        self._exact = exact
        self._shells: dict[int, Any] = {}
        self._networks: dict[int, Network] = {}

    def advance(self, fold: Fold, order: Order) -> dict[int, Report]:
        """Train each network for some epochs, scoring at checkpoints."""
        examples, networks, reports = read_examples(fold), {}, {}
        for index in order.indices:
            try:
                networks[index] = self._resume(fold, index, examples)
            except DeclinedError as error:  # That is no reason to decline the others.
                reports[index] = Report(Progress(failure=str(error)))
        indices = list(networks)
        while indices and not (reports and order.out_of_time()):
            size = max(_MOST_STACKED_WEIGHTS // networks[indices[0]].layout.n_weights, 1)
            reports.update(self._train(fold, order, {i: networks[i] for i in indices[:size]}))
            indices = indices[size:]
        # Until now the last reported models stayed whole, in case the spell was cut short.
        self._networks.update({index: networks[index] for index in reports if index in networks})
        return reports

    def model(self, fold: Fold, index: int) -> Any:
        """Give the estimator as far as it has been trained."""
        last = as_estimator(self._shells[index], self._networks[index])
        return fold.whole(fold.members[index], last)

    def _resume(self, fold: Fold, index: int, examples: Examples) -> Network:
        if index in self._networks:
            return self._networks[index].copy()
        estimator = fold.members[index].last
        self._shells[index] = checked_shell(estimator, examples, fold.features.rows.X)
        return Network(estimator, examples)

    def _train(
        self, fold: Fold, order: Order, networks: Mapping[int, Network]
    ) -> dict[int, Report]:
        examples, seconds = read_examples(fold), dict.fromkeys(networks, 0.0)
        stints = {
            index: Stint(
                fold, order, own.curve, len(own.losses), own.settings.max_iter, self._exact
            )
            for index, own in networks.items()
        }
        going: list[int] = []
        while left := [i for i, own in networks.items() if not (own.ended or stints[i].is_over)]:
            started = time.perf_counter()
            if left != going:
                going, stack = left, Stack([networks[index] for index in left], examples)
            stack.run_epoch()
            share = (time.perf_counter() - started) / len(going)
            for index in going:
                network, stint = networks[index], stints[index]
                seconds[index] += share
                if not network.ended and stint.is_due(len(network.losses)):
                    stint.observe(
                        len(network.losses), self._to_score(fold, index, network, network.weights)
                    )
        return {i: self._report(fold, i, own, stints[i], seconds[i]) for i, own in networks.items()}

    def _report(
        self, fold: Fold, index: int, network: Network, stint: Stint, seconds: float
    ) -> Report:
        if network.diverged:
            return Report(Progress(failure="The network diverged."))
        network.curve, kept = stint.curve, None
        if stint.is_over and network.settings.early_stopping:
            kept = stint.evaluate(self._to_score(fold, index, network, network.kept))
        constant = fold.features.derive(
            ("constant loss", fold.key), read_examples(fold).constant_loss
        )
        is_learning = (
            None if network.layout.output == "exp" else network.best_loss < LEARNING * constant
        )
        return stint.report(len(network.losses), seconds, is_learning, kept)

    def _to_score(self, fold: Fold, index: int, network: Network, weights: Floats) -> Any:
        """Give a model with these weights; for a scorer that reads predictions, only those."""
        validation, shell = fold.validation(gathered=True), self._shells[index]
        if not validation.scorer.reads_predictions:
            twin = network.copy()
            twin.kept = weights
            return as_estimator(shell, twin)
        inputs = fold.features.derive(
            "held out with ones", lambda: with_ones(validation.rows.X).astype(weights.dtype)
        )
        return stand_in(shell, network.layout, weights, inputs)
