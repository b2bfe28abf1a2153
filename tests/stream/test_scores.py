"""A streamed score is that of the validation rows together, however they are cut into blocks."""

import os
from contextlib import suppress

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.linear_model import SGDClassifier, SGDRegressor
from sklearn.metrics import check_scoring, fbeta_score, make_scorer, roc_auc_score
from sklearn.naive_bayes import GaussianNB

from sk_fcft._bounds.batches import paired_deficit
from sk_fcft._scoring.scorers import resolve_scoring
from sk_fcft._stream.jobs import Result
from sk_fcft._stream.runs import Run
from tests.stream.plain import in_blocks, streaming, table, watched
from tests.support.fakes import assert_same_search, record_calls

BAYES = [GaussianNB(priors=[1 - prior, prior]) for prior in (0.0002, 0.1)]


def rare(n_rows, seed):
    """Give rows of which 1% are positive, so that many small blocks have none."""
    X, y = table(n_rows, seed)[0], np.random.default_rng(seed).random(n_rows) < 0.01
    X[y, 1] += 4
    return X, y.astype(int)


def validated(selector, train, X_val, y_val, n_blocks=12, **params):
    X_val, y_val = in_blocks(X_val, y_val, n_blocks=n_blocks)
    return selector.fit(*in_blocks(*train, n_blocks=2), X_val=X_val, y_val=y_val, **params)


@pytest.mark.slow
def test_every_metric_is_that_of_all_the_rows_when_a_class_is_rare():
    names = "f1", "average_precision", "roc_auc", "balanced_accuracy", "accuracy", "neg_log_loss"
    scoring = {name: name for name in names} | {"f2": make_scorer(fbeta_score, beta=2)}
    train, (X, y) = rare(3000, 0), rare(1500, 1)
    weights = np.random.default_rng(0).uniform(0, 2, len(y)) * (np.arange(len(y)) >= 50)
    selector = streaming(BAYES, scoring=scoring, refit="f1", epsilon=0)
    results = validated(selector, train, X, y, 30, sample_weight_val=weights).cv_results_
    for name, scorer in scoring.items():
        score = check_scoring(scoring=scorer)
        expected = [score(each.fit(*train), X, y, sample_weight=weights) for each in BAYES]
        np.testing.assert_allclose(results[f"mean_test_{name}"], expected, rtol=1e-6)
    assert (selector.guarantee_.basis, selector.guarantee_.notes) == ("proved", ())


@pytest.mark.slow
@pytest.mark.parametrize("scoring", ["r2", "f1_macro", "roc_auc_ovr"])
def test_a_score_is_that_of_all_the_rows_when_no_batch_has_every_class(scoring):
    (X, y), (X_val, y_val) = table(1000), table(600, seed=1)
    y, y_val = y + (X[:, 1] > 1), y_val + (X_val[:, 1] > 1)
    X_val, y_val = X_val[np.argsort(y_val)], np.sort(y_val)
    model = SGDRegressor() if scoring == "r2" else GaussianNB()
    selector = streaming([model], scoring=scoring, optimization="exact", error_score="raise")
    validated(selector, (X, y), X_val, y_val)
    assert selector.best_score_ == pytest.approx(selector.score(X_val, y_val))
    assert selector.guarantee_.notes == ()


def test_a_comparison_that_ends_early_has_the_score_of_the_batches_that_were_read():
    (X, y), reads = table(8000, seed=1), []
    selector = streaming(SGDClassifier(), {"alpha": [0.01, 0.02]}, scoring="roc_auc")
    selector.fit(*in_blocks(*table(4000), n_blocks=2), X_val=watched(X, 40, reads.append), y_val=y)
    assert "of 8 of the 40 validation batches. The comparison needed" in str(selector.guarantee_)
    scored = [number for number in set(reads) if reads.count(number) == 2]  # And for the curves.
    rows = np.isin(np.arange(8000) // 200, scored)
    assert selector.best_score_ == pytest.approx(selector.score(X[rows], y[rows]))


@pytest.mark.parametrize("scoring", ["average_precision", "neg_log_loss"])
def test_a_metric_that_rests_on_a_few_rare_rows_is_scored_on_every_batch(scoring):
    selector = validated(streaming(BAYES[1:], scoring=scoring), rare(1000, 0), *rare(2000, 1))
    assert ("of 8 of the 12" in str(selector.guarantee_)) == (scoring == "neg_log_loss")


@pytest.mark.slow
def test_the_bound_on_the_batches_not_scored_holds_for_a_pooled_f1():
    rng, scoring, n_failed = np.random.default_rng(0), resolve_scoring("f1", True), 0
    for _ in range(200):
        y = rng.random((24, 500)) < 0.02
        decisions = 2.5 * y + rng.normal(size=y.shape) + rng.normal(0, 0.2, (2, *y.shape))
        # Each model's F1 on the first 1, 2, ... batches.
        right, counted = (y & (decisions > 2)).sum(2), y.sum(1) + (decisions > 2).sum(2)
        pooled = 2 * right.cumsum(1) / counted.cumsum(1)
        runs = [Run(has_bound=False, perfect=-1.0, is_pooled=True) for _ in pooled]
        for run, scores in zip(runs, pooled, strict=True):
            for score in scores:
                run.add_validation([Result(weight=500)], Result(scores={"score": score}), scoring)
        differences, weights = runs[0].losses - runs[1].losses, np.full(24, 500)
        bounds = [
            paired_deficit(differences[:n], weights[:n], 24, epsilon=0.01, significance=0.05)
            for n in range(1, 25)
        ]
        truth = pooled[1, -1] - pooled[0, -1]
        n_failed += any(mean - width > truth + 1e-12 for mean, width in bounds)
    assert binomtest(n_failed, 200, 0.05, alternative="greater").pvalue > 0.05


@pytest.mark.slow
def test_a_resumed_search_predicts_again_on_the_batches_that_it_had_scored(tmp_path, monkeypatch):
    train, (X, y) = table(1000), table(2000, seed=1)
    search = SGDClassifier("log_loss"), {"alpha": [0.01, 0.02]}
    selector = streaming(*search, scoring="f1", epsilon=0.1)
    validated(selector.set_params(storage=tmp_path / "trials.db"), train, X, y, 20)
    assert "of 8 of the 20" in str(selector.guarantee_)
    validated(selector.set_params(epsilon=0), train, X, y, 20)
    fresh = streaming(*search, scoring="f1", epsilon=0)
    assert_same_search(selector, validated(fresh, train, X, y, 20), X)
    calls = record_calls(monkeypatch, SGDClassifier, "predict")
    validated(selector, train, X, y, 20)
    assert not calls


@pytest.mark.filterwarnings("ignore:Only one class")
def test_a_scorer_that_needs_x_is_averaged_over_the_batches_and_the_guarantee_says_so():
    def scorer(model, X, y):
        return roc_auc_score(y, model.predict_proba(X)[:, 1])

    X, y = table(400, seed=1)
    y[:100] = 0
    selector = validated(streaming([GaussianNB()], scoring=scorer), table(1000), X, y, 4)
    scores = [scorer(selector, X[n : n + 100], y[n : n + 100]) for n in (100, 200, 300)]
    assert selector.best_score_ == pytest.approx(np.mean(scores))
    assert "3 of the 4 validation batches. 1 had no rows, or no" in str(selector.guarantee_)
    assert "mean of the scorer's values on the batches" in str(selector.guarantee_)


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["f1", "neg_mean_absolute_error"])
def test_a_metric_that_does_not_suit_the_targets_is_reported(failing):
    X, y = table(900)
    y = np.array(["a", "b", "c"])[y + (X[:, 1] > 1)]
    selector = streaming([GaussianNB()], scoring=["accuracy", failing], refit="accuracy")
    with pytest.warns(UserWarning, match=f"(?s)Scoring failed.*'{failing}': ValueError"):
        validated(selector, (X, y), X, y)
    assert np.isnan(selector.cv_results_[f"mean_test_{failing}"]).all()
    with pytest.raises(ValueError, match=r"(?s)candidates failed.*(multiclass|label|convert)"):
        validated(selector.set_params(refit=failing), (X, y), X, y)


@pytest.mark.slow
def test_predictions_that_are_lost_with_a_worker_are_made_again(client, tmp_path):
    (X, y), log = table(4000, seed=1), tmp_path / "reads"

    def read(number):
        with log.open("a") as file:
            print(number, file=file)
        if len(log.read_text().split()) >= 8 + 10:  # The sample, and half of the batches.
            with suppress(FileExistsError):
                (tmp_path / "death").touch(exist_ok=False)
                os._exit(1)

    selector = streaming(BAYES, scoring="roc_auc", epsilon=0)
    selector.fit(*in_blocks(*table(1000), n_blocks=2), X_val=watched(X, 20, read), y_val=y)
    assert (tmp_path / "death").exists()
    assert selector.best_score_ == pytest.approx(selector.score(X, y))
    client.wait_for_workers(2, timeout=60)
