"""Each metric by row against scikit-learn's value, and its terms against nudged weights."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import f1_score, get_scorer, make_scorer

from sk_fcft._data.rows import Rows
from sk_fcft._scoring.confusion import FORMULAS, of_confusion
from sk_fcft._scoring.metrics import REGRESSION_METRICS, limits
from sk_fcft._scoring.responses import Responses
from sk_fcft._scoring.scorers import resolve_scoring
from sk_fcft._scoring.validation import Validation

BINARY = ["accuracy", "neg_log_loss", "neg_brier_score", "roc_auc", "average_precision", *FORMULAS]
MULTICLASS = ["accuracy", "neg_log_loss", *(name for name in FORMULAS if "_" in name)]
N_ROWS = 60


def problem(labels):
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(N_ROWS, 3)).astype(float)  # Few values, so that decisions tie.
    signal = X[:, 0] + rng.normal(size=N_ROWS)
    if labels is None:
        return LinearRegression().fit(X, signal + 5), X, signal + 5
    y = np.array(labels)[np.digitize(signal, [0.7, 1.6][: len(labels) - 1])]
    return LogisticRegression().fit(X, y), X, y


def terms_of(scoring, model, X, y, params):
    scoring, rows = resolve_scoring(scoring, True), Rows(X, y, N_ROWS)
    validation = Validation(rows, scoring, scoring.scorers["score"], params)
    loss = -scoring.scorers["score"].function(model, X, y, **params)
    return loss, validation.terms_by_row(Responses(model, rows), loss)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("scoring", "labels"),
    [
        *((name, labels) for name in BINARY for labels in ([0, 1], [1, 2])),
        *((name, ["b", "c", "a"]) for name in MULTICLASS),
        *((name, None) for name in REGRESSION_METRICS),
        (make_scorer(f1_score, pos_label="a"), ["a", "b"]),
        (make_scorer(f1_score, average="macro", pos_label=None), ["b", "c", "a"]),
    ],
    ids=str,
)
def test_a_contribution_is_the_slope_by_the_rows_weight(scoring, labels, weighted):
    model, X, y = problem(labels)
    weights = np.random.default_rng(1).uniform(0.2, 2, N_ROWS) if weighted else np.ones(N_ROWS)
    loss, terms = terms_of(scoring, model, X, y, {"sample_weight": weights} if weighted else {})
    assert terms.limits[0] <= loss <= terms.limits[1]
    for row in (0, 7, 21, 40):
        nudged = weights * (1 + 1e-6 * (np.arange(N_ROWS) == row))
        slope = (-get_scorer(scoring)(model, X, y, sample_weight=nudged) - loss) / 1e-6
        assert terms.contributions[row] == pytest.approx(slope, rel=1e-3, abs=1e-7)


def test_a_metric_that_only_looks_familiar_has_no_terms():
    def f1_score(y, predicted):
        return np.mean(y == predicted) ** 2

    assert terms_of(make_scorer(f1_score), *problem([0, 1]), {})[1] is None


def test_a_ratio_is_not_taken_to_end_at_one():
    assert limits("positive_likelihood_ratio")[0] == limits("mutual_info_score")[0] == -np.inf


@pytest.mark.parametrize("name", ["recall", "precision", "f1", "balanced_accuracy", "f1_micro"])
def test_the_threshold_gain_is_that_of_the_cheapest_kind_of_mistake(name):
    def loss(n_missed, n_false):
        predicted = y.copy()
        predicted[:n_missed], predicted[100 - n_false :] = 0, 1
        return of_confusion(name, y, predicted, np.full(100, 0.01))

    y = (np.arange(100) < 30).astype(int)
    best = min(loss(n_missed, 12 - n_missed).loss for n_missed in range(13))
    assert loss(8, 4).terms.threshold_gain == pytest.approx(loss(8, 4).loss - best, abs=1e-9)
