"""`pass_validation` gives the scores and the refit of a hand-written loop over the folds."""

import copy
import pickle

import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from imblearn.pipeline import make_pipeline as with_samplers
from imblearn.under_sampling import RandomUnderSampler
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV
from tests.support.fakes import Scripted, rising, scripted_data

pytestmark = pytest.mark.filterwarnings("ignore:The argument 'eval_set' is deprecated")
CV = KFold(3, shuffle=True, random_state=0)
RATES = [0.1, 0.5]


def table():
    numbers, y = make_classification(600, 5, n_informative=3, flip_y=0.1, random_state=0)
    X = pd.DataFrame(100 * numbers, columns=list("abcde"))
    X["kind"] = pd.Categorical(np.digitize(numbers[:, 0], [-1, 0, 1]).astype(str))
    return X, y, np.random.default_rng(0).uniform(0.2, 3, len(y))


def scaler():
    steps = make_column_transformer(
        (StandardScaler(), list("abcde")), remainder="passthrough", verbose_feature_names_out=False
    )
    return steps.set_output(transform="pandas")


def by_xgboost():
    def fit(model, train, held_out):
        arguments = {"eval_set": [held_out[:2]], "sample_weight_eval_set": [held_out[2]]}
        model.fit(*train[:2], sample_weight=train[2], verbose=False, **arguments)
        return model.best_iteration + 1

    model = xgboost.XGBClassifier(
        n_estimators=300, early_stopping_rounds=5, enable_categorical=True, max_depth=3, n_jobs=1
    )
    return model, {}, fit, {"n_estimators": None, "early_stopping_rounds": None}


def by_lightgbm(**keywords):
    params = {} if keywords else {"callbacks": [lightgbm.early_stopping(5, verbose=False)]}

    def fit(model, train, held_out):
        arguments = {"eval_set": [held_out[:2]], "eval_sample_weight": [held_out[2]], **params}
        return model.fit(*train[:2], sample_weight=train[2], **arguments).best_iteration_

    model = lightgbm.LGBMClassifier(n_estimators=300, n_jobs=1, verbose=-1, **keywords)
    return model, params, fit, {"n_estimators": None, **dict.fromkeys(keywords)}


def by_catboost():
    catboost = pytest.importorskip("catboost")

    def fit(model, train, held_out):
        pool = catboost.Pool(*held_out[:2], weight=held_out[2], cat_features=["kind"])
        model.fit(*train[:2], sample_weight=train[2], cat_features=["kind"], eval_set=pool)
        return model.tree_count_

    quiet = {"silent": True, "allow_writing_files": False, "thread_count": 1}
    model = catboost.CatBoostClassifier(iterations=300, depth=3, early_stopping_rounds=5, **quiet)
    return model, {"cat_features": ["kind"]}, fit, {"iterations": None}


def by_histograms():
    if not has_fit_parameter(HistGradientBoostingClassifier(), "X_val"):
        pytest.skip("scikit-learn 1.6 takes no X_val.")

    def fit(model, train, held_out):
        arguments = dict(zip(["X_val", "y_val", "sample_weight_val"], held_out, strict=True))
        return model.fit(*train[:2], sample_weight=train[2], **arguments).n_iter_

    model = HistGradientBoostingClassifier(
        max_iter=300, early_stopping=True, max_depth=3, max_bins=16, random_state=0
    )
    return model, {}, fit, {"max_iter": None, "early_stopping": False}


LIBRARIES = {
    "xgboost": by_xgboost,
    "lightgbm": by_lightgbm,
    "lightgbm by keyword": lambda: by_lightgbm(early_stopping_round=5),
    "catboost": by_catboost,
    "histograms": by_histograms,
}


def by_hand(model, fit, X, y, weights):
    scores = []
    n_steps = []
    for train, held_out in CV.split(X):
        steps = scaler().fit(X.iloc[train])
        parts = [
            (steps.transform(X.iloc[rows]), y[rows], weights[rows]) for rows in (train, held_out)
        ]
        fitted = clone(model)
        n_steps.append(fit(fitted, *parts))
        scores.append(-log_loss(y[held_out], fitted.predict_proba(parts[1][0])))
    return scores, n_steps


@pytest.mark.parametrize("epsilon", [0, 0.01])
@pytest.mark.parametrize("library", LIBRARIES)
def test_the_scores_and_the_refit_are_those_of_a_loop_over_the_folds(library, epsilon):
    model, params, fit, for_refit = LIBRARIES[library]()
    X, y, weights = table()
    y = y if library == "xgboost" else np.array(["no", "yes"])[y]
    pipeline = Pipeline([("scale", scaler()), ("last", model)])
    settings = {"cv": CV, "scoring": "neg_log_loss", "epsilon": epsilon, "error_score": "raise"}
    search = FCFTGridSearchCV(pipeline, {"last__learning_rate": RATES}, pass_validation=True)
    given = {f"last__{name}": value for name, value in {**params, "sample_weight": weights}.items()}
    search.set_params(**settings).fit(X, y, **given)
    for index, rate in enumerate(RATES):
        scores, n_steps = by_hand(clone(model).set_params(learning_rate=rate), fit, X, y, weights)
        ours = np.array([search.cv_results_[f"split{n}_test_score"][index] for n in range(3)])
        np.testing.assert_allclose(ours[~np.isnan(ours)], np.array(scores)[~np.isnan(ours)], 1e-6)
        if index == search.best_index_:
            assert not np.isnan(ours).any()
            assert search.best_n_iter_ == round(np.mean(n_steps)) < 290
    size, *_ = for_refit
    refitted = search.best_estimator_[-1]
    assert refitted.get_params()[size] == search.best_n_iter_
    own = {**model.get_params(), **for_refit, size: search.best_n_iter_}
    own["learning_rate"] = RATES[search.best_index_]
    if library == "catboost":
        del own["early_stopping_rounds"]
    features = scaler().fit_transform(X)
    params.pop("callbacks", None)
    expected = type(model)(**own).fit(features, y, sample_weight=weights, **params)
    np.testing.assert_allclose(search.predict_proba(X), expected.predict_proba(features), 1e-6)
    assert "a little optimistic" in " ".join(search.summary().split())


@pytest.mark.slow
@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "catboost"])
def test_the_bound_still_stops_a_fit_and_workers_and_storage_change_nothing(library, tmp_path):
    model, params, *_ = LIBRARIES[library]()
    X, y, _ = table()
    grid = {"learning_rate": [1e-5, 0.2, 1e-4, 3e-5]}
    settings = {"cv": CV, "scoring": "neg_log_loss", "pass_validation": True, "random_state": 0}
    settings["storage"] = tmp_path / "trials.db"
    first = FCFTRandomizedSearchCV(model, grid, n_iter=4, n_jobs=2, **settings).fit(X, y, **params)
    again = clone(first).set_params(n_jobs=1).fit(X, y, **params)
    alone = clone(again).set_params(storage=None).fit(X, y, **params)
    assert "stopped part of the way" in " ".join(alone.summary().split())
    assert "read from the storage" in " ".join(again.summary().split())
    for other in (first, again):
        assert (other.best_index_, other.best_n_iter_) == (1, alone.best_n_iter_)
        np.testing.assert_array_equal(other.predict_proba(X), alone.predict_proba(X))


def test_a_sampler_is_skipped_for_the_validation_rows():
    X, y = make_classification(600, weights=[0.8], random_state=0)
    model, params, fit, _ = by_lightgbm()
    sampler = RandomUnderSampler(random_state=0)
    search = FCFTModelSelector([with_samplers(sampler, model)], cv=CV, pass_validation=True)
    search.fit(X, y, lgbmclassifier__callbacks=params["callbacks"])
    n_steps = [
        fit(clone(model), (*sampler.fit_resample(X[a], y[a]), None), (X[b], y[b], np.ones(len(b))))
        for a, b in CV.split(X)
    ]
    assert search.best_n_iter_ == round(np.mean(n_steps))


class Patient(ClassifierMixin, BaseEstimator):
    """Takes a tenth as many steps as it has validation rows."""

    def __init__(self, max_iter=100, early_stopping=True):
        self.max_iter = max_iter
        self.early_stopping = early_stopping

    def fit(self, X, y, sample_weight=None, X_val=None, y_val=None, sample_weight_val=None):
        self.classes_ = np.unique(y)
        self.given_ = X_val, y_val, sample_weight_val
        self.n_iter_ = len(X_val) // 10 if self.early_stopping else self.max_iter
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0].astype(int)


class Yielding(Scripted):
    def fit(self, X, y, X_val=None, y_val=None):
        list(self.staged_fit(X, y, X_val, y_val))
        return self

    def staged_fit(self, X, y, X_val=None, y_val=None):
        for _ in range(self.max_iter if X_val is None else len(X_val) // 10):
            yield self.partial_fit(X, y, classes=np.unique(y)) and None


@pytest.mark.parametrize(
    "model", [Patient(), Yielding(rising(1.0, 1.0))], ids=["fit", "staged_fit"]
)
def test_any_fit_with_x_val_gets_the_rows_and_others_do_without(model):
    X, y = scripted_data(600)
    candidates = [model, LogisticRegression(C=1e-9, fit_intercept=False, class_weight={0: 1e-9})]
    selector = FCFTModelSelector(candidates, cv=CV, pass_validation=True, error_score="raise")
    selector.fit(X, y)
    assert selector.best_n_iter_ == selector.best_estimator_.max_iter == 20
    assert "1 of the 2 candidates cannot take" in str(selector.guarantee_)


def test_rows_that_are_given_both_compare_and_stop():
    X, y = scripted_data(600)
    selector = FCFTModelSelector([Patient()], pass_validation=True)
    selector.fit(X, y, X_val=X[:70], y_val=y[:70], sample_weight_val=np.arange(1, 71))
    expected = X[:70], y[:70], np.arange(1, 71)
    for given, rows in zip(selector.best_estimator_.given_, expected, strict=True):
        np.testing.assert_array_equal(given, rows)
    assert selector.best_n_iter_ == 7


def test_a_winner_that_took_no_rows_has_no_number_of_steps():
    X, y = scripted_data(600)
    selector = FCFTModelSelector(
        [Yielding(rising(0.6)), LogisticRegression()], pass_validation=True
    )
    assert selector.fit(X, y).best_index_ == 1
    assert selector.best_n_iter_ is None


class Demanding(Patient):
    def fit(self, X, y, X_val, y_val):
        return super().fit(X, y, None, X_val, y_val)


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        (LogisticRegression(), {}, "no candidate can take validation rows"),
        (HistGradientBoostingClassifier(early_stopping=False), {}, "no candidate can take"),
        (xgboost.XGBClassifier(), {"eval_set": []}, "eval_set cannot be passed as well"),
        (Demanding(), {}, "requires X_val, but the refit has no"),
    ],
)
def test_what_cannot_work_is_refused(model, params, message, binary):
    with pytest.raises(ValueError, match=message):
        FCFTGridSearchCV(model, {}, pass_validation=True).fit(*binary, **params)


@pytest.mark.parametrize("error_score", [np.nan, "raise"])
@pytest.mark.parametrize("library", ["xgboost", "lightgbm by keyword"])
def test_the_error_of_a_booster_without_rows_names_the_remedy(library, error_score, binary):
    model, *_ = LIBRARIES[library]()
    with pytest.raises(ValueError, match="pass_validation=True"):
        FCFTGridSearchCV(model, {}, error_score=error_score).fit(*binary)


def test_skorch_stops_on_the_rows_and_is_refitted_on_all():
    skorch = pytest.importorskip("skorch")
    from skorch.helper import predefined_split

    from tests.families.own_loop.test_skorch import data, network

    X, y = data(300)
    stopping = skorch.callbacks.EarlyStopping(patience=2, threshold=0.05, load_best=True)
    net = network(max_epochs=40, callbacks=[("stop", stopping)])
    settings = {"cv": CV, "scoring": "neg_log_loss", "pass_validation": True}
    search = FCFTGridSearchCV(net, {"callbacks__stop__patience": [3]}, **settings).fit(X, y)
    scores = []
    n_epochs = []
    for train, held_out in CV.split(X):
        split = predefined_split(skorch.dataset.Dataset(X[held_out], y[held_out]))
        own = clone(net).set_params(train_split=split, callbacks__stop__patience=3)
        own.fit(X[train], y[train])
        scores.append(-log_loss(y[held_out], own.predict_proba(X[held_out])))
        n_epochs.append(dict(own.callbacks_)["stop"].best_epoch_)
    assert search.best_score_ == pytest.approx(np.mean(scores), 1e-6)
    assert search.best_n_iter_ == search.best_estimator_.max_epochs == round(np.mean(n_epochs)) < 35
    expected = network(max_epochs=search.best_n_iter_, train_split=None).fit(X, y)
    np.testing.assert_array_equal(search.predict_proba(X), expected.predict_proba(X))
    kept = FCFTModelSelector([net], refit=False, **settings).fit(X, y).best_estimator_
    assert b"_make_split" not in pickle.dumps(kept.train_split)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_keras_stops_on_the_rows_and_is_refitted_on_all():
    keras = pytest.importorskip("keras")
    from tests.families.own_loop.test_keras import QUIET, X, build, y

    wrapper = keras.wrappers.SKLearnClassifier(build, model_kwargs={"seed": 0})
    stopping = keras.callbacks.EarlyStopping(patience=1, min_delta=0.2, restore_best_weights=True)
    cv = KFold(2, shuffle=True, random_state=0)
    search = FCFTGridSearchCV(wrapper, {}, cv=cv, pass_validation=True)
    search.fit(X, y, epochs=30, callbacks=[stopping], **QUIET)
    scores = []
    n_epochs = []
    for train, held_out in cv.split(X):
        callback = copy.copy(stopping)
        rows = X[held_out], np.eye(10)[y[held_out]]
        own = clone(wrapper)
        own.fit(X[train], y[train], epochs=30, callbacks=[callback], validation_data=rows, **QUIET)
        scores.append(own.score(X[held_out], y[held_out]))
        n_epochs.append(callback.best_epoch + 1)
    assert search.best_score_ == pytest.approx(np.mean(scores))
    assert search.best_n_iter_ == round(np.mean(n_epochs)) < 25
    refitted = search.best_estimator_
    assert refitted.fit_kwargs["epochs"] == len(refitted.history_.epoch) == search.best_n_iter_
