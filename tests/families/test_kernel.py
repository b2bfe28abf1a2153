"""Support vector machines on a shared kernel matrix get the scores of their own fit."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs, make_classification
from sklearn.metrics import make_scorer, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from sk_fcft import FCFTGridSearchCV
from sk_fcft._families.shared_work import kernel_machines
from tests.support.fakes import record_calls, whole_table

KERNELS = [
    {"kernel": ["linear"], "gamma": [0.1, 1]},
    {"kernel": ["rbf"], "gamma": ["scale", "auto", 3.0]},
    {"kernel": ["poly"], "degree": [2, 3], "coef0": [0, 1.5]},
    {"kernel": ["sigmoid"]},
]


@pytest.fixture
def fits(monkeypatch):
    return record_calls(monkeypatch, SVC)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [SVR(C=2), NuSVR(C=0.3)], ids=str)
def test_regressors_get_their_own_scores(regression, estimator):
    X, y = regression
    assert whole_table(estimator, KERNELS, X * 1.5, y, 1e-9, return_train_score=True) == {"shared"}


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [SVC(class_weight="balanced"), NuSVC(nu=0.4)], ids=str)
def test_classifiers_get_their_own_scores_with_weights(multiclass, estimator):
    weights = {"sample_weight": np.random.default_rng(0).uniform(0.5, 2, 450)}
    # scikit-learn 1.6 keeps the weights from a scorer, so this one takes none.
    settings = {"scoring": "adjusted_rand_score", "fit_params": weights}
    with pytest.warns(UserWarning, match="does not support sample_weight"):
        assert whole_table(estimator, KERNELS, *multiclass, **settings) == {"shared"}


@pytest.mark.parametrize("steps", [[], [StandardScaler()]], ids=["shared by the folds", "scaled"])
def test_wide_data_are_multiplied_once(steps, fits):
    X, y = make_classification(240, 80, random_state=0)
    grid = {"svc__C": [0.1, 10], "svc__gamma": [0.001, 0.02]}
    whole_table(make_pipeline(*steps, SVC()), grid, X, y, 1e-9, scoring="roc_auc", refit=False)
    assert [each.kernel for each in fits] == ["rbf"] * 12 + ["precomputed"] * 12


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_what_the_kernel_ignores_costs_no_fit(binary, fits, container):
    grid = {"kernel": ["linear", "rbf"], "gamma": [0.01, 0.1], "degree": [2, 3]}
    search = FCFTGridSearchCV(SVC(), grid, epsilon=0, refit=False, cv=2)
    search.fit(container(binary[0]), binary[1])
    assert len(fits) == 3 * 2
    assert len(set(search.cv_results_["mean_test_score"])) == 3


def test_the_winners_twins_are_measured_with_it(binary):
    search = FCFTGridSearchCV(SVC(kernel="linear"), {"C": [1e-6, 1], "gamma": [1, 2]}).fit(*binary)
    assert search.cv_results_["n_splits_run"].tolist() == [1, 1, 5, 5]


def test_an_invalid_value_fails_even_where_it_is_ignored(binary):
    with pytest.raises(ValueError, match="'gamma' parameter"):
        FCFTGridSearchCV(SVC(kernel="linear"), {"gamma": [1, -1]}, error_score="raise").fit(*binary)


def test_beyond_the_memory_limit_no_matrix_is_made(binary, fits, monkeypatch):
    monkeypatch.setattr(kernel_machines, "MOST_ROWS", 200)
    assert whole_table(SVC(), {"C": [1, 2]}, *binary) == {"fit"}
    assert whole_table(SVC(), {"degree": [1, 2]}, *binary) == {"shared"}
    assert {each.kernel for each in fits} == {"rbf"}


def test_few_support_vectors_are_left_to_libsvms_own_kernel(fits):
    X, y = make_blobs(3200, centers=[[0, 0], [9, 9]], random_state=0)
    FCFTGridSearchCV(SVC(), {"C": [1e-4, 100]}, cv=2, epsilon=0, refit=False).fit(X, y)
    whole = {(each.C, each.kernel) for each in fits if each.shape_fit_[0] == 1600}
    assert whole == {(1e-4, "precomputed"), (100, "rbf")}


@pytest.mark.parametrize(("scale", "offset", "gamma"), [(1, 1e7, 1e-11), (1e4, 0, 1.0)])
def test_large_values_get_libsvms_own_rounding(binary, fits, scale, offset, gamma):
    whole_table(SVC(gamma=gamma), {"C": [1, 2]}, binary[0] * scale + offset, binary[1])
    assert {each.kernel for each in fits} == {"rbf"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("least", [0.0, -1.0])
def test_rows_without_weight_do_not_shift_the_support_vectors(binary, least):
    weights = {"sample_weight": np.where(np.arange(400) % 5, 1.0, least)}
    whole_table(SVC(), {"C": [1, 2]}, *binary, fit_params=weights, scoring="adjusted_rand_score")


@pytest.mark.parametrize(
    ("n_values", "grid"),
    [(2, {"svc__gamma": [1, 10]}), (3, {"svc__kernel": ["linear"], "svc__C": [0.01, 1]})],
    ids=["rbf", "linear"],
)
@pytest.mark.parametrize("seed", range(3))
def test_rows_that_nearly_tie_are_ranked_as_by_the_own_fit(n_values, grid, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(n_values, size=(240, 7 - n_values))
    y = X[:, 0] + rng.normal(0, n_values - 1, 240) > 2 * n_values - 3.5
    model = make_pipeline(StandardScaler(), SVC())
    whole_table(model, grid, X, y, scoring="roc_auc", return_train_score=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "n_classes", "scoring"),
    [
        (SVC(kernel="linear", probability=True, random_state=0), 3, "roc_auc_ovr"),
        (SVC(kernel="linear", break_ties=True), 3, "accuracy"),
        (SVC(kernel="linear"), 3, "accuracy"),
        (SVC(kernel="linear"), 4, "top_k_accuracy"),
        (SVC(kernel="linear"), 2, "f1"),
        (SVR(kernel="linear"), 2, make_scorer(roc_auc_score)),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_rounding_decides_no_response_on_columns_of_yes_and_no(estimator, n_classes, scoring):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = StandardScaler().fit_transform(rng.integers(2, size=(120, 4)))
        y = (
            rng.integers(n_classes, size=120) + (X[:, 0] > 0) * rng.integers(2, size=120)
        ) % n_classes
        whole_table(estimator, {"C": [0.1, 1, 10]}, X, y, 1e-9, scoring=scoring)
