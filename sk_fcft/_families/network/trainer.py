"""Train a group of networks, stacked for as long as they all go on."""

import time
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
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
from sk_fcft._families.sharing import settings_of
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
    shared: dict[Hashable, dict[int, NetworkState]] = defaultdict(dict)
    for index, state in states.items():
        shared[chain_of(fold.members[index].last), len(state.network.losses)][index] = state
    fits = list(shared.values())
    while fits and not (readings and request.out_of_time()):
        n_weights = next(iter(fits[0].values())).network.layout.n_weights
        size = max(_MOST_STACKED_WEIGHTS // n_weights, 1)
        readings += _train_stack(fold, request, fits[:size])
        fits = fits[size:]
    return readings


def chain_of(estimator: Any) -> Hashable:
    """Return a key that is equal for networks that differ only in `max_iter`."""
    return settings_of(estimator, "max_iter")


def _resume(fold: Fold, index: int, state: NetworkState | None, examples: Examples) -> NetworkState:
    if state is not None:  # Working on a copy leaves the model of the last reading whole.
        return state._replace(network=state.network.copy())
    estimator = fold.members[index].last
    template = checked_template(estimator, examples, fold.features.rows.X)
    return NetworkState(template, Network(estimator, examples))


def _train_stack(
    fold: Fold, request: Request, fits: Sequence[Mapping[int, NetworkState]]
) -> list[Reading]:
    """Train some fits side by side. The candidates of a fit follow the network of its largest."""
    examples = read_examples(fold)
    states = {index: state for fit in fits for index, state in fit.items()}
    limits = {index: state.network.settings.max_iter for index, state in states.items()}
    monitors = {
        index: Monitor(fold, request, {index: limits[index]}, points=state.points)
        for index, state in states.items()
    }
    networks = {
        index: fit[max(fit, key=limits.__getitem__)].network for fit in fits for index in fit
    }
    seconds = dict.fromkeys(states, 0.0)
    going = {index: network for index, network in networks.items() if not network.ended}
    stacked: list[Network] = []
    while going:
        started = time.perf_counter()
        if (wanted := list(dict.fromkeys(going.values()))) != stacked:
            stacked = wanted
            stack = Stack(stacked, examples)
        stack.run_epoch()
        share = (time.perf_counter() - started) / len(going)
        for index, network in list(going.items()):
            seconds[index] += share
            report_epoch(network, fold.members[index].name)
            state = states[index]._replace(network=network)
            epoch = len(network.losses)
            has_ended = network.ended or epoch == limits[index]
            lend = partial(_lend, fold, state)
            is_stopped = monitors[index].report(
                epoch, lend, network.losses[-1], has_ended=has_ended
            )
            if is_stopped or has_ended:
                states[index] = state._replace(network=network.branch(fold.members[index].last))
                del going[index]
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
