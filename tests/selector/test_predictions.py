"""Out-of-fold predictions of odd shapes, and on a disk that fills up."""

import io

import numpy as np
import pytest
from imblearn import FunctionSampler
from imblearn.pipeline import make_pipeline
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import make_classification, make_multilabel_classification
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import ClassifierChain, MultiOutputClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.semi_supervised import SelfTrainingClassifier

from sk_fcft import FCFTGridSearchCV
from sk_fcft._execution import predictions
from tests.support.fakes import record_calls


def assert_as_cross_val_predict(estimator, grid, X, y, method):
    settings = {"cv": KFold(3), "n_best": 3, "return_predictions": method}
    search = FCFTGridSearchCV(estimator, grid, **settings).fit(X, y)
    assert search.cv_predictions_
    for index, predicted in search.cv_predictions_.items():
        candidate = clone(estimator).set_params(**search.cv_results_["params"][index])
        expected = cross_val_predict(candidate, X, y, cv=KFold(3), method=method)
        assert (predicted.shape, predicted.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(predicted, expected)


@pytest.mark.filterwarnings("ignore:Number of classes in training fold")
@pytest.mark.parametrize("method", ["predict_proba", "predict_log_proba", "decision_function"])
def test_a_class_that_a_sampler_drops_keeps_its_column(method):
    X, y = make_classification(200, 8, n_informative=5, n_classes=4, random_state=0)
    sampler = FunctionSampler(func=lambda X, y: (X[y != 2], y[y != 2]))
    pipeline = make_pipeline(sampler, LogisticRegression())
    assert_as_cross_val_predict(pipeline, {"logisticregression__C": [0.1, 1]}, X, y, method)


@pytest.mark.parametrize("method", ["predict", "predict_proba"])
@pytest.mark.parametrize("kind", [ClassifierChain, MultiOutputClassifier, OneVsRestClassifier])
def test_several_labels(kind, method):
    X, y = make_multilabel_classification(90, 5, n_classes=3, random_state=0)
    search = FCFTGridSearchCV(kind(GaussianNB()), {}, cv=KFold(3), return_predictions=method)
    by_split = [
        getattr(kind(GaussianNB()).fit(X[train], y[train]), method)(X[test])
        for train, test in KFold(3).split(X)
    ]
    expected = np.concatenate(by_split, axis=np.ndim(by_split[0]) - 2)
    np.testing.assert_allclose(search.fit(X, y).cv_predictions_[0], expected)


class Listing(GaussianNB):
    def predict(self, X):
        return super().predict(X).tolist()

    def predict_proba(self, X):
        return super().predict_proba(X).tolist()


@pytest.mark.parametrize("method", ["predict", "predict_proba"])
def test_predictions_that_are_a_list(multiclass, method):
    search = FCFTGridSearchCV(Listing(), {}, cv=3, return_predictions=method).fit(*multiclass)
    expected = cross_val_predict(GaussianNB(), *multiclass, cv=3, method=method)
    np.testing.assert_array_equal(search.cv_predictions_[0], expected, strict=True)


def test_rows_of_different_lengths():
    class Tagger(BaseEstimator):
        def fit(self, X, y=None):
            return self

        def predict(self, X):
            return [sentence.upper().split() for sentence in X]

        def score(self, X, y=None):
            return 1.0

    sentences = ["a b", "c", "d e f", "g"]
    search = FCFTGridSearchCV(Tagger(), {}, cv=2, return_predictions="predict").fit(sentences)
    assert search.cv_predictions_[0].tolist() == Tagger().predict(sentences)


@pytest.mark.parametrize("failure", ["no file", "an error", "a short write"])
def test_a_disk_that_is_full_for_a_while_changes_nothing(multiclass, failure, monkeypatch):
    fits = record_calls(monkeypatch, GaussianNB)

    class Filling(io.BytesIO):
        def __init__(self, **settings):
            if failure == "no file" and len(fits) < 5:
                raise OSError("No space left on device")

        def write(self, data):
            if len(fits) >= 5:
                return super().write(data)
            n_written = super().write(data[:100])
            if failure == "an error":
                raise OSError("No space left on device")
            return n_written

    monkeypatch.setattr(predictions, "_MOST_IN_MEMORY", 5000)
    monkeypatch.setattr(predictions, "TemporaryFile", Filling)
    grid = {"var_smoothing": [1e-9, 1, 10]}
    assert_as_cross_val_predict(GaussianNB(), grid, *multiclass, "predict_proba")
    n_fits_to_compare = 9
    assert len(fits) == 9 + 3 + 1 + n_fits_to_compare  # Three were lost, and one is the refit.


def test_the_refit_comes_after_any_fit_for_predictions(binary, tmp_path, monkeypatch):
    search = FCFTGridSearchCV(GaussianNB(), {}, cv=2, storage=tmp_path / "trials.db")
    search.fit(*binary)
    fits = record_calls(monkeypatch, GaussianNB)
    search.set_params(return_predictions="predict").fit(*binary)
    assert [model.class_count_.sum() for model in fits] == [200, 200, 400]


@pytest.mark.parametrize(("method", "shape"), [("predict_proba", (2,)), ("decision_function", ())])
def test_unlabelled_rows_are_no_class(binary, method, shape):
    X, y = binary
    y[::4] = -1
    search = FCFTGridSearchCV(SelfTrainingClassifier(LogisticRegression()), {}, cv=KFold(2))
    search.set_params(return_predictions=method).fit(X, y)
    assert search.cv_predictions_[0].shape == (len(y), *shape)
