"""The kernel against the estimators' own `fit`, on random settings and data, at every width."""

import itertools
import warnings
from unittest import mock

import numpy as np
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Perceptron, SGDClassifier, SGDRegressor

from sk_fcft._families.sgd import fits, kernel
from sk_fcft._families.sgd.examples import SGDExamples, SGDTable
from sk_fcft._families.sgd.fits import Fit, advance

OF_NUMBERS = ["squared_error", "huber", "epsilon_insensitive", "squared_epsilon_insensitive"]
OF_CLASSES = ["hinge", "log_loss", "modified_huber", "squared_hinge", "perceptron", *OF_NUMBERS]
HAS_PASSIVE_AGGRESSIVE = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
MAX_ITER = 25


def random_data(rng):
    n_rows, n_columns = rng.integers(40, 120), rng.integers(1, 14)
    X = rng.normal(size=(n_rows, n_columns)) * rng.choice([0.1, 1, 1, 30])
    X = X.round() if rng.random() < 0.25 else X  # Whole numbers put margins exactly on a kink.
    X *= rng.random(X.shape) < rng.choice([0.25, 1])
    signal = X @ rng.normal(size=n_columns) / (X.std() + 0.1) + rng.normal(size=n_rows)
    n_classes = rng.choice([0, 2, 2, 3, 4])
    y = signal.argsort().argsort() * n_classes // n_rows if n_classes else signal
    X = X.astype(rng.choice([np.float32, np.float64]))
    if rng.random() < 0.5:
        X = sparse.csr_matrix(X)
        # Unsorted and repeated indices, among columns of which most may be empty.
        width = n_columns * rng.choice([1, 5])
        columns = rng.integers(width, size=n_columns)[X.indices]
        X = sparse.csr_matrix((X.data, columns, X.indptr), shape=(n_rows, width))
    weights = rng.choice([0, 0.3, 1, 2.7], n_rows) if rng.random() < 0.5 else None
    return X, y, weights, n_classes


def random_estimator(rng, n_classes):
    def pick(*options):
        return options[rng.integers(len(options))]

    params = {
        "penalty": pick(None, "l2", "l1", "elasticnet"),
        "alpha": pick(1e-6, 1e-3, 0.1, 3, 200.0),
        "l1_ratio": pick(0.0, 0.15, 0.7, 1.0),
        "fit_intercept": pick(True, True, False),
        "eta0": pick(1e-4, 0.01, 0.3, 1.0),
        "tol": pick(None, 0.0, 1e-3, 0.05),
        "n_iter_no_change": pick(1, 2, 5),
        "max_iter": MAX_ITER,
    }
    if n_classes:
        params["class_weight"] = pick(None, "balanced", {0: 0.3, 1: 1.7})
        if rng.random() < 0.1:
            return Perceptron(**params)
    params |= {
        "loss": pick(*OF_CLASSES if n_classes else OF_NUMBERS),
        "epsilon": pick(0.0, 0.1, 1.0),
        "learning_rate": pick("constant", "optimal", "invscaling", "adaptive"),
        "power_t": pick(0.25, 0.5, 0.9),
        "average": pick(False, False, True, 150, 10**6),
    }
    if HAS_PASSIVE_AGGRESSIVE and rng.random() < 0.15:
        params["loss"] = "hinge" if n_classes else "epsilon_insensitive"
        params["learning_rate"] = pick("pa1", "pa2")
    return (SGDClassifier if n_classes else SGDRegressor)(**params)


def by_kernel(estimators, X, y, weights, pauses):
    examples = SGDExamples.of(estimators[0], SGDTable(X), np.arange(len(y)), y, weights)
    going = [Fit.of(estimator, examples) for estimator in estimators]
    for until in [*pauses, MAX_ITER]:
        advance(going, examples, until)
    return going, examples


def assert_same(estimator, fit, examples, X, y, weights):
    try:
        own = clone(estimator).fit(X, y, sample_weight=weights)
    except ValueError:
        assert fit.has_overflowed
        return
    model = fit.model(examples)
    assert not fit.has_overflowed
    assert fit.n_iter == own.n_iter_
    assert (model.weights.dtype, model.intercepts.dtype) == (own.coef_.dtype, own.intercept_.dtype)
    np.testing.assert_array_equal(model.intercepts, own.intercept_)
    np.testing.assert_array_equal(model.weights, np.atleast_2d(own.coef_))


def check_random_pack(seed, width):
    rng = np.random.default_rng(seed)
    X, y, weights, n_classes = random_data(rng)
    in_common = {
        "random_state": np.random.RandomState(seed) if rng.random() < 0.2 else seed,
        "shuffle": rng.random() < 0.85,
        "early_stopping": rng.random() < 0.15,
        "validation_fraction": 0.3,
    }
    estimators = [
        random_estimator(rng, n_classes).set_params(**in_common)
        for _ in range(rng.choice([1, 2, 3, 5, 8, 11]))
    ]
    assert is_classifier(estimators[0]) == bool(n_classes)
    pauses = sorted(rng.choice(MAX_ITER, rng.integers(3), replace=False).tolist())
    narrower = [each for each in kernel.WIDTHS if each <= width]
    with mock.patch.object(kernel, "WIDTHS", narrower), warnings.catch_warnings(action="ignore"):
        trained, examples = by_kernel(estimators, X, y, weights, pauses)
        for estimator, fit in zip(estimators, trained, strict=True):
            assert_same(estimator, fit, examples, X, y, weights)


@pytest.fixture(params=[2, 4, 8], ids=["portable", "AVX2", "AVX-512"], scope="module")
def width(request):
    assert kernel.WIDTHS, "The kernel was not compiled. Install with `pip install -e .`."
    if request.param not in kernel.WIDTHS:
        pytest.skip("This CPU has no such vectors.")
    return request.param


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=st.integers(0, 2**31))
def test_every_lane_has_the_bits_of_its_own_fit(width, seed):
    check_random_pack(seed, width)


@pytest.mark.slow
def test_so_it_is_on_many_more_packs(width):
    for seed in range(1000 * width, 1000 * width + 200):
        check_random_pack(seed, width)


@pytest.mark.parametrize("loss", ["hinge", "log_loss", "squared_error"])
def test_the_training_loss_is_the_one_that_fit_prints(binary, capsys, loss):
    X, y = binary
    estimator = SGDClassifier(loss, alpha=0.1, max_iter=MAX_ITER, random_state=0)
    (fit,), examples = by_kernel([estimator], X, y, None, pauses=[])
    estimator.set_params(verbose=1).fit(X, y)
    printed = capsys.readouterr().out.rpartition("Avg. loss: ")[2].split()[0].rstrip(",")
    assert fit.train_loss(examples) == pytest.approx(float(printed), abs=1e-6)


@pytest.mark.parametrize(
    ("array", "place", "value"),
    list(itertools.product(["indices", "indptr"], [0, 3, -1], [-1, 10**6])),
)
def test_a_damaged_matrix_never_reaches_the_kernel(array, place, value):
    X = sparse.csr_matrix(np.ones((6, 4)))
    getattr(X, array)[place] = value
    with pytest.raises(ValueError, match="index"):
        kernel.KernelMatrix(X)


def test_nor_do_rows_or_shapes_that_do_not_fit():
    matrix = kernel.KernelMatrix(np.ones((6, 4)))
    ones = np.ones(2)
    for rows in ([0, 6], [-1, 0]):
        with pytest.raises(ValueError, match="row index"):
            kernel.Visits(matrix, np.array(rows), ones, ones)
    with pytest.raises(ValueError, match="one target"):
        kernel.Visits(matrix, np.arange(3), ones, ones)
    with pytest.raises(ValueError, match="floats"):
        kernel.KernelMatrix(np.ones((6, 4), dtype=np.float16))
    lane = kernel.Lane(fits.settings_of(SGDClassifier()), kernel.KernelProgress())
    pack = kernel.Pack([lane], n_columns=3)
    with pytest.raises(ValueError, match="4 columns"):
        pack.run_epoch(kernel.Visits(matrix, np.arange(2), ones, ones))
