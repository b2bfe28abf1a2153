"""Take the steps of each penalty's own `fit`, on data that are checked and centred once.

Ridge solves the same equations. Lasso and ElasticNet run scikit-learn's coordinate descent from
zero to the same stopping rule, so a fit that would not converge ends at the same point here.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg
from sklearn import config_context
from sklearn.linear_model import ElasticNet, Lasso, Ridge, enet_path

from sk_fcft._data.candidates import Candidate
from sk_fcft._families.declined import DeclinedError
from sk_fcft._families.fold import Fold
from sk_fcft._families.linear.methods import LEAST_CELLS
from sk_fcft._families.linear.templates import fit_blank
from sk_fcft._families.sharing import Predictor, SharingFamily, settings_of
from sk_fcft._families.table import Table, kept_if_small
from sk_fcft._procedure.arrays import Floats
from sk_fcft._procedure.schedule import is_number

# A solution that takes fewer multiplications than this costs less than a call of `fit`.
_NEARLY_FREE = 3e6


class PathFamily(SharingFamily):
    """Groups by all but the penalty. It leaves large data to the batched solver, if that can."""

    types = Ridge, Lasso, ElasticNet
    fit_params = frozenset()

    def key(self, estimator: Any) -> Hashable:
        shape = self.shape
        ratio = getattr(estimator, "l1_ratio", 0)
        is_small = 0 < shape.n_train_rows * shape.n_columns < LEAST_CELLS
        is_known = (
            self.solver == "auto"
            and (is_small or self.whole_table or not shape.has_flat_target)
            and is_number(estimator.alpha)
            and estimator.alpha > 0
            and is_number(ratio)
            and 0 <= ratio <= 1
            and not estimator.positive
            and getattr(estimator, "solver", "auto") in ("auto", "cholesky")
            and getattr(estimator, "selection", "cyclic") == "cyclic"
            and isinstance(getattr(estimator, "precompute", False), bool)
        )
        return settings_of(estimator, "alpha", "l1_ratio") if is_known else None

    def part(self, candidate: Candidate) -> Hashable:
        is_large = self.shape.n_train_rows * self.shape.n_columns >= LEAST_CELLS
        return (
            settings_of(candidate.last) if is_large and type(candidate.last) is not Ridge else None
        )

    def predictors(
        self, fold: Fold, indices: Sequence[int]
    ) -> Iterator[tuple[int, Predictor | DeclinedError]]:
        first = fold.candidate.last
        table = Table.of(fold, (np.float64, np.float32))
        # This checks the parameters that the group has in common.
        like = fold.share(settings_of(first), lambda: fit_blank(first, table.X, None, has_l1=True))
        centred = kept_if_small(
            fold, ("centred", first.fit_intercept), lambda: _Centred(table, first.fit_intercept)
        )
        solve = centred.ridge if type(first) is Ridge else centred.elastic_net

        def respond(weights: Floats, method: str, on_train: bool) -> Floats:
            return np.asarray(table.features(fold, on_train) @ weights + centred.intercept(weights))

        for index in indices:
            try:
                weights, work = solve(fold.members[index].last)
            except linalg.LinAlgError:
                yield index, DeclinedError("Its own fit has another way to solve this.")
            else:
                shared = "Gram matrix" if work < _NEARLY_FREE else None
                yield index, Predictor(like, partial(respond, weights), shared)


class _Centred:
    """The training rows less their means, and the smaller of XᵀX and XXᵀ."""

    def __init__(self, table: Table, fit_intercept: bool) -> None:
        X = table.X
        y = table.y.squeeze()
        if X.dtype != np.float64 or y.dtype.kind not in "biuf" or y.shape != (len(X),):
            raise DeclinedError("Only one target, and double precision, are known here.")
        self._means = X.mean(axis=0) * fit_intercept, y.mean(dtype=float) * fit_intercept
        self._X, self._y = (
            np.subtract(X, self._means[0], order="F"),
            y.astype(float) - self._means[1],
        )
        self._is_tall = X.shape[0] >= X.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            self._gram = self._X.T @ self._X if self._is_tall else self._X @ self._X.T
            self._cross = self._X.T @ self._y
        if not np.isfinite(self._gram).all():
            raise DeclinedError("The Gram matrix overflows.")
        self.nbytes = self._X.nbytes + self._gram.nbytes

    def intercept(self, weights: Floats) -> float:
        return float(self._means[1] - self._means[0] @ weights)

    def ridge(self, estimator: Any) -> tuple[Floats, float]:
        """Return the weights, and about how many multiplications they took."""
        system = self._gram.copy()
        system.flat[:: len(system) + 1] += estimator.alpha
        right = self._cross if self._is_tall else self._y
        solution = linalg.solve(system, right, assume_a="pos", overwrite_a=True, check_finite=False)
        return solution if self._is_tall else self._X.T @ solution, len(system) ** 3 / 6

    def elastic_net(self, estimator: Any) -> tuple[Floats, float]:
        """Return the weights, and about how many multiplications they took."""
        shared = {"precompute": self._gram, "Xy": self._cross} if self._is_tall else {}
        with config_context(skip_parameter_validation=True):
            _, weights, _, (n_passes,) = enet_path(
                self._X,
                self._y,
                l1_ratio=estimator.l1_ratio,
                alphas=[estimator.alpha],
                **shared or {"precompute": False},
                return_n_iter=True,
                check_input=False,
                tol=estimator.tol,
                max_iter=estimator.max_iter,
            )
        return weights[:, 0], n_passes * self._X.shape[1] * len(self._gram)
