"""Train a group of networks, stacked for as long as they all go on."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import is_classifier

from sk_fcft._bounds.curves import evidence_by_constant
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.network.estimators import as_estimator, checked_template, stand_in
from sk_fcft._families.network.examples import Examples, checked_inputs
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.arrays import Floats

# Beyond this many weights in all, a stack no longer fits in a core's cache, and gains nothing.
_MOST_STACKED_WEIGHTS = 2**15


def read_examples(fold: Fold) -> Examples:
    """Give a fold's training rows, converted once for all the networks that see them."""
    rows = fold.features.rows
    classes = is_classifier(fold.candidate.last)

    def convert() -> Examples:
        X = rows.X if rows.index is None else rows.features()
        return Examples.of(X, rows.target(), fold.params.get("sample_weight"), classes=classes)

    return fold.features.derive(("examples", fold.key, classes), convert)


class State(NamedTuple):
    """A network in training, and the fitted estimator that its weights can be written into."""

    template: Any
    network: Network


def train_networks(fold: Fold, request: Request) -> list[Reading]:
    """Train each network until its monitor stops it, or its `fit` would end."""
    examples = read_examples(fold)
    states = {}
    readings = []
    for index in request.indices:
        try:
            states[index] = _resume(fold, index, state=request.states.get(index), examples=examples)
        except DeclinedError as error:  # That is no reason to decline the others.
            readings.append(Reading(index, declined=str(error)))
    indices = list(states)
    while indices and not (readings and request.out_of_time()):
        size = max(_MOST_STACKED_WEIGHTS // states[indices[0]].network.layout.n_weights, 1)
        readings += _train_stack(fold, request, {index: states[index] for index in indices[:size]})
        indices = indices[size:]
    return readings


def _resume(fold: Fold, index: int, state: State | None, examples: Examples) -> State:
    if state is not None:  # Working on a copy leaves the model of the last reading whole.
        return State(state.template, state.network.copy())
    estimator = fold.members[index].last
    template = checked_template(estimator, examples, fold.features.rows.X)
    return State(template, Network(estimator, examples))


def _train_stack(fold: Fold, request: Request, states: Mapping[int, State]) -> list[Reading]:
    examples = read_examples(fold)
    seconds = dict.fromkeys(states, 0.0)
    networks = {index: state.network for index, state in states.items()}
    monitors = {
        index: Monitor(
            fold,
            request,
            kind="MLP",
            curve=own.curve,
            first=len(own.losses),
            limit=own.settings.max_iter,
        )
        for index, own in networks.items()
    }
    stacked: list[int] = []
    while going := [i for i, own in networks.items() if not (own.ended or monitors[i].is_over)]:
        started = time.perf_counter()
        if going != stacked:
            stacked = going
            stack = Stack([networks[index] for index in going], examples)
        stack.run_epoch()
        share = (time.perf_counter() - started) / len(going)
        for index in going:
            seconds[index] += share
            network = networks[index]
            report_epoch(network, fold.members[index].name)
            epoch = len(network.losses)
            if not network.ended and monitors[index].is_due(epoch):
                model = _to_score(fold, states[index], network.weights)
                monitors[index].observe(epoch, model, network.losses[-1])
    return [
        _read(fold, index, state=states[index], monitor=monitors[index], seconds=seconds[index])
        for index in states
    ]


def report_epoch(network: Network, name: str) -> None:
    """Print what `verbose` asks for. Stacked networks take turns, so each line has a name."""
    if network.settings.verbose:
        line = f"[{name}] Iteration {len(network.losses)}, loss = {network.losses[-1]:.8f}"
        print(line + (f", validation score = {network.scores[-1]:f}" if network.scores else ""))


def _read(fold: Fold, index: int, state: State, monitor: Monitor, seconds: float) -> Reading:
    network = state.network
    if network.diverged:
        return Reading(index, declined="The network diverged.")
    network.curve = monitor.curve
    kept = None
    if monitor.is_over and network.settings.early_stopping:
        kept = monitor.evaluate(_to_score(fold, state, network.kept))
    constant = fold.features.derive(("constant loss", fold.key), read_examples(fold).constant_loss)
    return monitor.reading(
        index,
        state,
        epoch=len(network.losses),
        seconds=seconds,
        train_loss=network.losses[-1],
        evidence_of=partial(
            evidence_by_constant,
            train_losses=network.losses,
            limit=network.settings.max_iter,
            constant_loss=constant,
        ),
        kept=kept,
    )


def _to_score(fold: Fold, state: State, weights: Floats) -> Any:
    """Give a model with these weights; for a scorer that reads predictions, only those."""
    validation = fold.validation(gathered=True)
    if not validation.scorer.reads_predictions:
        twin = state.network.copy()
        twin.kept = weights
        return as_estimator(state.template, twin)
    inputs = fold.features.derive("checked held out", lambda: checked_inputs(validation.rows.X))
    return stand_in(state.template, state.network.layout, weights, inputs=inputs)
