"""The selector beside GridSearchCV, and inside scikit-learn's other tools."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import loguniform
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression, Ridge, SGDRegressor
from sklearn.metrics import f1_score, get_scorer, get_scorer_names, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ParameterSampler,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from tests.support.fakes import ALPHAS, Spy, logistic

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
CS = {"C": [1e-4, 1e-2, 1.0]}


def assert_same_as_grid_search(X, y, params=None, **settings):
    ours = FCFTModelSelector(**settings, optimization="exact").fit(X, y, **params or {})
    theirs = GridSearchCV(**settings).fit(X, y, **params or {})
    assert set(ours.cv_results_) == {*theirs.cv_results_, "name", "last_stage", "n_splits_run"}
    for key, column in theirs.cv_results_.items():
        if key.startswith("param_"):
            assert list(map(str, ours.cv_results_[key])) == list(map(str, column))
        elif not key.endswith("time") and key != "params":
            np.testing.assert_allclose(ours.cv_results_[key], column, atol=1e-9, err_msg=key)
    for name in ("best_index_", "best_params_", "n_splits_", "multimetric_", "n_features_in_"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert isinstance(ours.scorer_, dict) == isinstance(theirs.scorer_, dict)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    assert ours.refit_time_ > 0
    assert len(pd.DataFrame(ours.cv_results_)) == len(theirs.cv_results_["params"])


def two_metrics(estimator, X, y):
    return {"right": estimator.score(X, y), "size": len(y)}


@pytest.mark.parametrize(
    "settings",
    [
        {"cv": 3},
        {"cv": TimeSeriesSplit(3), "return_train_score": True},
        {
            "cv": ShuffleSplit(2, random_state=0),
            "scoring": "roc_auc",
            "n_jobs": 1,
            "pre_dispatch": 2,
        },
        {"cv": [(np.arange(200), np.arange(200, 300))], "scoring": make_scorer(f1_score)},
        {"cv": 2, "scoring": ["accuracy", "neg_log_loss"], "refit": "neg_log_loss"},
        {"cv": 2, "scoring": {"a": "f1", "b": make_scorer(f1_score)}, "refit": "b"},
        {"cv": 2, "scoring": two_metrics, "refit": "right"},
        {"cv": 2, "scoring": "neg_log_loss", "epsilon_free": True},
    ],
)
def test_fully_trained_candidates_give_grid_searchs_results(settings, binary):
    settings = dict(settings)
    if settings.pop("epsilon_free", False):
        settings["refit"] = lambda results: int(np.argmax(results["mean_test_score"]))
    assert_same_as_grid_search(*binary, estimator=LogisticRegression(), param_grid=CS, **settings)


def test_grids_that_swap_steps(binary):
    pipeline = Pipeline([("scale", StandardScaler()), ("model", LogisticRegression())])
    grids = [
        {"scale": ["passthrough", MinMaxScaler()], "model__C": [0.01, 1]},
        {"model": [KNeighborsClassifier()], "model__n_neighbors": [1, 9]},
    ]
    assert_same_as_grid_search(*binary, estimator=pipeline, param_grid=grids, cv=3)


def test_groups_step_parameters_kernels_and_no_target(binary):
    X, y = binary
    params = {"groups": np.arange(400) % 10, "logisticregression__sample_weight": 1.0 + y}
    pipeline, grid = (
        make_pipeline(StandardScaler(), LogisticRegression()),
        {"logisticregression__C": [0.001, 1]},
    )
    assert_same_as_grid_search(X, y, params, estimator=pipeline, param_grid=grid, cv=GroupKFold(3))
    assert_same_as_grid_search(X @ X.T, y, estimator=SVC(kernel="precomputed"), param_grid=CS, cv=2)
    assert_same_as_grid_search(
        X, None, estimator=KMeans(random_state=0), param_grid={"n_clusters": [2, 3]}, cv=2
    )


def test_several_outputs(regression, multiclass):
    X, y = regression
    targets, labels = np.column_stack([y, -y + X[:, 0]]), np.eye(3, dtype=int)[multiclass[1]]
    assert_same_as_grid_search(X, targets, estimator=Ridge(), param_grid={"alpha": [1, 1e3]}, cv=2)
    trees = {
        "estimator": DecisionTreeClassifier(random_state=0),
        "param_grid": {"max_depth": [1, 6]},
    }
    assert_same_as_grid_search(multiclass[0], labels, cv=2, **trees)
    for network, features, target in [
        (MLPRegressor(), X, targets),
        (MLPClassifier(), multiclass[0], labels),
    ]:
        selector = FCFTModelSelector(network.set_params(max_iter=20), {"alpha": [1e-4, 1]}).fit(
            features, target
        )
        assert set(selector.pruning_history_["solver"]) == {"partial_fit"}
        assert selector.predict(features).shape == target.shape


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    "name", [name for name in get_scorer_names() if not name.endswith("_samples")]
)
def test_every_named_scorer_agrees_with_scikit_learn(name, binary, multiclass, regression):
    scorer, n_compared = get_scorer(name), 0
    positive = regression[0], regression[1] + 5
    for estimator, (X, y) in [
        (logistic(), binary),
        (logistic(), multiclass),
        (SGDRegressor(), positive),
    ]:
        data = {"X": X[:200], "y": y[:200], "X_val": X[200:], "y_val": y[200:]}
        model = clone(estimator).fit(X[:200], y[:200])
        try:
            scorer(model, X[200:], y[200:])
        except (ValueError, AttributeError):
            continue
        selector = FCFTModelSelector(estimator, {"alpha": [1e-3, 1]}, scoring=name).fit(**data)
        assert selector.best_score_ == pytest.approx(
            scorer(selector.best_estimator_, X[200:], y[200:])
        )
        assert selector.guarantee_.met
        n_compared += 1
    assert n_compared


def test_random_search(binary):
    points = ParameterSampler({"alpha": loguniform(1e-5, 1)}, n_iter=5, random_state=0)
    grid = [{name: [value] for name, value in point.items()} for point in points]
    assert FCFTModelSelector(logistic(), grid).fit(*binary).cv_results_["params"] == list(points)


def test_equal_prefixes_are_fitted_once_on_training_rows_only():
    X, y = np.arange(100.0)[:, None], np.arange(100) % 2
    pipeline = Pipeline(
        [
            ("first", Spy()),
            ("same", FunctionTransformer(lambda X: X)),
            ("second", Spy()),
            ("model", logistic()),
        ]
    )
    grid = {"second__tag": [1, 2], "model__alpha": [0.1, 1, 10]}
    selector = FCFTModelSelector(pipeline, grid, cv=[(np.arange(60), np.arange(60, 100))]).fit(X, y)
    assert [seen.max() for seen, _ in Spy.fits] == [59, 59, 59, 99, 99]
    assert set(selector.pruning_history_["solver"]) == {"sgd"}
    assert isinstance(selector.best_estimator_, Pipeline)


def test_frames_and_text():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=200)
    words = np.where(y, "good fine", "poor weak")
    frame = pd.DataFrame(
        {"text": words, "kind": rng.choice(["a", "b"], 200), "size": rng.random(200)}
    )
    columns = make_column_transformer(
        (TfidfVectorizer(), "text"), (OneHotEncoder(), ["kind"]), remainder="passthrough"
    )
    for first, X in [(columns, frame), (TfidfVectorizer(), words.tolist())]:

        def whole_pipeline(estimator, X, y):
            return estimator[-1].score(estimator[:-1].transform(X), y)

        grid = {"sgdclassifier__alpha": [1e-3, 1e3]}
        selector = FCFTModelSelector(make_pipeline(first, logistic()), grid, scoring=whole_pipeline)
        assert selector.fit(X, y).score(X, y) == 1
        assert set(selector.pruning_history_["solver"]) == {"sgd"}
        assert list(getattr(selector, "feature_names_in_", [])) == (
            list(frame) if X is frame else []
        )


def test_inside_other_tools(binary):
    X, y = binary
    selector = FCFTModelSelector(logistic(), ALPHAS, random_state=0)
    plain = cross_val_score(LogisticRegression(), X, y).mean()
    assert cross_val_score(make_pipeline(StandardScaler(), selector), X, y).mean() > plain - 0.03
    chances = cross_val_predict(selector, X, y, method="predict_proba")
    assert np.mean(chances.argmax(axis=1) == y) > plain - 0.03
    assert (
        GridSearchCV(selector, {"epsilon": [0.01, 0.1]}, cv=2).fit(X, y).score(X, y) > plain - 0.03
    )
    assert CalibratedClassifierCV(selector, cv=2).fit(X, y).score(X, y) > plain - 0.03


@pytest.mark.parametrize("routing", [False, True])
def test_weights_follow_their_rows(routing):
    X, y, seen = np.arange(1.0, 101)[:, None], np.arange(100) % 2, []

    def metric(y_true, y_pred, sample_weight=None):
        seen.append((y_true, sample_weight))
        return 0.0

    with config_context(enable_metadata_routing=routing):
        spy, scorer = Spy(), make_scorer(metric)
        if routing:
            spy.set_fit_request(sample_weight=True), scorer.set_score_request(sample_weight=True)
        FCFTModelSelector([spy, make_pipeline(spy, spy)], scoring=scorer).fit(
            X, y, sample_weight=X[:, 0]
        )
    weighted = [(rows, weight) for rows, weight in Spy.fits if weight is not None]
    assert len(weighted) == (4 if routing else 3)
    assert all(np.array_equal(rows[:, 0], weight) for rows, weight in weighted)
    assert len(seen[0][0]) == 20
    assert all(np.array_equal((weight - 1) % 2, labels) for labels, weight in seen)


@pytest.mark.parametrize("solver", ["auto", "batched"])
def test_routing_reaches_the_fast_paths_and_refuses_what_nobody_asked_for(binary, solver):
    X, y = binary
    weight, groups = 1.0 + 9 * y, np.arange(400) % 8
    settings = {"solver": solver, "random_state": 0, "cv": GroupKFold(2), "epsilon": 1e-4}
    off = FCFTModelSelector(logistic(), ALPHAS, **settings).fit(
        X, y, sample_weight=weight, groups=groups
    )
    with config_context(enable_metadata_routing=True):
        with pytest.raises(TypeError, match="colour"):
            FCFTModelSelector(logistic(), ALPHAS).fit(X, y, colour=weight)
        asked = logistic().set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        on = FCFTModelSelector(asked, ALPHAS, **settings).fit(
            X, y, sample_weight=weight, groups=groups
        )
        assert on.score(X, y, sample_weight=weight) == off.best_estimator_.score(X, y, weight)
        params = {"sample_weight": weight, "groups": groups}
        weighted = get_scorer("accuracy").set_score_request(sample_weight=True)
        assert cross_val_score(on, X, y, cv=2, params=params, scoring=weighted).min() > 0.8
    assert on.best_score_ == off.best_score_ > 0.8
    np.testing.assert_array_equal(on.best_estimator_.coef_, off.best_estimator_.coef_)


@pytest.mark.parametrize("scoring", ["accuracy", "neg_log_loss", "roc_auc", "f1"])
@pytest.mark.parametrize("estimator", [logistic(), KNeighborsClassifier()], ids=["batched", "fit"])
def test_validation_weights(estimator, scoring, binary):
    X, y = binary
    weight = np.random.default_rng(0).exponential(size=100)
    selector = FCFTModelSelector([estimator], scoring=scoring)
    selector.fit(X[:300], y[:300], X_val=X[300:], y_val=y[300:], sample_weight_val=weight)
    expected = get_scorer(scoring)(selector.best_estimator_, X[300:], y[300:], sample_weight=weight)
    assert selector.best_score_ == pytest.approx(expected)


@pytest.mark.parametrize("cv", [None, 4])
def test_no_group_is_on_both_sides(cv):
    groups = np.repeat(np.arange(20), 10)
    X, y, scored = groups[:, None], groups % 2, []
    FCFTModelSelector([Spy()], cv=cv, scoring=lambda model, X, y: scored.append(X) or 0.0).fit(
        X, y, groups=groups
    )
    assert len(scored) == (cv or 1)
    for (trained, _), held_out in zip(Spy.fits, scored, strict=False):
        assert not set(trained.ravel()) & set(held_out.ravel())


def test_the_rows_are_split_once(binary):
    splits = (pair for pair in ShuffleSplit(2).split(binary[0]))
    selector = FCFTModelSelector([Spy(1), Spy(2)], cv=splits, refit=False).fit(*binary)
    assert selector.n_splits_ == len({rows.tobytes() for rows, _ in Spy.fits}) == 2
