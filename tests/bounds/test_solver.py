"""The bound on a linear model's optimum, on given margins."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sk_fcft._bounds.solver import extreme_margins, proved_radius


def test_the_proved_radius_covers_the_margins_of_ridges_optimum():
    rng, l2 = np.random.default_rng(0), 0.5
    X, y = rng.normal(size=(3, 6)), rng.normal(size=3)
    best = Ridge(l2 * len(y), fit_intercept=False).fit(X, y).coef_
    # Along a direction that no training row has, only the penalty curves, and the bound is tight.
    flat = np.linalg.svd(X)[2][-1]
    weights, rows = best + 0.3 * flat, np.vstack([flat, rng.normal(size=(20, 6))])
    gradient = X.T @ (X @ weights - y) / len(y) + l2 * weights
    radius = proved_radius(np.linalg.norm(gradient), l2, np.linalg.norm(rows, axis=1))
    errors = np.abs(rows @ (weights - best))
    assert radius[0] == pytest.approx(errors[0])
    assert (errors[1:] < radius[1:]).all()


@pytest.mark.parametrize(
    ("truth", "classes", "best", "worst"),
    [([1, 0], True, [1.5, 0.5], [0.5, 1.5]), ([1.2, 0.0], False, [1.2, 0.5], [0.5, 1.5])],
)
def test_each_margin_moves_towards_its_target_and_away(truth, classes, best, worst):
    found = extreme_margins(np.ones((1, 2)), np.full((1, 2), 0.5), np.array(truth), classes=classes)
    np.testing.assert_allclose(found, [[best], [worst]])
