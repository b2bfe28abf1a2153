"""The batched solver against independent solvers, through the selector."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, make_classification
from sklearn.linear_model import (
    ElasticNet,
    LogisticRegression,
    Ridge,
    SGDClassifier,
    SGDRegressor,
)
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.class_weight import compute_sample_weight

from sk_fcft import FCFTModelSelector
from tests.support.fakes import logistic

pytestmark = pytest.mark.filterwarnings("error::sk_fcft.GuaranteeWarning")

REGRESSION_LOSSES = {
    "squared_error": lambda z, y, e: (z - y) ** 2 / 2,
    "huber": lambda z, y, e: np.where(abs(z - y) <= e, (z - y) ** 2 / 2, e * (abs(z - y) - e / 2)),
    "epsilon_insensitive": lambda z, y, e: np.maximum(abs(z - y) - e, 0),
    "squared_epsilon_insensitive": lambda z, y, e: np.maximum(abs(z - y) - e, 0) ** 2,
}
LOSSES = {
    **REGRESSION_LOSSES,
    "log_loss": lambda z, y, e: np.logaddexp(0, -y * z),
    "hinge": lambda z, y, e: np.maximum(1 - y * z, 0),
    "squared_hinge": lambda z, y, e: np.maximum(1 - y * z, 0) ** 2,
    "modified_huber": lambda z, y, e: np.where(
        y * z < -1, -4 * y * z, np.maximum(1 - y * z, 0) ** 2
    ),
}


def penalties(model):
    share = {None: 0, "l2": 0, "l1": 1, "elasticnet": model.l1_ratio}[model.penalty]
    alpha = 0 if model.penalty is None else model.alpha
    return alpha * (1 - share), alpha * share


def objective(spec, coef, intercept, X, target, weight=1.0):
    coef = np.ravel(coef).astype(float)
    losses = LOSSES[spec.loss](X @ coef + intercept, target, spec.epsilon)
    l2, l1 = penalties(spec)
    return np.mean(weight * losses) + l2 / 2 * coef @ coef + l1 * np.abs(coef).sum()


def scipy_minimum(spec, X, target):
    """Minimise over w = plus - minus; a kink becomes a slack variable per row."""
    (n, d), (l2, l1), kinked = (
        X.shape,
        penalties(spec),
        spec.loss in ("hinge", "epsilon_insensitive"),
    )
    design = np.column_stack([X, -X, np.ones(n)])
    start = np.zeros(2 * d + 1 + n * kinked)
    bounds = [(0, None)] * (2 * d) + [(None, None)] + [(0, None)] * (n * kinked)

    def penalty(v):
        return l2 / 2 * np.sum((v[:d] - v[d : 2 * d]) ** 2) + l1 * v[: 2 * d].sum()

    if kinked:
        if spec.loss == "hinge":
            rows, lows = np.column_stack([target[:, None] * design, np.eye(n)]), np.ones(n)
        else:
            rows = np.block([[design, np.eye(n)], [-design, np.eye(n)]])
            lows = np.append(target, -target) - spec.epsilon
        options = {"constraints": optimize.LinearConstraint(rows, lows)}

        def value(v):
            return v[2 * d + 1 :].mean() + penalty(v)
    else:
        options = {}

        def value(v):
            return LOSSES[spec.loss](design @ v, target, spec.epsilon).mean() + penalty(v)

    v = optimize.minimize(
        value, start, method="SLSQP", bounds=bounds, tol=1e-13, options={"maxiter": 500}, **options
    ).x
    return objective(spec, v[:d] - v[d : 2 * d], v[2 * d], X, target)


def solved(estimator, X, y, epsilon=1e-4, **params):
    selector = FCFTModelSelector(
        [estimator], epsilon=epsilon, solver="batched", random_state=0
    ).fit(X, y, **params)
    assert set(selector.pruning_history_["solver"]) == {"batched"}
    return selector.best_estimator_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("penalty", [None, "l2", "l1", "elasticnet"])
@pytest.mark.parametrize(
    ("kind", "loss"),
    [(SGDClassifier, loss) for loss in LOSSES]
    + [(SGDRegressor, loss) for loss in REGRESSION_LOSSES],
)
def test_every_loss_and_penalty_reaches_the_minimum(kind, loss, penalty, binary, regression):
    X, y = (part[:70] for part in (binary if kind is SGDClassifier else regression))
    target = 2.0 * y - 1 if kind is SGDClassifier else y
    spec = kind(loss=loss, penalty=penalty, alpha=0.02, l1_ratio=0.4, epsilon=0.2, random_state=0)

    model, own = solved(spec, X, y), clone(spec).fit(X, y)

    value = objective(spec, model.coef_, model.intercept_, X, target)
    assert value == pytest.approx(scipy_minimum(spec, X, target), rel=2e-6)
    assert value <= objective(spec, own.coef_, own.intercept_, X, target) * (1 + 1e-9)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_weights_match_scikit_learns_solvers(container, fit_intercept, binary, regression):
    shared = {"fit_intercept": fit_intercept, "tol": 1e-12}
    (X, y), (X_real, y_real) = binary, regression
    pairs = [
        (
            logistic(alpha=0.01),
            LogisticRegression(C=1 / 4, solver="newton-cholesky", **shared),
            X,
            y,
        ),
        (SGDRegressor(alpha=0.1), Ridge(alpha=30, **shared), X_real, y_real),
        (
            SGDRegressor(alpha=0.1, penalty="elasticnet", l1_ratio=0.7),
            ElasticNet(0.1, l1_ratio=0.7, **shared),
            X_real,
            y_real,
        ),
    ]
    if not fit_intercept:
        pairs.append(
            (SGDClassifier("squared_hinge", alpha=0.01), LinearSVC(C=1 / 4, **shared), X, y)
        )
    for spec, reference, features, target in pairs:
        model = solved(spec.set_params(fit_intercept=fit_intercept), container(features), target)
        reference.fit(features, target)
        np.testing.assert_allclose(model.coef_, reference.coef_, atol=5e-5)
        np.testing.assert_allclose(model.intercept_, reference.intercept_, atol=5e-5)
        np.testing.assert_array_equal(model.coef_ == 0, reference.coef_ == 0)


def test_l1_gives_exact_zeros(regression):
    model = solved(SGDRegressor(penalty="l1", alpha=0.1), *regression)
    assert 3 <= np.sum(model.coef_ == 0) < 8


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0, 1: 0.5}])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_class_and_sample_weights_follow_sgds_one_vs_rest(class_weight, n_classes):
    X, y = make_classification(
        300,
        6,
        n_informative=4,
        n_classes=n_classes,
        weights=[0.6, 0.25, 0.15][: n_classes - 1],
        random_state=1,
    )
    weight = np.random.default_rng(0).exponential(2, 300) * (np.arange(300) % 7 > 0)
    model = solved(logistic(alpha=0.01, class_weight=class_weight), X, y, sample_weight=weight)
    by_class = compute_sample_weight(class_weight, y)
    for output, positive in enumerate([1] if n_classes == 2 else range(3)):
        both = weight * (by_class if n_classes == 2 else np.where(y == positive, by_class, 1))
        reference = LogisticRegression(C=1 / 3, tol=1e-12, solver="newton-cholesky")
        reference.fit(X, y == positive, sample_weight=both)
        np.testing.assert_allclose(model.coef_[output], reference.coef_[0], atol=1e-4)


def _wide_sparse():
    X = sparse.csr_array(sparse.random(1500, 4000, 0.005, random_state=0))
    return X, (X @ np.random.default_rng(0).normal(size=4000) > 0).astype(int)


def _rare_levels():
    rng = np.random.default_rng(0)
    levels = np.minimum(rng.zipf(1.3, 40_000), 60) - 1
    X = np.column_stack([np.eye(60)[levels], rng.standard_t(2, (40_000, 3))])
    return X, (rng.normal(size=60)[levels] + X[:, -1] + rng.logistic(size=40_000) > 3).astype(int)


SHAPES = {
    "unscaled": lambda: load_breast_cancer(return_X_y=True),
    "wide sparse": _wide_sparse,
    "wide dense": lambda: make_classification(80, 1500, random_state=0),
    "whitened": lambda: make_classification(
        2500, 300, n_informative=40, n_redundant=100, random_state=0
    ),
    "sampled Hessian": _rare_levels,
}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_data_reaches_the_minimum(shape, dtype):
    X, y = SHAPES[shape]()
    spec = logistic(alpha=1e-4)
    model = solved(spec, X.astype(dtype), y, epsilon=1e-3)
    reference = LogisticRegression(C=1e4 / len(y), solver="newton-cg", tol=1e-9, max_iter=500).fit(
        X, y
    )
    ours, theirs = (
        objective(spec, m.coef_, m.intercept_, X, 2 * y - 1) for m in (model, reference)
    )
    assert ours == pytest.approx(theirs, rel=1e-5)
    assert model.coef_.dtype == dtype


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["wide sparse", "wide dense"])
def test_hinge_on_wide_data_matches_libsvm(shape):
    X, y = SHAPES[shape]()
    spec = SGDClassifier(alpha=1e-3)
    model, reference = (
        solved(spec, X, y, 1e-3),
        SVC(kernel="linear", C=1e3 / len(y), tol=1e-8).fit(X, y),
    )
    coef = reference.coef_.toarray() if sparse.issparse(X) else reference.coef_
    theirs = objective(spec, coef, reference.intercept_, X, 2 * y - 1)
    # libsvm keeps its kernel in single precision, so it can be the one that is further off.
    assert 0.999 < objective(spec, model.coef_, model.intercept_, X, 2 * y - 1) / theirs < 1.0001


def test_elastic_net_on_wide_sparse_data_matches_coordinate_descent():
    X, y = _wide_sparse()
    spec = SGDRegressor(penalty="elasticnet", alpha=5e-4, l1_ratio=0.8)
    model = solved(spec, X, y.astype(float))
    reference = ElasticNet(5e-4, l1_ratio=0.8, tol=1e-12).fit(X, y)
    np.testing.assert_allclose(model.coef_, reference.coef_, atol=1e-3)
    assert np.mean((model.coef_ == 0) == (reference.coef_ == 0)) > 0.999
    assert 0.1 < np.mean(model.coef_ == 0) < 0.99


def test_the_winner_is_an_ordinary_estimator(multiclass, tmp_path):
    X, y = multiclass
    model = solved(logistic(), X, y)
    (tmp_path / "model").write_bytes(pickle.dumps((model, X, model.predict_proba(X))))
    program = (
        "import pickle, sys; sys.modules['sk_fcft'] = None;"
        "model, X, chances = pickle.load(open('model', 'rb'));"
        "assert (model.predict_proba(X) == chances).all()"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert type(model) is SGDClassifier
    assert model.partial_fit(X, y).score(X, y) > 0.4
