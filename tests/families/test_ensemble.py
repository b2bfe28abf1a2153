"""Every size that is scored from a larger fit has the score of its own fit."""

import gc
import os
import weakref

import joblib
import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_classification
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from xgboost import XGBClassifier, XGBRegressor, XGBRFClassifier

from sk_fcft import FCFTModelSelector
from tests.support.fakes import OLDEST

HistClassifier = ensemble.HistGradientBoostingClassifier
HistRegressor = ensemble.HistGradientBoostingRegressor
LIGHT = {"verbose": -1, "n_jobs": 1, "min_child_samples": 5, "num_leaves": 5}
STOPS = {"n_iter_no_change": 1, "learning_rate": 0.9, "validation_fraction": 0.3}
SIZES = [2, 12, 5]
SHARED = [
    ensemble.RandomForestClassifier(class_weight="balanced_subsample", max_samples=0.5),
    ensemble.RandomForestRegressor(max_depth=3),
    ensemble.ExtraTreesClassifier(random_state=np.random.RandomState(1)),
    ensemble.ExtraTreesRegressor(max_depth=3),
    ensemble.GradientBoostingClassifier(subsample=0.7, max_features=2),
    ensemble.GradientBoostingClassifier(**STOPS),
    ensemble.GradientBoostingRegressor(loss="huber"),
    HistClassifier(max_features=0.5, max_depth=2),
    HistClassifier(early_stopping=True, **STOPS),
    HistRegressor(loss="poisson", max_depth=2),
    XGBClassifier(subsample=0.7, colsample_bynode=0.5, n_jobs=1),
    XGBRegressor(num_parallel_tree=2, subsample=0.7, n_jobs=1),
    XGBRegressor(objective="count:poisson", n_jobs=1),
    XGBRegressor(objective="reg:absoluteerror", n_jobs=1),
    LGBMClassifier(subsample=0.7, subsample_freq=2, colsample_bytree=0.5, **LIGHT),
    LGBMRegressor(data_sample_strategy="goss", learning_rate=0.4, **LIGHT),
    LGBMRegressor(objective="poisson", **LIGHT),
    LGBMRegressor(objective="mae", **LIGHT),
    LGBMRegressor(objective="mean_absolute_error", **LIGHT),  # Its link is not known here.
    # Most rounds draw a column that has no split worth making, and add no tree.
    LGBMRegressor(colsample_bytree=0.1, min_split_gain=20, **LIGHT),
]


def name_of(estimator):
    return type(estimator).__name__


def grid_for(estimator, sizes=SIZES):
    return {"max_iter" if name_of(estimator).startswith("Hist") else "n_estimators": sizes}


def data_for(estimator, n_classes=3):
    X, y = make_classification(240, 6, n_informative=4, n_classes=n_classes, random_state=0)
    return X, y if is_classifier(estimator) else np.exp(X[:, 0] / 2) + y


def seeded(estimator):
    return clone(estimator).set_params(random_state=estimator.random_state or 0)


def inside(model, X, y):
    """Read what only the model itself can tell."""
    size = next(model.get_params()[name] for name in grid_for(model))
    held = (
        model.get_booster().num_boosted_rounds()
        if hasattr(model, "get_booster")
        else getattr(model, "n_iter_", None) or len(model.estimators_)
    )
    importance = getattr(model, "feature_importances_", [0])[0]
    return model.score(X, y) + size + 100 * held + importance + getattr(model, "oob_score_", 0)


def check_like_grid_search(estimator, grid, X, y, solver="shared", params=None, **settings):
    theirs = GridSearchCV(estimator, grid, cv=2, error_score="raise", **settings)
    ours = FCFTModelSelector(
        estimator, grid, cv=2, error_score="raise", optimization="exact", **settings
    )
    for search in (theirs, ours):
        search.fit(X, y, **params or {})
    assert set(ours.pruning_history_["solver"]) == {solver}
    for key, expected in theirs.cv_results_.items():
        if key.startswith("split"):
            np.testing.assert_allclose(ours.cv_results_[key], expected, rtol=1e-12, err_msg=key)
    return ours


@pytest.mark.slow
@pytest.mark.parametrize("estimator", SHARED, ids=name_of)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_named_scorers_on_both_sides_with_weights(estimator, n_classes):
    X, y = data_for(estimator, n_classes)
    ranking = "roc_auc" if n_classes == 2 else "roc_auc_ovr"
    names = ["accuracy", "neg_log_loss", ranking] if is_classifier(estimator) else ["r2"]
    # The oldest GridSearchCV keeps weights from its scorers.
    weights = {} if OLDEST else {"sample_weight": np.random.default_rng(0).uniform(0.5, 2, len(y))}
    settings = {"scoring": names, "refit": False, "return_train_score": True}
    check_like_grid_search(seeded(estimator), grid_for(estimator), X, y, params=weights, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", SHARED, ids=name_of)
def test_a_scorer_that_looks_inside_sees_each_size(estimator):
    X, y = data_for(estimator)
    check_like_grid_search(seeded(estimator), grid_for(estimator), X, y, scoring=inside)


@pytest.mark.parametrize("scoring", [None, lambda model, X, y: model.score(X, y)])
@pytest.mark.parametrize(
    "estimator",
    [HistClassifier(), XGBClassifier(enable_categorical=True, n_jobs=1), LGBMClassifier(**LIGHT)],
    ids=name_of,
)
def test_categorical_and_missing_values_in_a_pipeline(estimator, scoring):
    X, y = data_for(estimator, 2)
    kinds = pd.Categorical(np.array(list("dacbe"))[np.digitize(X[:, 0] + y, [-1, 0, 1, 2])])
    frame = pd.DataFrame({"kind": kinds, "size": np.where(X[:, 2] > 1, np.nan, X[:, 1])})
    pipeline = Pipeline([("same", FunctionTransformer()), ("last", seeded(estimator))])
    grid = {f"last__{name}": sizes for name, sizes in grid_for(estimator).items()}
    check_like_grid_search(pipeline, grid, frame, y, scoring=scoring)


@pytest.mark.parametrize(
    "estimator",
    [ensemble.RandomForestClassifier(), ensemble.ExtraTreesRegressor(), XGBClassifier(n_jobs=1)],
    ids=name_of,
)
def test_sparse_rows_and_several_outputs(estimator):
    X, _ = data_for(estimator)
    labels = (X[:, :2] + X[:, 2:4] > 0).astype(int)
    X = sparse.csr_matrix(X * (np.abs(X) > 0.5))
    check_like_grid_search(seeded(estimator), grid_for(estimator, [*SIZES, 5]), X, labels)


@pytest.mark.parametrize(
    ("estimator", "solver"),
    [
        (ensemble.RandomForestClassifier(max_depth=1), "shared"),
        (ensemble.GradientBoostingClassifier(), "shared"),
        (ensemble.AdaBoostClassifier(), "fit"),
    ],
    ids=name_of,
)
def test_a_scorer_of_log_probabilities(estimator, solver):
    scoring = make_scorer(lambda y, logs: logs.mean(), response_method=["predict_log_proba"])
    X, y = data_for(estimator, 2)
    check_like_grid_search(seeded(estimator), grid_for(estimator), X, y, solver, scoring=scoring)


class Subclass(ensemble.RandomForestClassifier):
    pass


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        (Subclass(), {}),
        (ensemble.AdaBoostClassifier(), {}),
        (ensemble.RandomForestClassifier(oob_score=True), {"scoring": inside}),
        (XGBClassifier(booster="dart", rate_drop=0.5, n_jobs=1), {}),
        (LGBMClassifier(boosting_type="dart", **LIGHT), {}),
        (LGBMClassifier(boosting="dart", **LIGHT), {}),
        (LGBMClassifier(num_iterations=3, **LIGHT), {}),
        (XGBClassifier(early_stopping_rounds=1, n_jobs=1), {"stops": True}),
    ],
    ids=name_of,
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_where_a_prefix_is_another_model_it_gets_its_own_fit(estimator, settings):
    X, y = data_for(estimator)
    if "stops" in settings:
        settings = {"params": {"eval_set": [(X[:50], y[:50])], "verbose": False}}
    check_like_grid_search(seeded(estimator), grid_for(estimator), X, y, "fit", **settings)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.filterwarnings("ignore:Some inputs do not have OOB")
def test_of_tied_sizes_the_smallest_wins_as_an_ordinary_fit(refit):
    X, y = make_classification(400, 4, class_sep=9, flip_y=0, random_state=0)
    forest = ensemble.RandomForestClassifier(oob_score=True, random_state=0)
    grid = {"n_estimators": [30, 7, 15]}
    selector = FCFTModelSelector(forest, grid, refit=refit).fit(X, y, X_val=X[:99], y_val=y[:99])
    assert set(selector.cv_results_["mean_test_score"]) == {1}
    expected = forest.set_params(n_estimators=7).fit(X, y)
    assert len(selector.best_estimator_.estimators_) == 7
    np.testing.assert_array_equal(
        selector.best_estimator_.oob_decision_function_, expected.oob_decision_function_
    )


@pytest.fixture
def fits(monkeypatch):
    """Record each forest's fit: its depth, its size, and how many earlier trees are still alive."""
    fit, seen, trees = ensemble.RandomForestClassifier.fit, [], weakref.WeakSet()

    def recording(self, X, y, sample_weight=None):
        seen.append((self.max_depth, self.n_estimators, len(trees)))
        trees.update(fit(self, X, y, sample_weight).estimators_)
        return self

    monkeypatch.setattr(ensemble.RandomForestClassifier, "fit", recording)
    gc.disable()  # A forest in a cycle of references would outstay its welcome.
    yield seen
    gc.enable()


def test_each_model_is_fitted_once_a_split_and_not_kept(fits):
    X, y = make_classification(2000, 10, n_informative=8, random_state=0)
    grid = {"max_depth": [1, 2, None], "n_estimators": [1, 2, 16]}
    selector = FCFTModelSelector(ensemble.RandomForestClassifier(), grid, cv=4, random_state=0)
    selector.fit(X, y)
    assert fits == [(1, 16, 0), (2, 16, 0), *[(None, 16, 0)] * 5]
    assert selector.cv_results_["n_splits_run"].tolist() == [1] * 6 + [4] * 3


def test_a_pruned_size_is_not_grown(fits):
    X, y = make_classification(3000, 4, class_sep=9, flip_y=0, random_state=0)
    grid = {"n_estimators": [3, 20]}
    FCFTModelSelector(ensemble.RandomForestClassifier(), grid, cv=4, random_state=0).fit(X, y)
    assert [size for _, size, _ in fits] == [20, 3, 3, 3, 3]


def test_workers_give_the_same_table_and_keep_to_their_share_of_the_cores():
    X, y = data_for(XGBClassifier())
    grid = {"n_estimators": SIZES, "learning_rate": [0.1, 0.3]}
    booster = LGBMClassifier(verbose=-1, random_state=0)
    scoring = {
        "accuracy": "accuracy",
        "threads": lambda model, X, y: model.booster_.params["num_threads"],
    }
    ours = FCFTModelSelector(booster, grid, scoring=scoring, refit=False, n_jobs=-1, random_state=0)
    share = int(os.environ.get("OMP_NUM_THREADS", 1))
    assert ours.fit(X, y).cv_results_["mean_test_threads"].max() <= share
    alone = clone(ours).set_params(n_jobs=1).fit(X, y).cv_results_
    assert alone["mean_test_threads"].min() == joblib.cpu_count(only_physical_cores=True)
    assert alone["mean_test_accuracy"].tolist() == ours.cv_results_["mean_test_accuracy"].tolist()


@pytest.mark.slow
def test_a_clusters_workers_keep_to_their_threads(client):
    selector = FCFTModelSelector(
        LGBMClassifier(verbose=-1),
        {"n_estimators": [2, 3]},
        scoring=lambda model, X, y: model.booster_.params["num_threads"],
    )
    with joblib.parallel_config(backend="dask"):
        selector.fit(*data_for(XGBClassifier()))
    assert selector.best_score_ <= int(os.environ.get("OMP_NUM_THREADS", 1))


class OwnBooster(XGBClassifier):
    pass


@pytest.mark.parametrize(
    "booster",
    [
        XGBRFClassifier(n_estimators=3, n_jobs=1),
        OwnBooster(n_estimators=3, subsample=0.5, n_jobs=1),
        LGBMClassifier(n_estimators=3, colsample_bytree=0.3, **LIGHT),
    ],
    ids=name_of,
)
def test_a_librarys_fixed_default_seed_is_kept_inside_other_estimators(booster):
    vote = ensemble.VotingClassifier([("only", booster)], voting="soft")
    pipeline, grid = Pipeline([("last", vote)]), {"last__only__max_depth": [1, 3]}
    check_like_grid_search(pipeline, grid, *data_for(booster), "fit", scoring="neg_log_loss")
