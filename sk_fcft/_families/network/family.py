"""Recognise MLPClassifier and MLPRegressor, with the settings that the loop follows."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.neural_network import MLPClassifier, MLPRegressor

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.grouping import HAS_CALLBACKS, fold_key, has_own_callbacks
from sk_fcft._families.interface import StagedFamily
from sk_fcft._families.network.estimators import as_estimator, checked_template
from sk_fcft._families.network.ignored import ignored_by
from sk_fcft._families.network.network import Network, hidden_units
from sk_fcft._families.network.stack import Stack
from sk_fcft._families.network.trainer import (
    NetworkState,
    chain_of,
    read_examples,
    report_epoch,
    train_networks,
)
from sk_fcft._families.reading import Reading, Request
from sk_fcft._procedure.schedule import is_count, is_number
from sk_fcft._scoring.scorers import Scoring

# Networks that are stacked take the same kind of step on batches of the same size.
_IN_COMMON = (
    "activation",
    "solver",
    "batch_size",
    "nesterovs_momentum",
    "early_stopping",
    "validation_fraction",
    "loss",
)
_FOLLOWED = {
    *_IN_COMMON,
    *("hidden_layer_sizes", "alpha", "learning_rate", "learning_rate_init", "power_t", "momentum"),
    *("beta_1", "beta_2", "epsilon", "max_iter", "tol", "n_iter_no_change", "shuffle"),
    *("random_state", "warm_start", "max_fun", "verbose"),
}
_DEFAULTS = {kind: kind().get_params() for kind in (MLPClassifier, MLPRegressor)}
# A group goes to one worker. With more units than this in all, stacking gains less than that costs.
_MOST_UNITS = 256


class NetworkFamily(StagedFamily):
    """Stacks networks of one shape, and forecasts where their training will end."""

    name = "partial_fit"
    ignored = staticmethod(ignored_by)

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        alike: dict[Any, dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, candidate in candidates.items():
            if _why_not(candidate) is None:
                last = candidate.last
                shared = tuple(repr(getattr(last, name)) for name in _IN_COMMON)
                key = hidden_units(last), shared, type(last), fold_key(candidate, scoring)
                alike[key][self.chain(candidate)].append(index)
        groups = []
        for (units, *_), by_chain in alike.items():
            chains = list(by_chain.values())
            size = max(_MOST_UNITS // max(sum(units), 1), 1)
            for start in range(0, len(chains), size):
                groups.append(sorted(i for chain in chains[start : start + size] for i in chain))
        return groups

    def size(self, candidate: Candidate) -> int:
        return int(candidate.last.max_iter)

    def chain(self, candidate: Candidate) -> Hashable:
        return chain_of(candidate.last)

    def obstacle(self, candidate: Candidate, scoring: Scoring) -> str | None:
        estimator = candidate.last
        is_vouched_for = self.solver == "partial_fit" and type(estimator) not in _DEFAULTS
        if not isinstance(estimator, tuple(_DEFAULTS)) or is_vouched_for:
            return None
        return _why_not(candidate) or self._why_not_scored(candidate, scoring)

    def train(self, fold: Fold, request: Request) -> list[Reading]:
        return train_networks(fold, request)

    def model(self, fold: Fold, index: int, state: NetworkState) -> Any:
        return fold.whole(fold.members[index], as_estimator(state.template, state.network))

    def refit(self, fold: Fold, epsilon: float) -> Any:
        if fold.callback_context is not None:
            return fold.fit()
        estimator = fold.candidate.last
        try:
            examples = read_examples(fold)
            template = checked_template(estimator, examples, fold.features.rows.X)
            network = Network(estimator, examples)
        except DeclinedError:
            return fold.fit()
        stack = Stack([network], examples)
        while not network.ended:
            stack.run_epoch()
            report_epoch(network, "refit")
        return (
            fold.fit()
            if network.diverged
            else fold.whole(fold.candidate, as_estimator(template, network))
        )


def _why_not(candidate: Candidate) -> str | None:
    estimator = candidate.last
    if type(estimator) not in _DEFAULTS:
        return "A subclass of an MLP may train in its own way."
    if has_own_callbacks(candidate):
        return HAS_CALLBACKS
    if estimator.solver == "lbfgs":
        return "With solver='lbfgs' there are no epochs to stop between."
    if not (_is_followed(estimator) and set(candidate.last_params) <= {"sample_weight"}):
        return "One of its settings, or an argument of its fit, is not known to sk_fcft."
    return None


def _is_followed(estimator: Any) -> bool:
    """Check the settings that the trial against `fit` replaces. It judges the others itself."""
    defaults = _DEFAULTS[type(estimator)]
    patience = estimator.n_iter_no_change
    seed = estimator.random_state
    try:
        return bool(
            all(getattr(estimator, name) == defaults[name] for name in set(defaults) - _FOLLOWED)
            and isinstance(estimator.verbose, Integral | np.bool_)
            and int(estimator.verbose) >= 0
            and estimator.solver in ("adam", "sgd")
            and all(map(is_count, (*hidden_units(estimator), estimator.max_iter)))
            and (estimator.batch_size == "auto" or is_count(estimator.batch_size))
            and (is_count(patience) or patience == math.inf)
            and (is_number(estimator.tol) and estimator.tol >= 0)
            and 0 < estimator.validation_fraction < 1
            and (not isinstance(seed, Integral) or 0 <= int(seed) < 2**32)
        )
    except (TypeError, ValueError):
        return False
