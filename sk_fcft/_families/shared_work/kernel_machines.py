"""Recognise support vector machines with one kernel, and fit them on its matrix."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.shared_work.kernels import MOST_ROWS, Kernel, Products
from sk_fcft._families.sharing import Predictor, SharingFamily, copy_with, settings_of
from sk_fcft._families.table import Table, checked_once
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_number
from sk_fcft._scoring.quiet import quietly
from sk_fcft._scoring.scorers import Scoring

_USED = {
    "linear": (),
    "rbf": ("gamma",),
    "poly": ("gamma", "degree", "coef0"),
    "sigmoid": ("gamma", "coef0"),
}
# libsvm computes little more of the kernel than the columns of its support vectors. Under this
# share of them that beats a whole matrix, unless the rows are few or have many columns.
_LEAST_SUPPORT = 0.2
_FEW_ROWS = 1500
_MANY_COLUMNS = 100
_SAMPLED_ROWS = 200
# Decisions from the shared matrix differ from libsvm's own by less than this share.
_ROUNDING = 1e-9

# A shared matrix has been held against libsvm's own for any value of these, and for the default
# of any other. `probability` fits again on parts of the rows, and `break_ties` reads near ties.
_HANDLED = {
    *("C", "nu", "epsilon", "kernel", "gamma", "degree", "coef0", "tol", "shrinking", "max_iter"),
    *("cache_size", "class_weight", "decision_function_shape", "random_state", "verbose"),
}
_DEFAULTS = {kind: kind().get_params() for kind in (SVC, SVR, NuSVC, NuSVR)}

# From a member's index to its fitted model, and its `Predictor.respond`.
_Fit = Callable[[int], tuple[Any, Any]]


class KernelFamily(SharingFamily):
    """Groups by kernel function. Those that differ only in what it ignores are fitted once."""

    types = SVC, SVR, NuSVC, NuSVR

    def group(self, candidates: Mapping[int, Candidate], scoring: Scoring) -> list[list[int]]:
        groups = super().group(candidates, scoring)
        if self.shape.n_train_rows <= MOST_ROWS:
            return groups
        return [
            members
            for members in groups
            if len({self.part(candidates[i]) for i in members}) < len(members)
        ]

    def key(self, estimator: Any) -> Hashable:
        gamma = estimator.gamma
        degree = estimator.degree
        is_known = (
            isinstance(estimator.kernel, str)
            and estimator.kernel in _USED
            and (gamma in ("scale", "auto") if isinstance(gamma, str) else is_number(gamma))
            and (isinstance(gamma, str) or gamma >= 0)
            and isinstance(degree, int | np.integer)
            and degree >= 0
            and is_number(estimator.coef0)
            # A solver that is stopped short ends wherever rounding has led it.
            and estimator.max_iter == -1
            and not estimator.verbose
        )
        return _kernel_of(estimator) if is_known else None

    def part(self, candidate: Candidate) -> str:
        return repr(settings_of(candidate.last, *Kernel._fields[1:]))

    def predictors(self, fold: Fold, indices: Sequence[int]) -> Iterator[tuple[int, Predictor]]:
        parts = {i: fold.share(("part", i), partial(self.part, fold.members[i])) for i in indices}
        fit = _fitter(fold)
        last_part = None
        for index in sorted(indices, key=parts.__getitem__):
            if parts[index] != last_part:
                last_part = parts[index]
                model, respond = fit(index)
                predictor = Predictor(model, respond, last_part)
            yield index, predictor


def _kernel_of(estimator: Any) -> Kernel:
    used = _USED[estimator.kernel]
    return Kernel(estimator.kernel, **{name: getattr(estimator, name) for name in used})


def _fitter(fold: Fold) -> _Fit:
    """Choose between a shared kernel matrix and libsvm's own."""
    # libsvm drops rows without weight, and then looks up the wrong columns of a given kernel.
    weights = fold.params.get("sample_weight")
    keeps_rows = weights is None or np.min(weights) > 0
    if keeps_rows and max(fold.train.size, fold.held_out_features.size) <= MOST_ROWS:
        with suppress(DeclinedError):
            products = fold.features.derive("products", lambda: Products(fold))
            kernel = products.resolved(_kernel_of(fold.candidate.last))
            if products.is_accurate(kernel):
                return _on_matrix(fold, products, kernel)
    return partial(_own_fit, fold)


def _own_fit(fold: Fold, index: int) -> tuple[Any, Any]:
    model = copy_with(fold.members[index].last).fit(*fold.features.data(), **fold.params)

    def respond(method: str, on_train: bool) -> Any:
        return getattr(model, method)(fold.to_predict(on_train).features())

    return model, respond


def _on_matrix(fold: Fold, products: Products, kernel: Kernel) -> _Fit:
    table = products.table
    square = cache(lambda: products.matrix(kernel))
    to_predict = cache(lambda on_train: products.matrix(kernel, table.features(fold, on_train)))

    scorers = (fold.scoring.for_candidate(fold.candidate, name) for name in fold.scoring.scorers)
    has_named_scorers = all(scorer.name is not None for scorer in scorers)

    def respond(model: Any, own_fit: Callable[[], Any], method: str, on_train: bool) -> Any:
        with config_context(assume_finite=True):
            response = getattr(model, method)(to_predict(on_train))
            is_open = is_classifier(model) and _has_close_vote(model, to_predict(on_train))
        # A scorer that was made by the user may rank a regressor's predictions too.
        if method != "predict" or not (is_classifier(model) or has_named_scorers):
            is_open = is_open or _nearly_ties(response, table.features(fold, on_train))
        return own_fit()[1](method, on_train) if is_open else response

    def fit(index: int) -> tuple[Any, Any]:
        estimator = fold.members[index].last
        if not _is_handled(estimator) or _has_few_support_vectors(estimator, table):
            return _own_fit(fold, index)
        with checked_once(fold, index):
            model = copy_with(estimator, kernel="precomputed").fit(square(), table.y, **fold.params)
        return model, partial(respond, model, cache(partial(_own_fit, fold, index)))

    return fit


def _is_handled(estimator: Any) -> bool:
    defaults = _DEFAULTS[type(estimator)]
    values = ((getattr(estimator, name), defaults[name]) for name in defaults.keys() - _HANDLED)
    return all(value is False or value == default for value, default in values)


def _rounding(values: Floats) -> float:
    return _ROUNDING * (1 + float(np.abs(values).max()))


def _has_close_vote(model: Any, kernel: Floats) -> bool:
    """Return whether rounding decides the vote between two classes on some row."""
    decisions = copy_with(model, decision_function_shape="ovo").decision_function(kernel)
    return bool(np.abs(decisions).min() <= _rounding(decisions))


def _nearly_ties(responses: Floats, X: Floats) -> bool:
    """Return whether rounding decides the order of two rows, or of two classes in a row.

    That can move a metric of ranks, such as ROC AUC, far.
    """
    responses = responses.reshape(len(responses), -1)
    rounding = _rounding(responses)
    for column in responses.T:
        order = np.argsort(column)
        gaps = np.diff(column[order])
        close = np.flatnonzero(gaps <= rounding)
        if gaps[close].any() or (X[order[close]] != X[order[close + 1]]).any():
            return True
    return bool((np.diff(np.sort(responses, axis=1), axis=1) <= rounding).any())


def _has_few_support_vectors(estimator: Any, table: Table) -> bool:
    """Guess from a fit on a sample, whose share of support vectors is seldom the smaller."""
    (n_rows, n_columns) = table.X.shape
    is_few = False
    if n_rows > _FEW_ROWS and n_columns < _MANY_COLUMNS:
        rows = np.random.default_rng(0).choice(n_rows, _SAMPLED_ROWS, replace=False)
        with quietly(), config_context(skip_parameter_validation=True):
            model = copy_with(estimator, max_iter=10 * _SAMPLED_ROWS)
            model.fit(table.X[rows], table.y[rows])
            is_few = len(model.support_) < _LEAST_SUPPORT * _SAMPLED_ROWS
    return is_few
