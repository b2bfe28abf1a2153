"""Boosters are stopped between rounds. What is not stopped is the model of its own `fit`."""

import pickle
from dataclasses import replace

import joblib
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_classification
from sklearn.metrics import get_scorer, hinge_loss, log_loss, make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV
from xgboost import XGBClassifier, XGBRegressor

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._families.ensemble import lightgbm as our_lightgbm
from tests.support.fakes import assert_same_search, record_calls, whole_table

LIGHT = {"verbose": -1, "n_jobs": 1, "num_leaves": 4, "min_child_samples": 5}
SAMPLING = {"subsample": 0.7, "colsample_bytree": 0.8, "n_jobs": 1}
BOOSTERS = [
    ensemble.GradientBoostingClassifier(subsample=0.7, max_depth=2),
    ensemble.GradientBoostingRegressor(loss="huber", max_depth=2),
    XGBClassifier(max_depth=2, **SAMPLING),
    XGBRegressor(objective="count:poisson", max_depth=2, **SAMPLING),
    LGBMClassifier(subsample_freq=2, **LIGHT | SAMPLING),
    LGBMRegressor(objective="poisson", **LIGHT),
]


def name_of(estimator):
    return type(estimator).__name__


def sized(estimator, size, **params):
    return clone(estimator).set_params(n_estimators=size, random_state=0, **params)


def data_for(estimator, n_classes=2, n_rows=450):
    X, y = make_classification(n_rows, 6, n_informative=4, n_classes=n_classes, random_state=0)
    return X, y if is_classifier(estimator) else np.exp(X[:, 0] / 4) + y


def respond(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


def observed(estimator, X, y, **params):
    scoring = "neg_log_loss" if is_classifier(estimator) else "r2"
    selector = FCFTModelSelector([estimator], scoring=scoring, error_score="raise")
    selector.fit(X, y, X_val=X[::3], y_val=y[::3], **params)
    assert set(selector.pruning_history_["solver"]) == {"boosting"}
    return selector


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "n_classes"),
    [(each, n) for each in BOOSTERS for n in (2, 3) if n == 2 or is_classifier(each)],
    ids=name_of,
)
def test_each_point_of_the_curve_is_a_fit_of_so_many_rounds(estimator, n_classes):
    X, y = data_for(estimator, n_classes)
    selector = observed(sized(estimator, 50, learning_rate=0.2), X, y)
    curve = selector.learning_curves_.set_index("n_iter")
    assert {1, 2, 4, 32, 50} <= set(curve.index)
    for n_rounds in (2, 32, 50):
        own = sized(estimator, n_rounds, learning_rate=0.2).fit(X, y)
        loss = (log_loss if is_classifier(own) else mean_squared_error)(y, respond(own, X))
        score = get_scorer(selector.scoring)(own, X[::3], y[::3])
        assert curve.loc[n_rounds, ["train_loss", "score"]].tolist() == pytest.approx(
            [loss, score], rel=1e-5
        )
    winner = selector.best_estimator_
    np.testing.assert_array_equal(respond(winner, X), respond(own, X))
    assert str(winner.get_params()) == str(own.get_params())
    assert b"sk_fcft" not in pickle.dumps(winner)


@pytest.mark.parametrize(
    "estimator",
    [
        ensemble.GradientBoostingClassifier(loss="exponential", n_iter_no_change=5),
        XGBClassifier(early_stopping_rounds=20, n_jobs=1),
        XGBClassifier(callbacks=[xgboost.callback.EarlyStopping(rounds=20, save_best=True)]),
        LGBMClassifier(**LIGHT),
        LGBMClassifier(early_stopping_round=20, **LIGHT),
    ],
    ids=name_of,
)
@pytest.mark.filterwarnings("ignore:The argument 'eval_set'")
def test_its_own_early_stopping_ends_it_as_ever(estimator):
    X, y = data_for(estimator, n_rows=600)
    params = {"eval_set": [(X[450:], y[450:])]} if name_of(estimator)[0] in "XL" else {}
    if name_of(estimator)[0] == "L" and "early_stopping_round" not in estimator.get_params():
        params["callbacks"] = [lightgbm.early_stopping(20, verbose=False)]
    estimator = sized(estimator, 500, learning_rate=0.3)
    selector = observed(estimator, X[:450], y[:450], **params)
    own = clone(estimator).fit(X[:450], y[:450], **params)
    np.testing.assert_array_equal(respond(selector.best_estimator_, X), respond(own, X))
    assert 12 < selector.pruning_history_["n_iter"].iloc[-1] < 500


def test_the_exponential_loss_has_its_own_link():
    X, y = data_for(BOOSTERS[0])
    estimator = sized(BOOSTERS[0], 33, loss="exponential")
    own = sized(estimator, 32).fit(X, y)
    curve = observed(estimator, X, y).learning_curves_.set_index("n_iter")
    assert curve["score"][32] == pytest.approx(-log_loss(y[::3], respond(own, X[::3])))


@pytest.mark.filterwarnings("ignore:The argument 'eval_set'")
def test_one_that_overfits_and_returns_to_its_best_round_is_not_lost():
    _, _, X, y = overfitting(LGBMClassifier())
    booster = LGBMClassifier(early_stopping_round=99, **LIGHT | {"num_leaves": 31})
    grid = {"learning_rate": [0.5, 0.003]}
    settings = {"scoring": "neg_log_loss", "cv": [(np.arange(1200), np.arange(1200, 2000))]}
    ours, theirs = (
        kind(booster, grid, **settings).fit(X, y, eval_set=[(X[2000:], y[2000:])])
        for kind in (FCFTGridSearchCV, GridSearchCV)
    )
    assert ours.best_index_ == theirs.best_index_ == 0
    assert np.ptp(theirs.cv_results_["mean_test_score"]) > 0.02


def test_a_stopped_fit_that_cuts_itself_back_is_no_fault():
    _, _, X, y = overfitting(XGBClassifier())
    stopping = xgboost.callback.EarlyStopping(rounds=99, save_best=True)
    booster = XGBClassifier(callbacks=[stopping], max_depth=2, n_jobs=1)
    grid = {"max_depth": [2, 6, 7, 8], "learning_rate": [1.0]}
    selector = FCFTModelSelector(booster, grid, scoring="neg_log_loss", random_state=0)
    selector.fit(X[:2000], y[:2000], eval_set=[(X[2000:], y[2000:])], verbose=False)
    assert set(selector.pruning_history_["solver"]) == {"boosting"}
    assert selector.guarantee_.basis == "estimated"


def test_a_split_with_one_class_is_left_to_the_own_fit(binary):
    X, y = binary
    split = np.flatnonzero(y == 0), np.arange(len(y))
    search = FCFTGridSearchCV(LGBMClassifier(**LIGHT), {"max_depth": [1, 2]}, cv=[split])
    assert set(search.fit(X, y).pruning_history_["solver"]) == {"fit"}


@pytest.mark.parametrize(("sizes", "solver"), [([80], "fit"), ([10, 80, 40], "shared")])
def test_histogram_boosting_is_fitted_once_for_all_its_sizes(sizes, solver, binary, monkeypatch):
    fits = record_calls(monkeypatch, ensemble.HistGradientBoostingClassifier)
    booster = ensemble.HistGradientBoostingClassifier(max_depth=2)
    selector = FCFTModelSelector(booster, {"max_iter": sizes}, random_state=0).fit(*binary)
    assert set(selector.pruning_history_["solver"]) == {solver}
    assert [model.max_iter for model in fits] == [80, selector.best_params_["max_iter"]]


@pytest.mark.parametrize(
    ("estimator", "form"),
    [
        (XGBClassifier(enable_categorical=True, max_depth=2, n_jobs=1), "frame"),
        (LGBMClassifier(**LIGHT), "frame"),
        *((BOOSTERS[place], "sparse") for place in (0, 2, 4)),
    ],
    ids=name_of,
)
def test_frames_with_categories_and_sparse_rows(estimator, form):
    X, y = data_for(estimator)
    kinds = pd.Categorical(np.array(list("dacbe"))[np.digitize(X[:, 0] + y, [-1, 0, 1, 2])])
    frame = pd.DataFrame({"kind": kinds, "size": np.where(X[:, 2] > 1, np.nan, X[:, 1])})
    X = frame if form == "frame" else sparse.csr_matrix(X * (np.abs(X) > 0.5))
    y = pd.Series(y if name_of(estimator)[0] == "X" else np.array(["no", "yes"])[y])
    curve = observed(sized(estimator, 33), X, y).learning_curves_.set_index("n_iter")
    own = sized(estimator, 32).fit(X, y)
    assert curve["score"][32] == pytest.approx(-log_loss(y[::3], respond(own, X[::3])), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", BOOSTERS[::2], ids=name_of)
def test_sizes_still_share_a_fit_and_have_grid_searchs_scores(estimator):
    X, y = data_for(estimator)
    grid = {"n_estimators": [3, 40, 16]}
    settings = {"scoring": "roc_auc", "return_train_score": True}
    assert whole_table(sized(estimator, 1), grid, X, y, **settings) == {"boosting"}


def overfitting(estimator):
    """Give a grid whose larger rates overfit, and its data."""
    X, y = make_classification(2400, 6, n_informative=3, flip_y=0.4, random_state=0)
    grid = {"learning_rate": [1.0, 0.8, 0.05, 0.9], "n_estimators": [10, 60, 100]}
    return sized(estimator, 1), grid, X, y


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        ensemble.GradientBoostingClassifier(),
        XGBClassifier(max_depth=3, n_jobs=1),
        LGBMClassifier(**LIGHT | {"num_leaves": 8}),
    ],
    ids=name_of,
)
def test_overfitting_ones_are_stopped_and_the_winner_is_near_grid_searchs(estimator):
    estimator, grid, X, y = overfitting(estimator)
    settings = {"scoring": ["neg_log_loss", "accuracy"], "refit": "neg_log_loss", "cv": 2}
    ours = FCFTGridSearchCV(estimator, grid, **settings).fit(X, y)
    table = GridSearchCV(estimator, grid, **settings).fit(X, y).cv_results_
    truth = table["mean_test_neg_log_loss"]
    assert ours.best_score_ == pytest.approx(truth[ours.best_index_], rel=1e-12)
    assert ours.best_score_ >= truth.max() - 0.01
    last = ours.pruning_history_.groupby("candidate").last()
    assert (last["n_iter"][[2, 5, 11]] < 100).any()
    assert not np.isnan(ours.cv_results_["mean_test_accuracy"]).any()
    was_run = ~np.isnan(first := ours.cv_results_["split0_test_accuracy"])
    assert was_run[[0, 3, 9]].all()
    np.testing.assert_array_equal(first[was_run], table["split0_test_accuracy"][was_run])


@pytest.mark.slow
def test_workers_and_a_file_change_nothing(tmp_path):
    estimator, grid, X, y = overfitting(LGBMClassifier(**LIGHT))
    settings = {"scoring": "neg_log_loss", "cv": 3, "random_state": 0, "return_train_score": True}
    one = FCFTModelSelector(estimator, grid, **settings).fit(X, y)
    stored = clone(one).set_params(storage=tmp_path / "trials.db", n_jobs=8)
    with joblib.parallel_config(backend="threading"):
        assert_same_search(one, stored.fit(X, y), X)
    assert_same_search(one, stored.set_params(n_jobs=1).fit(X, y), X)
    assert stored._n_reused >= 12


def test_a_sum_of_rounds_that_is_not_the_models_prediction_is_reported(monkeypatch):
    estimator, grid, X, y = overfitting(LGBMClassifier(**LIGHT))
    grow = our_lightgbm.LightGBM.grow_watched

    def wrongly(self, fit, params, inputs, after_round):
        grow(self, fit, params, [inputs[0], replace(inputs[1], X=inputs[1].X * 1.1)], after_round)

    monkeypatch.setattr(our_lightgbm.LightGBM, "grow_watched", wrongly)
    with pytest.warns(RuntimeWarning, match="sum of its rounds"):
        FCFTModelSelector(estimator, grid, scoring="neg_log_loss").fit(X, y)


class Subclass(ensemble.GradientBoostingClassifier):
    pass


@pytest.mark.parametrize(
    ("estimator", "scoring", "cause"),
    [
        (Subclass(n_estimators=32), None, "A subclass"),
        (LGBMClassifier(boosting_type="dart", **LIGHT), None, "what boosting_type would do"),
        (LGBMClassifier(linear_tree=True, **LIGHT), None, "what linear_tree would do"),
        (XGBClassifier(objective="binary:hinge", n_jobs=1), None, "what objective would do"),
        (LGBMClassifier(**LIGHT), lambda model, X, y: model.score(X, y), "is a function"),
        (LGBMClassifier(n_estimators=20, **LIGHT), None, "32 rounds or more"),
    ],
    ids=name_of,
)
def test_the_summary_names_what_kept_a_booster_whole(estimator, scoring, cause, binary):
    selector = FCFTModelSelector(estimator, {"max_depth": [1, 2]}, scoring=scoring).fit(*binary)
    assert cause in " ".join(selector.summary().split())
    assert selector.guarantee_.basis == "proved"


def test_each_size_is_charged_for_the_rounds_that_it_adds():
    X, y = data_for(BOOSTERS[0], n_rows=400)
    selector = FCFTModelSelector(BOOSTERS[0], {"n_estimators": [8, 2, 20]}, epsilon=0, refit=False)
    history = selector.fit(X, y, X_val=X, y_val=y).pruning_history_
    rows = history.groupby("candidate")["n_train_samples"].sum()
    assert rows.tolist() == [400 * added / 20 for added in (6, 2, 12)]


def test_several_quantiles():
    X, y = data_for(XGBRegressor())
    booster = XGBRegressor(objective="reg:quantileerror", quantile_alpha=[0.2, 0.8], n_jobs=1)
    scoring = make_scorer(lambda y, bounds: np.mean((bounds[:, 0] < y) & (y < bounds[:, 1])))
    assert whole_table(booster, {"n_estimators": [4, 33]}, X, y, scoring=scoring) == {"boosting"}


def precision_from_a_table(y, predicted):
    return pd.crosstab(y, predicted, normalize="columns").loc[1, 1]


MARGINS = {"greater_is_better": False, "response_method": ("decision_function", "predict_proba")}


@pytest.mark.parametrize(
    "scoring", [make_scorer(hinge_loss, **MARGINS), make_scorer(precision_from_a_table)]
)
def test_a_made_scorer_reads_the_same_response_at_every_round(scoring):
    X, y = make_classification(400, 6, weights=[0.85], random_state=0)
    selector = FCFTModelSelector([sized(BOOSTERS[0], 40)], scoring=scoring)
    curve = selector.fit(X, y, X_val=X, y_val=y).learning_curves_.set_index("n_iter")
    assert curve["score"][32] == pytest.approx(scoring(sized(BOOSTERS[0], 32).fit(X, y), X, y))


def test_lightgbm_is_scored_on_a_frame_as_it_would_predict():
    rng = np.random.default_rng(0)
    kinds = rng.choice(["a", "b", "c", None], 400)
    X = pd.DataFrame(
        {"kind": pd.Categorical(kinds), "count": pd.array(rng.poisson(2, 400), "Int64")}
    )
    X.loc[::7, "count"] = pd.NA
    y = (kinds == "b") + rng.normal(0, 0.1, 400) + X["count"].isna().to_numpy()
    X_val = X.assign(kind=X["kind"].cat.set_categories(["new", "c", "b"]).fillna("new"))
    booster = LGBMRegressor(n_estimators=40, verbose=-1, n_jobs=1)
    curve = FCFTModelSelector([booster]).fit(X, y, X_val=X_val, y_val=y).learning_curves_
    expected = booster.set_params(n_estimators=16).fit(X, y).score(X_val, y)
    assert curve.set_index("n_iter")["score"][16] == pytest.approx(expected)
