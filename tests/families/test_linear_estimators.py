"""Each linear estimator on the batched path, against its own tightly converged `fit`."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_classification, make_regression
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import (
    ElasticNet,
    Lasso,
    LogisticRegression,
    Ridge,
    RidgeClassifier,
    SGDClassifier,
    SGDRegressor,
)
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from sk_fcft import FCFTModelSelector
from sk_fcft._families.linear import least_squares
from sk_fcft._families.linear.column import Column
from tests.support.real_data import table

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "error::sk_fcft.GuaranteeWarning")
SPELLS_PENALTY = LogisticRegression().get_params().get("penalty") == "l2"


def logistic(l1_ratio=0, **params):
    if SPELLS_PENALTY:
        penalty = {0: "l2", 1: "l1"}.get(l1_ratio, "elasticnet")
        return LogisticRegression(
            penalty, l1_ratio=l1_ratio if 0 < l1_ratio < 1 else None, **params
        )
    return LogisticRegression(l1_ratio=l1_ratio, **params)


def data(n_classes, n_rows=160, n_features=6):
    if n_classes == 0:
        X, y = make_regression(
            n_rows, n_features, n_informative=4, noise=20, bias=30, random_state=0
        )
        return X + 1, y / 50
    X, y = make_classification(
        n_rows,
        n_features,
        n_informative=5,
        n_redundant=0,
        n_classes=n_classes,
        weights=[0.55, 0.25][: n_classes - 1],
        flip_y=0.1,
        random_state=0,
    )
    return X + 0.5, np.array(["a", "b", "c"])[y]


def solvers(selector):
    return set(selector.pruning_history_["solver"])


def tight(estimator):
    return clone(estimator).set_params(tol=1e-9, max_iter=200_000)


CLASS_WEIGHT = {"a": 0.3, "b": 2.5}
CASES = [
    *(
        (Ridge(30), 0),
        (Lasso(0.3), 0),
        (ElasticNet(0.3, l1_ratio=0.7), 0),
        (ElasticNet(0.3, l1_ratio=0), 0),
    ),
    *(
        (estimator, n_classes)
        for n_classes in (2, 3)
        for estimator in (
            logistic(C=0.2),
            logistic(C=0.2, class_weight=CLASS_WEIGHT),
            logistic(1, C=0.1, solver="saga"),
            logistic(0.5, C=0.1, solver="saga"),
            RidgeClassifier(30),
            RidgeClassifier(30, class_weight=CLASS_WEIGHT),
            LinearSVC(C=0.05, class_weight=CLASS_WEIGHT),
            LinearSVC(C=0.05, penalty="l1", intercept_scaling=3),
            LinearSVC(C=0.05, loss="hinge"),
        )
    ),
    (logistic(C=0.2, solver="liblinear", intercept_scaling=0.5), 2),
    (logistic(1, C=0.1, solver="liblinear"), 2),
]


@pytest.mark.filterwarnings("ignore::UserWarning:sklearn")
@pytest.mark.parametrize("variant", ["plain", "weighted", "no intercept", "sparse"])
@pytest.mark.parametrize(("estimator", "n_classes"), CASES, ids=str)
def test_the_winner_is_what_its_own_fit_converges_to(estimator, n_classes, variant):
    X, y = data(n_classes)
    estimator = clone(estimator).set_params(fit_intercept=variant != "no intercept", random_state=0)
    params = (
        {"sample_weight": np.random.default_rng(0).uniform(0.5, 4, 160)}
        if variant == "weighted"
        else {}
    )
    features = (
        sparse.csr_matrix(X) if variant == "sparse" else pd.DataFrame(X, columns=list("uvwxyz"))
    )
    selector = FCFTModelSelector([estimator], solver="batched", epsilon=1e-4, cv=2)
    model, own = (
        selector.fit(features, y, **params).best_estimator_,
        clone(estimator).fit(features, y, **params),
    )
    reference = tight(estimator).fit(X, y, **params)

    assert solvers(selector) == {"batched"}
    np.testing.assert_allclose(model.coef_, reference.coef_, atol=2e-4)
    np.testing.assert_allclose(model.intercept_, reference.intercept_, atol=2e-4)
    np.testing.assert_array_equal(model.coef_ == 0, reference.coef_ == 0)
    assert (type(model), model.get_params()) == (type(own), own.get_params())
    assert set(vars(model)) == set(vars(own))
    for name in (name for name in vars(own) if name.endswith("_")):
        assert np.shape(getattr(model, name)) == np.shape(getattr(own, name)), name


@pytest.mark.parametrize(
    "cv",
    [KFold(3), ShuffleSplit(2, train_size=0.5, test_size=0.2, random_state=0)],
    ids=["partition", "part"],
)
@pytest.mark.parametrize("steps", [[], [StandardScaler()]], ids=["bare", "pipeline"])
@pytest.mark.parametrize(
    ("estimator", "n_classes", "name", "scoring"),
    [
        (Ridge(), 0, "alpha", None),
        (Lasso(), 0, "alpha", "neg_median_absolute_error"),
        (ElasticNet(), 0, "alpha", "explained_variance"),
        (RidgeClassifier(), 2, "alpha", "roc_auc"),
        (RidgeClassifier(class_weight="balanced"), 3, "alpha", "f1_macro"),
        (LogisticRegression(), 2, "C", "neg_log_loss"),
        (LogisticRegression(), 3, "C", "neg_log_loss"),
        (LogisticRegression(), 3, "C", "roc_auc_ovr"),
        (LinearSVC(), 2, "C", "average_precision"),
    ],
    ids=str,
)
def test_the_table_is_grid_searchs(estimator, n_classes, name, scoring, steps, cv):
    X, y = data(n_classes)
    y = (y == "a").astype(int) if n_classes == 2 else y
    model = make_pipeline(*steps, tight(estimator)) if steps else tight(estimator)
    key = f"{model.steps[-1][0]}__{name}" if steps else name
    search = {
        "estimator": model,
        "param_grid": {key: [0.01, 0.3, 10]},
        "scoring": scoring,
        "cv": cv,
    }
    ours = FCFTModelSelector(**search, solver="batched", epsilon=1e-5, alpha=1e-3).fit(X, y)
    theirs = GridSearchCV(**search).fit(X, y)
    assert solvers(ours) == {"batched"}
    for column in ("split0_test_score", "split1_test_score"):
        np.testing.assert_allclose(ours.cv_results_[column], theirs.cv_results_[column], atol=2e-5)


def test_folds_and_the_refit_share_one_gram_matrix(monkeypatch):
    n_read, original = [], least_squares.Moments.of
    monkeypatch.setattr(
        least_squares.Moments,
        "of",
        lambda own, rows: n_read.append(len(rows)) or original(own, rows),
    )
    FCFTModelSelector(Ridge(), {"alpha": [1, 10, 100]}, cv=5, solver="batched").fit(*data(0))
    assert n_read == [160] + [32] * 5


def test_an_outlier_that_is_held_out_does_not_swamp_the_other_rows():
    X, y = data(0)
    X[0, 0] = 1e12
    cv = [(np.arange(40, 160), np.arange(40))]
    selector = FCFTModelSelector([Ridge()], cv=cv, solver="batched", refit=False).fit(X, y)
    np.testing.assert_allclose(selector.best_estimator_.coef_, Ridge().fit(X[40:], y[40:]).coef_)


def test_a_wide_multinomial_model():
    X, y = data(3, 300, 400)
    selector = FCFTModelSelector([LogisticRegression(C=0.05)], solver="batched").fit(X, y)
    assert solvers(selector) == {"batched"}
    reference = LogisticRegression(C=0.05, tol=1e-10, solver="newton-cg").fit(X, y)
    np.testing.assert_allclose(selector.best_estimator_.coef_, reference.coef_, atol=1e-4)


@pytest.mark.parametrize("alpha", [1e-4, 1.0])
def test_the_hinge_on_wide_dense_rows(alpha):
    X, y = data(2, 500, 300)
    selector = FCFTModelSelector([SGDClassifier(alpha=alpha)], solver="batched", epsilon=1e-3).fit(
        X, y
    )
    reference = SVC(kernel="linear", C=1 / (alpha * 500), tol=1e-7).fit(X, y)
    assert solvers(selector) == {"batched"}
    np.testing.assert_allclose(selector.best_estimator_.coef_, reference.coef_, atol=2e-3)


def words():
    X = sparse.csr_array(sparse.random(400, 3000, 0.01, random_state=0))
    return X, np.arange(400) % 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("estimator", "problem", "expected"),
    [
        (LogisticRegression(), lambda: data(2, 15_000), "batched"),
        (LogisticRegression(), lambda: data(3, 15_000), "batched"),
        (Lasso(), lambda: data(0, 15_000), "batched"),
        (LogisticRegression(), lambda: data(2), "fit"),
        (LogisticRegression(), lambda: data(3, 500, 200), "fit"),
        (LinearSVC(loss="hinge"), words, "fit"),
        (SGDClassifier("log_loss"), lambda: data(2, 15_000), "sgd"),
        (LogisticRegression(max_iter=5), lambda: data(2, 15_000), "fit"),
        (LogisticRegression(C=np.inf), lambda: data(2, 15_000), "fit"),
        (Lasso(positive=True), lambda: data(0, 15_000), "fit"),
        (LinearSVC(multi_class="crammer_singer", C=1e-3), lambda: data(3, 15_000), "fit"),
    ],
)
def test_auto_takes_the_batched_path_only_where_it_pays_and_applies(estimator, problem, expected):
    X, y = problem()
    selector = FCFTModelSelector([estimator], random_state=0).fit(X, y)
    assert solvers(selector) == {expected}
    assert is_classifier(selector) == is_classifier(estimator)


def test_grids_over_the_optimiser_and_exact_mode_get_their_own_fit():
    X, y = data(2, 15_000)
    grid = {"solver": ["lbfgs", "newton-cholesky"]}
    assert solvers(FCFTModelSelector(LogisticRegression(), grid).fit(X, y)) == {"fit"}
    assert solvers(FCFTModelSelector([LogisticRegression()], optimization="exact").fit(X, y)) == {
        "fit"
    }


def test_an_invalid_candidate_fails_alone():
    selector = FCFTModelSelector([Ridge(), Ridge(2, copy_X="yes")], solver="batched")
    with pytest.warns(FitFailedWarning, match="copy_X"):
        selector.fit(*data(0))
    assert selector.pruning_history_["solver"].tolist() == ["batched", "fit"]


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        SGDClassifier("log_loss", alpha=1e-6, random_state=1),
        LogisticRegression(solver="newton-cholesky"),
    ],
    ids=repr,
)
def test_the_estimators_own_optimiser_has_nothing_to_warn_of(estimator):
    X, _ = data(2)
    assert solvers(FCFTModelSelector([estimator], solver="batched").fit(X, np.arange(160) % 5)) == {
        "batched"
    }


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
@pytest.mark.parametrize("kind", [SGDRegressor, Ridge, Lasso])
def test_a_column_of_targets_gives_the_same_model_in_the_estimators_own_shape(kind):
    X, y = make_regression(200, 5, noise=1, random_state=0)
    selector = FCFTModelSelector(kind(), {"alpha": [0.01, 1.0]}, cv=3, random_state=0)
    flat, column = (clone(selector).fit(X, each) for each in (y, y[:, np.newaxis]))
    assert column.predict(X).shape == kind().fit(X, y[:, np.newaxis]).predict(X).shape
    assert column.best_score_ == pytest.approx(flat.best_score_)
    np.testing.assert_allclose(column.predict(X).ravel(), flat.predict(X), atol=1e-4 * y.std())


def timestamps(span, n_rows=6000):
    """A start and an end in Unix seconds, and a target that follows the time between them."""
    rng = np.random.default_rng(0)
    start, duration = 1.7e9 + rng.uniform(0, span, n_rows), rng.normal(30, 8, n_rows)
    X = np.column_stack([start, start + duration, rng.normal(size=(n_rows, 14))])
    return X, duration + rng.normal(0, 0.8, n_rows)


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("span", [1e3, 3e7])
@pytest.mark.parametrize(
    "estimator",
    [
        Ridge(),
        Lasso(0.01),
        ElasticNet(0.01),
        RidgeClassifier(),
        SGDRegressor(),
    ],
    ids=repr,
)
def test_a_large_offset_does_not_move_the_minimum(estimator, span):
    X, y = timestamps(span)
    y = y > 30 if is_classifier(estimator) else y
    far, near = (
        FCFTModelSelector([estimator], solver="batched", cv=3).fit(each, y)
        for each in (X, X - X.mean(axis=0))
    )
    assert solvers(far) == {"batched"}
    assert far.best_score_ == pytest.approx(near.best_score_, abs=1e-3)
    assert min(far.best_score_, far.score(X, y)) > 0.95


@pytest.mark.parametrize("span", [0, 3e7])
def test_sparse_columns_that_have_lost_their_digits_are_left_to_the_own_fit(span):
    X, y = timestamps(span, 600)
    X = sparse.csr_array(X)
    selector = FCFTModelSelector([Ridge()], solver="batched", cv=2).fit(X, y)
    assert selector.best_score_ == pytest.approx(cross_val_score(Ridge(), X, y, cv=2).mean())
    assert solvers(selector) == {"fit"}


def test_unscaled_columns_get_grid_searchs_scores_and_its_warning():
    diamonds = table("ggplot2", "diamonds").sample(15_000, random_state=0)
    X = diamonds[["carat", "depth", "table", "price", "x", "y", "z"]].to_numpy()
    y, cv = diamonds["cut"].to_numpy() == "Ideal", KFold(3)
    pipeline = Pipeline([("scale", None), ("last", LogisticRegression())])
    with pytest.warns(ConvergenceWarning):
        ours = FCFTModelSelector(pipeline, {"scale": ["passthrough", StandardScaler()]}, cv=cv).fit(
            X, y
        )
    own = LogisticRegression().fit(X[5000:], y[5000:]).score(X[:5000], y[:5000])
    assert (ours.best_index_, ours.cv_results_["split0_test_score"][0]) == (1, own)


def test_where_the_winners_own_fit_stops_far_short_its_group_is_fitted_one_by_one():
    X, y = timestamps(1e6, 9000)
    with pytest.warns(ConvergenceWarning):
        ours = FCFTModelSelector(Lasso(), {"alpha": [0.01, 0.1]}, cv=2).fit(X, y)
    by_hand = cross_val_score(Lasso(**ours.best_params_), X, y, cv=2)
    assert ours.best_score_ == pytest.approx(by_hand.mean())
    assert solvers(ours) == {"fit"}
    assert "against 0.98" in " ".join(ours.summary().split())


@pytest.mark.parametrize("refit", [True, False])
def test_the_winner_is_its_own_fit(refit):
    X, y = data(0, 15_000)
    X, cv = np.column_stack([X, X]), [(np.arange(12_000), np.arange(12_000, 15_000))]
    selector = FCFTModelSelector(Lasso(), {"alpha": [0.05, 9]}, cv=cv, refit=refit).fit(X, y)
    own = Lasso(0.05).fit(*(each[: None if refit else 12_000] for each in (X, y)))
    assert solvers(selector) == {"batched"}
    np.testing.assert_array_equal(selector.best_estimator_.coef_, own.coef_)
    assert selector.best_estimator_.n_iter_ == own.n_iter_


def powers(n_rows, degree):
    """Give standardised powers of a few columns, whose minima follow the outliers wildly."""
    rng = np.random.default_rng(0)
    columns = rng.lognormal(0, 0.5, (n_rows, 1)) + rng.normal(0, 0.1, (n_rows, 4))
    X = PolynomialFeatures(degree, include_bias=False).fit_transform(columns)
    return StandardScaler().fit_transform(X), columns[:, 0] + rng.normal(0, 0.3, n_rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("estimator", "grid", "rival"),
    [
        (Lasso(), {"alpha": [1e-7, 1e-5, 1e-3]}, DecisionTreeRegressor()),
        (LogisticRegression(solver="saga"), {"C": [1e3, 1e5]}, DecisionTreeClassifier()),
    ],
    ids=["lasso", "logistic"],
)
def test_a_minimum_stands_for_no_fit_that_does_not_converge_whoever_wins(estimator, grid, rival):
    X, y = powers(900, degree=5)
    y = y > 1 if is_classifier(estimator) else y
    estimator = clone(estimator).set_params(random_state=0)
    cv = ShuffleSplit(1, test_size=0.2, random_state=0)
    # It has seen the validation rows, so it wins, and no linear model is checked as the winner.
    models = [("linear", estimator, grid), ("rival", FrozenEstimator(rival.fit(X, y)))]
    ours = FCFTModelSelector(models, cv=cv).fit(X, y)
    theirs = GridSearchCV(estimator, grid, cv=cv).fit(X, y).cv_results_["mean_test_score"]
    assert ours.cv_results_["name"][ours.best_index_] == "rival"
    np.testing.assert_array_equal(ours.cv_results_["mean_test_score"][:-1], theirs)
    assert "fitted one by one, because its own fit" in " ".join(ours.summary().split())


def test_a_fit_that_meets_its_tolerance_far_from_the_minimum_is_not_replaced_by_it():
    X, y = data(2, 15_000)
    y = y == y[0]
    X[:, 0] = 1e-7 * (y + X[:, 0] / 9)  # Its solver overlooks this column.
    grid = {"C": [1e-6, 1e14]}
    rival = FrozenEstimator(DecisionTreeClassifier().fit(X, y))
    models = [("linear", LogisticRegression(), grid), ("rival", rival)]
    cv = ShuffleSplit(1, random_state=0)
    ours = FCFTModelSelector(models, cv=cv, scoring="neg_brier_score").fit(X, y)
    theirs = GridSearchCV(LogisticRegression(), grid, cv=cv, scoring="neg_brier_score").fit(X, y)
    assert ours.cv_results_["mean_test_score"][1] == theirs.cv_results_["mean_test_score"][1]


def test_under_auto_a_solver_that_stalls_leaves_its_candidate_to_the_own_fit(monkeypatch):
    # The weakest penalty is solved, and wins. So no other check sees the strong one.
    is_stalled = Column.is_stalled.fget
    monkeypatch.setattr(Column, "is_stalled", property(lambda c: c.l2 > 1 or is_stalled(c)))
    selector = FCFTModelSelector(LogisticRegression(), {"C": [1e-6, 1]}, scoring="neg_log_loss")
    history = selector.fit(*data(2, 15_000)).pruning_history_
    assert history.groupby("candidate")["solver"].last().tolist() == ["fit", "batched"]
