"""Train a group of networks, stacked for as long as they all go on."""

import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import is_classifier

from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.monitor import Monitor
from sk_fcft._families.network.estimators import as_estimator, checked_template, stand_in
from sk_fcft._families.network.examples import Examples, checked_inputs
from sk_fcft._families.network.network import Network
from sk_fcft._families.network.stack import Stack
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.learning import Point

# Beyond this many weights in all, a stack no longer fits in a core's cache, and gains nothing.
_MOST_STACKED_WEIGHTS = 2**15


def read_examples(fold: Fold) -> Examples:
    """Return a fold's training rows, converted once for all the networks that see them."""
    rows = fold.features.rows
    classes = is_classifier(fold.candidate.last)

    def convert() -> Examples:
        X = rows.X if rows.index is None else rows.features()
        return Examples.of(X, rows.target(), fold.params.get("sample_weight"), classes=classes)

    return fold.features.derive(("examples", fold.key, classes), convert)


class NetworkState(NamedTuple):
    """A network in training, a fitted estimator to write its weights into, and its curve."""

    template: Any
    network: Network
    points: tuple[Point, ...] = ()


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


def _resume(fold: Fold, index: int, state: NetworkState | None, examples: Examples) -> NetworkState:
    if state is not None:  # Working on a copy leaves the model of the last reading whole.
        return state._replace(network=state.network.copy())
    estimator = fold.members[index].last
    template = checked_template(estimator, examples, fold.features.rows.X)
    return NetworkState(template, Network(estimator, examples))


def _train_stack(fold: Fold, request: Request, states: Mapping[int, NetworkState]) -> list[Reading]:
    examples = read_examples(fold)
    seconds = dict.fromkeys(states, 0.0)
    networks = {index: state.network for index, state in states.items()}
    monitors = {
        index: Monitor(fold, request, {index: state.network.settings.max_iter}, points=state.points)
        for index, state in states.items()
    }
    stacked: list[int] = []
    while going := [i for i in networks if not (networks[i].ended or monitors[i].has_stopped)]:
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
            monitors[index].report(
                len(network.losses),
                partial(_lend, fold, states[index]),
                network.losses[-1],
                has_ended=network.ended,
            )
    return [_read(index, states[index], monitors[index], seconds[index]) for index in states]


def report_epoch(network: Network, name: str) -> None:
    """Print what `verbose` asks for. Stacked networks take turns, so each line has a name."""
    if network.settings.verbose:
        line = f"[{name}] Iteration {len(network.losses)}, loss = {network.losses[-1]:.8f}"
        print(line + (f", validation score = {network.scores[-1]:f}" if network.scores else ""))


def _read(index: int, state: NetworkState, monitor: Monitor, seconds: float) -> Reading:
    if state.network.diverged:
        return Reading(index, declined="The network diverged.")
    state = state._replace(points=tuple(monitor.points))
    return replace(monitor.reading(index, state), fit_seconds=seconds)


def _lend(fold: Fold, state: NetworkState) -> AbstractContextManager[Any]:
    """Lend the model that `fit` would return now; to most scorers, only its predictions."""
    validation = fold.validation(gathered=True)
    network = state.network
    if not validation.scorer.reads_predictions:
        return nullcontext(as_estimator(state.template, network.copy()))
    inputs = fold.features.derive("checked held out", lambda: checked_inputs(validation.rows.X))
    return nullcontext(stand_in(state.template, network.layout, network.kept, inputs=inputs))
