"""Data as people hold it, and data at the edges."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline

from sk_fcft import FCFTModelSelector
from tests.support.fakes import ALPHAS, OLDEST, logistic

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "error::sk_fcft.GuaranteeWarning",
    "error::sklearn.exceptions.FitFailedWarning",
)

RNG = np.random.default_rng(0)
X = (RNG.random((300, 25)) < 0.3).astype(float)
Y = ((X - 0.3) @ RNG.normal(size=25) + RNG.logistic(size=300) > 0).astype(int)
NAMES = [f"x{i}" for i in range(25)]
BY_CLASS = np.argsort(Y, kind="stable")
CANDIDATES = [
    *(logistic(alpha=alpha) for alpha in np.logspace(-5, 0, 6)),
    logistic(learning_rate="constant", eta0=10.0, max_iter=5),
    KNeighborsClassifier(1),
]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_long_indices(array):
    matrix = sparse.csr_array(array)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def frame(index=None):
    return pd.DataFrame(X, index, NAMES)


FORMS = {
    "list": (X.tolist(), Y.tolist()),
    "Fortran": (np.asfortranarray(X), Y),
    "read-only": (read_only(X), read_only(Y)),
    "integer": (X.astype(np.int8), Y),
    "boolean": (X.astype(bool), Y.astype(bool)),
    "float32": (X.astype(np.float32), Y.astype(float)),
    "shuffled index": (frame(RNG.permutation(300)), pd.Series(Y, RNG.permutation(300))),
    "duplicate index": (frame([7] * 300), pd.Series(Y, [7] * 300)),
    "nullable": (frame().astype("Float64"), pd.Series(Y, dtype="Int64")),
    "nullable boolean": (frame().astype("boolean"), pd.Series(Y, dtype="boolean")),
    "Arrow": (frame().astype("double[pyarrow]"), pd.Series(Y, dtype="int64[pyarrow]")),
    "polars": (pl.DataFrame(X, NAMES), pl.Series(Y)),
    "polars strings": (pl.DataFrame(X, NAMES), pl.Series(np.where(Y, "no", "yes"))),
    "strings": (X, np.where(Y, "no", "yes")),
    "pandas strings": (X, pd.Series(np.where(Y, "b", "a"), dtype="string")),
    "categorical": (X, pd.Series(pd.Categorical.from_codes(Y, ["z", "a", "unused"]))),
    "sorted by class": (X[BY_CLASS], Y[BY_CLASS]),
    "int64 indices": (with_long_indices(X), Y),
    **{
        f"{form}_{kind}": (getattr(sparse, f"{form}_{kind}")(X), Y)
        for form in ("csr", "csc", "coo", "lil", "dok", "bsr")
        for kind in ("matrix", "array")
    },
}


def select(X, y, candidates=CANDIDATES):
    """The minimum of an objective, unlike an SGD fit, depends on neither the order nor the form."""
    selector = FCFTModelSelector(candidates, scoring="neg_log_loss", random_state=0)
    return selector.set_params(solver="batched").fit(X, y)


@pytest.mark.parametrize("form", FORMS)
def test_sgd_gives_its_own_fit_on_every_form(form):
    features, labels = FORMS[form]
    model, cv = logistic(alpha=0.01, random_state=0), KFold(2, shuffle=True, random_state=0)
    selector = FCFTModelSelector([model], scoring="roc_auc", cv=cv).fit(features, labels)
    features = sparse.csr_array(X) if sparse.issparse(features) else features
    own = cross_val_score(model, features, labels, scoring="roc_auc", cv=cv, error_score="raise")
    assert set(selector.pruning_history_["solver"]) == {"sgd"}
    assert selector.best_score_ == pytest.approx(own.mean(), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_same_data_gives_the_same_winner(form):
    expected, selector = select(X, Y), select(*FORMS[form])
    assert selector.best_index_ == expected.best_index_
    assert selector.best_score_ == pytest.approx(expected.best_score_, abs=1e-5)
    features, labels = FORMS[form]
    assert np.mean(
        selector.predict(features) == np.asarray(labels)
    ) == expected.best_estimator_.score(X, Y)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_candidates_does_not_matter(seed):
    candidates = [*CANDIDATES, MLPClassifier((4,), max_iter=15)]
    order = np.random.default_rng(seed).permutation(len(candidates))
    expected, selector = select(X, Y, candidates), select(X, Y, [candidates[i] for i in order])
    assert order[selector.best_index_] == expected.best_index_
    scores = selector.cv_results_["mean_test_score"]
    np.testing.assert_allclose(scores, expected.cv_results_["mean_test_score"][order], rtol=1e-9)


@pytest.mark.parametrize("n_candidates", [1, 5])
@pytest.mark.parametrize("estimator", [SGDClassifier(), MLPClassifier((4,), max_iter=12)])
def test_one_candidate_or_identical_ones(estimator, n_candidates):
    selector = FCFTModelSelector([estimator] * n_candidates, random_state=0).fit(X, Y)
    assert selector.guarantee_.met
    assert (
        selector.cv_results_["name"].size == len(set(selector.cv_results_["name"])) == n_candidates
    )


@pytest.mark.parametrize("loss", ["squared_error", "epsilon_insensitive", "huber"])
@pytest.mark.parametrize("value", [0.0, 0.1, 1e6])
def test_a_constant_target_is_predicted(loss, value):
    selector = FCFTModelSelector(SGDRegressor(loss), ALPHAS, solver="batched").fit(
        X, np.full(300, value)
    )
    np.testing.assert_allclose(selector.predict(X), value, atol=1e-6)


@pytest.mark.parametrize("penalty", ["l2", "l1", None])
def test_constant_columns_change_nothing(penalty):
    candidates = [logistic(penalty=penalty, alpha=1e-2)]
    padded = select(np.column_stack([X, np.zeros(300), np.full(300, 0.1)]), Y, candidates)
    assert padded.best_score_ == pytest.approx(select(X, Y, candidates).best_score_, abs=1e-5)
    assert select(np.ones((300, 2)), Y, candidates).best_score_ == pytest.approx(
        -np.log(2), abs=0.02
    )


def test_a_class_with_one_row_trains():
    selector = select(X, np.append(Y[:-1], 2))
    assert selector.classes_.tolist() == [0, 1, 2]
    assert selector.best_score_ > -0.7


def test_ten_rows():
    for estimator, y in [(SGDClassifier(), np.arange(10) % 2), (SGDRegressor(), np.arange(10.0))]:
        selector = FCFTModelSelector(estimator, ALPHAS, solver="batched", random_state=0)
        selector.fit(y[:, None] + 0.0, y)
        assert selector.best_score_ > 0.99
        assert selector.guarantee_.n_validation_samples == 2


@pytest.mark.parametrize("loss", ["log_loss", "hinge", "modified_huber"])
def test_huge_features_give_finite_scores(multiclass, loss):
    scoring = "accuracy" if loss == "hinge" else "neg_log_loss"
    selector = FCFTModelSelector(SGDClassifier(loss), ALPHAS, scoring=scoring, random_state=0)
    selector.set_params(solver="batched")  # SGD's own probabilities can overflow.
    assert np.isfinite(
        selector.fit(multiclass[0] * 1e6, multiclass[1]).cv_results_["mean_test_score"]
    ).all()


def spoilt(array, value):
    array = array.astype(float)
    array[3] = value
    return array


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"X": spoilt(X, np.nan)}, "NaN"),
        ({"X": spoilt(X, np.inf)}, "infinity"),
        ({"X": X * 1e200}, "overflow"),
        ({"X": X[:-1]}, "inconsistent numbers"),
        ({"X": X[:0], "y": Y[:0]}, "0 samples"),
        ({"X": X[:2], "y": [0, 1]}, "Cannot split 2"),
        ({"y": spoilt(Y, np.nan)}, "y(_true)? contains NaN"),
        ({"y": pd.Series(["a", None, "b"] * 100)}, "not supported between|NaN|Unknown label"),
        ({"y": np.zeros(300)}, "greater than one"),
        ({"y": RNG.random(300)}, "Unknown label type"),
        ({"y": None}, "requires y"),
        ({"sample_weight": np.ones(5)}, "sample_weight has length 5"),
        ({"sample_weight": spoilt(Y, np.nan)}, "NaN"),
        ({"groups": [1, 2]}, "groups has length 2"),
        ({"X_val": X}, "requires y_val"),
        ({"y_val": Y}, "X_val, which is missing"),
        ({"X_val": X[:, :3], "y_val": Y}, "features of X"),
        ({"X": frame(), "X_val": frame()[NAMES[::-1]], "y_val": Y}, "same order"),
        ({"X_val": X, "y_val": np.where(Y, "a", "b")}, "none of the classes"),
    ],
)
def test_bad_data_is_refused_with_its_cause(data, message):
    # Labels that cannot be sorted are a TypeError to the oldest scikit-learn's own `fit`.
    kinds = (TypeError, ValueError) if OLDEST and "supported between" in message else ValueError
    with pytest.raises(kinds, match=message):
        FCFTModelSelector(logistic(), ALPHAS).fit(**{"X": X, "y": Y, **data})


def test_weights_under_both_of_their_names_are_refused():
    weights = dict.fromkeys(["sample_weight", "sgdclassifier__sample_weight"], np.ones(300))
    with pytest.raises(ValueError, match="sgdclassifier__sample_weight, not both"):
        FCFTModelSelector([make_pipeline(logistic())]).fit(X, Y, **weights)


def test_a_mask_of_no_rows_is_refused():
    everything = np.ones(300, dtype=bool)
    with pytest.raises(ValueError, match="Split 0 of cv has no training rows or no validation"):
        FCFTModelSelector([logistic()], cv=[(everything, ~everything)]).fit(X, Y)
