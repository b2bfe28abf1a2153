"""Train a group of networks, stacked for as long as they all go on."""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn.base import is_classifier

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.interface import Report, Request
from sk_fcft._families.learning import TrainingStep
from sk_fcft._families.network.estimators import as_estimator, checked_template, stand_in
from sk_fcft._families.network.examples import Examples, with_ones
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._procedure.arrays import Floats

# Beyond this many weights in all, a stack no longer fits in a core's cache, and gains nothing.
_MOST_STACKED_WEIGHTS = 2**15


def read_examples(fold: Fold) -> Examples:
    """Give a fold's training rows, converted once for all the networks that see them."""
    rows, classes = fold.features.rows, is_classifier(fold.candidate.last)

    def convert() -> Examples:
        X = rows.X if rows.index is None else rows.features()
        return Examples.of(X, rows.target(), fold.params.get("sample_weight"), classes=classes)

    return fold.features.derive(("examples", fold.key, classes), convert)


class State(NamedTuple):
    """A network in training, and the fitted estimator that its weights can be written into."""

    template: Any
    network: Network


def train_networks(fold: Fold, request: Request, *, exact: bool) -> dict[int, Report]:
    """Train each network for some epochs, scoring at checkpoints; with `exact`, to its end."""
    examples, states, reports = read_examples(fold), {}, {}
    for index in request.indices:
        try:
            states[index] = _resume(fold, index, request.states.get(index), examples)
        except DeclinedError as error:  # That is no reason to decline the others.
            reports[index] = Report(declined=str(error))
    indices = list(states)
    while indices and not (reports and request.out_of_time()):
        size = max(_MOST_STACKED_WEIGHTS // states[indices[0]].network.layout.n_weights, 1)
        reports.update(_train_stack(fold, request, {i: states[i] for i in indices[:size]}, exact))
        indices = indices[size:]
    return reports


def _resume(fold: Fold, index: int, state: State | None, examples: Examples) -> State:
    if state is not None:  # Working on a copy leaves the last reported model whole.
        return State(state.template, state.network.copy())
    estimator = fold.members[index].last
    template = checked_template(estimator, examples, fold.features.rows.X)
    return State(template, Network(estimator, examples))


def _train_stack(
    fold: Fold, request: Request, states: Mapping[int, State], exact: bool
) -> dict[int, Report]:
    examples, seconds = read_examples(fold), dict.fromkeys(states, 0.0)
    networks = {index: state.network for index, state in states.items()}
    steps = {
        index: TrainingStep(
            fold,
            request,
            "MLP",
            own.curve,
            first=len(own.losses),
            limit=own.settings.max_iter,
            exact=exact,
        )
        for index, own in networks.items()
    }
    going: list[int] = []
    while left := [i for i, own in networks.items() if not (own.ended or steps[i].is_over)]:
        started = time.perf_counter()
        if left != going:
            going, stack = left, Stack([networks[index] for index in left], examples)
        stack.run_epoch()
        share = (time.perf_counter() - started) / len(going)
        for index in going:
            network, step = networks[index], steps[index]
            seconds[index] += share
            if not network.ended and step.is_due(len(network.losses)):
                step.observe(len(network.losses), _to_score(fold, states[index], network.weights))
    return {i: _report(fold, state, steps[i], seconds[i]) for i, state in states.items()}


def _report(fold: Fold, state: State, step: TrainingStep, seconds: float) -> Report:
    network = state.network
    if network.diverged:
        return Report(declined="The network diverged.")
    network.curve, kept = step.curve, None
    if step.is_over and network.settings.early_stopping:
        kept = step.evaluate(_to_score(fold, state, network.kept))
    constant = fold.features.derive(("constant loss", fold.key), read_examples(fold).constant_loss)
    is_known = network.layout.output != "exp" and constant > 0
    train_share = network.best_loss / constant if is_known else math.inf
    return step.report(state, len(network.losses), seconds, train_share, kept)


def _to_score(fold: Fold, state: State, weights: Floats) -> Any:
    """Give a model with these weights; for a scorer that reads predictions, only those."""
    validation = fold.validation(gathered=True)
    if not validation.scorer.reads_predictions:
        twin = state.network.copy()
        twin.kept = weights
        return as_estimator(state.template, twin)
    inputs = fold.features.derive(
        "held out with ones", lambda: with_ones(validation.rows.X).astype(weights.dtype)
    )
    return stand_in(state.template, state.network.layout, weights, inputs)
