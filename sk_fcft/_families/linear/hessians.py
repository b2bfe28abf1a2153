"""Hessians of the loss, from a sample of the rows where that pays."""

import numpy as np

from sk_fcft._families.declined import NumericalError
from sk_fcft._families.linear.objective import OVERFLOW, Objective
from sk_fcft._procedure.arrays import Floats

# Sampling m rows leaves a Hessian a relative error of about 2·sqrt(n_features / m).
_ROWS_PER_FEATURE = 96
_ALIKE = 0.1
_NEGLIGIBLE = 1e-9


class Hessians:
    """Computes Hessians for one model after another.

    A row is drawn in proportion to its curvature and its leverage, so that rare classes, rare
    levels and outliers are all there. A model whose curvatures differ from the last one's by less
    than the sampling would blur gets the same Hessian.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        n_rows = objective.matrix.n_rows
        n_features = objective.matrix.n_features
        self._n_drawn = max(_ROWS_PER_FEATURE * n_features, 4 * n_rows // n_features)
        self._last: tuple[Floats, Floats] | None = None

    def of(self, curvature: Floats, effort: int) -> Floats:
        """Return the Hessian for a curvature per row. `effort` multiplies the sample's size."""
        matters = curvature > _NEGLIGIBLE * curvature.max()
        sampled = np.count_nonzero(matters) > self._n_drawn * effort
        if self._last is not None:
            allowed = _ALIKE / effort * curvature.sum() * sampled
            if np.abs(self._last[0] - curvature).sum() <= allowed:
                return self._last[1]

        objective = self._objective
        matrix = self._objective.matrix
        if sampled:
            rows, chance = objective.sample_rows(curvature, self._n_drawn * effort)
            weights: Floats = curvature[rows] / chance[rows]
        else:
            rows = np.flatnonzero(matters)
            weights = curvature[rows]
        hessian = matrix.gram(rows, weights / matrix.n_rows, objective.centre)
        if not np.isfinite(hessian).all():
            raise NumericalError(OVERFLOW)
        hessian[:-1, :-1] += np.diag(hessian[-1, -1] * objective.least_spread)
        if not objective.fit_intercept:
            hessian[-1] = 0
            hessian[:, -1] = 0
            hessian[-1, -1] = 1
        self._last = curvature, hessian
        return hessian
