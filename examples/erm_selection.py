"""
Model selection as a simulation
===============================

Model selection as the paper states it, with one row per SGD step, beside FCFTModelSelector.

The paper's counts grow as 1 / penalty², so this is affordable only for strong penalties. That is
why the selector measures each candidate's error instead.
"""

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from sk_fcft import FCFTModelSelector, SimulatedSystem, select_best

X, y = load_breast_cancer(return_X_y=True)
X, X_val, y, y_val = train_test_split(scale(X[:, :3]), y, random_state=0)
PENALTIES, EPSILON = [3.0, 0.3, 10.0, 1.0], 0.05


def logistic_regression(penalty: float) -> SimulatedSystem:
    def gradient(weights: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
        rows = rng.integers(len(y), size=size)
        return (expit(X[rows] @ weights) - y[rows])[:, np.newaxis] * X[rows] + penalty * weights

    def evaluate(weights: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
        rows = rng.integers(len(y_val), size=size)
        return np.logaddexp(0, (1 - 2 * y_val[rows]) * (X_val[rows] @ weights))

    return SimulatedSystem(gradient, evaluate, np.zeros(3), strong_convexity=penalty, batch_size=1)


result = select_best(
    map(logistic_regression, PENALTIES),
    epsilon=EPSILON,
    alpha=0.05,
    evaluation_batch_size=20,
    random_state=0,
)
selector = FCFTModelSelector(
    SGDClassifier(loss="log_loss", fit_intercept=False),
    {"alpha": PENALTIES},
    epsilon=EPSILON,
    scoring="neg_log_loss",
    solver="batched",  # As in the paper, each candidate stands for the minimum of its objective.
).fit(X, y, X_val=X_val, y_val=y_val)

weights = selector.best_estimator_.coef_[0]
print(f"select_best:       penalty {PENALTIES[result.best_index]}, weights {result.x.round(2)}")
print(f"FCFTModelSelector: penalty {selector.best_params_['alpha']}, weights {weights.round(2)}")
assert result.best_index == selector.best_index_
assert np.allclose(result.x, weights, atol=0.03)
