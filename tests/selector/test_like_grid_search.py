"""Ways in which a fast path could give another result than GridSearchCV, each held against it."""

import copy
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone
from sklearn.datasets import load_digits, load_iris
from sklearn.ensemble import HistGradientBoostingRegressor, StackingClassifier, VotingClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, SGDRegressor
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, TargetEncoder
from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier
from sklearn.utils.validation import has_fit_parameter

from sk_fcft import FCFTModelSelector
from tests.support.fakes import OLDEST, Scripted, logistic, rising, scripted_data

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
ONE_SPLIT = ShuffleSplit(1, test_size=0.3, random_state=0)
boosters_take_rows = pytest.mark.skipif(
    not has_fit_parameter(HistGradientBoostingRegressor(), "X_val"),
    reason="needs scikit-learn 1.7",
)


def both(estimator, grid, X, y, params=None, *, exact=True, **settings):
    """Fit both searches, check that their scores agree, and give ours."""
    settings = {"cv": 3, **settings}
    theirs = GridSearchCV(estimator, grid, **settings).fit(*copy.deepcopy((X, y)), **params or {})
    ours = FCFTModelSelector(
        estimator, grid, optimization="exact" if exact else "asymptotic", **settings
    ).fit(X, y, **params or {})
    for key in theirs.cv_results_:
        if key.startswith("mean_test"):
            np.testing.assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], atol=1e-9)
    return ours


def solvers(selector):
    return selector.pruning_history_.groupby("candidate")["solver"].first().tolist()


def raise_in_place(X, p):
    X["a"] = X["a"] ** p
    return X


@pytest.mark.parametrize(
    "before", [[], [FunctionTransformer()]], ids=["first", "after a shared step"]
)
def test_a_step_that_writes_to_its_input_gets_fresh_rows(before):
    X = pd.DataFrame({"a": np.random.default_rng(0).uniform(0.1, 3, 90)})
    original, steps = X.copy(), [*before, FunctionTransformer(raise_in_place), LinearRegression()]
    pipeline = Pipeline([(f"s{i}", step) for i, step in enumerate(steps)])
    grid = {f"s{len(before)}__kw_args": [{"p": p} for p in (2, 3, 0.5)]}
    assert both(pipeline, grid, X, X["a"] ** 3).best_index_ == 1
    pd.testing.assert_frame_equal(X, original)


class Vandal(RegressorMixin, BaseEstimator):
    """Uses its input, and then spoils it."""

    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, X, y, sample_weight=None):
        self.model_ = Ridge(self.alpha).fit(X, y, sample_weight)
        for each in (X, y, [0] if sample_weight is None else sample_weight):
            each[:] = np.zeros_like(each)
        return self

    def predict(self, X):
        predicted = self.model_.predict(X)
        X[:] = 0
        return predicted


@pytest.mark.parametrize("held_out", [False, True])
def test_a_last_step_that_writes_harms_neither_its_rivals_nor_the_caller(regression, held_out):
    X, y = regression
    data = {"X": X, "y": y, "vandal__sample_weight": np.ones(300)}
    data.update({"X_val": X[:90].copy(), "y_val": y[:90].copy()} if held_out else {})
    before, pipeline = copy.deepcopy(data), make_pipeline(StandardScaler(), Vandal())
    selector = FCFTModelSelector(pipeline, {"vandal__alpha": [1, 1, 1]}).fit(**data)
    assert np.ptp(selector.cv_results_["mean_test_score"]) == 0
    assert selector.best_score_ > 0.8
    np.testing.assert_equal(data, before)


class TownMeans(TransformerMixin, BaseEstimator):
    def fit(self, X, y):
        self.means_ = pd.Series(y).groupby(X["town"]).mean()
        return self

    def transform(self, X):
        return X["town"].map(self.means_).fillna(0).to_frame()


def test_y_keeps_its_index():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"town": rng.integers(8, size=200)}, index=rng.permutation(200))
    y = X["town"] * 2.0 + rng.normal(0, 0.3, 200)
    assert (
        both(make_pipeline(TownMeans(), Ridge()), {"ridge__alpha": [1, 2]}, X, y).best_score_ > 0.98
    )
    batched = FCFTModelSelector(
        make_pipeline(TownMeans(), SGDRegressor()), {}, solver="batched"
    ).fit(X, y)
    assert (solvers(batched), batched.best_score_ > 0.98) == (["batched"], True)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
def test_a_column_of_classes_is_stratified():
    X, y = load_iris(return_X_y=True)
    tree, y = DecisionTreeClassifier(random_state=0), pd.DataFrame({"species": y})
    assert both(tree, {"max_depth": [2, 3]}, X, y).best_score_ > 0.95
    assert FCFTModelSelector([logistic()], cv=3, solver="batched").fit(X, y).best_score_ > 0.9


def test_negative_weights_are_the_candidates_to_judge(regression):
    X, y = regression
    params = {"sgdregressor__sample_weight": np.where(np.arange(300) % 50, 1.0, -0.1)}
    pipeline = make_pipeline(StandardScaler(), SGDRegressor(random_state=0))
    selector = both(pipeline, {"sgdregressor__alpha": [1e-4, 1]}, X, y, params)
    assert solvers(selector) == ["fit", "fit"]


class OfLogarithm(MLPRegressor):
    def fit(self, X, y):
        return super().fit(X, np.log(y))

    def predict(self, X):
        return np.exp(super().predict(X))


@pytest.mark.parametrize("solver", ["auto", "partial_fit"])
def test_a_subclass_keeps_its_own_fit(regression, solver):
    X, y = regression[0], np.exp(regression[1] / 2)
    network = OfLogarithm(hidden_layer_sizes=(8,), max_iter=30, random_state=0)
    selector = FCFTModelSelector([network], solver=solver).fit(X, y, X_val=X, y_val=y)
    assert selector.best_score_ == clone(network).fit(X, y).score(X, y)


def test_an_unknown_estimator_is_fitted_unless_the_user_vouches_for_its_epochs():
    for solver, expected in [("auto", "fit"), ("partial_fit", "partial_fit")]:
        selector = FCFTModelSelector([Scripted(rising(0.9))], solver=solver).fit(
            *scripted_data(200)
        )
        assert solvers(selector) == [expected]


@boosters_take_rows
def test_x_val_with_cv_reaches_the_candidates_transformed(regression):
    X, y = regression[0] * 100 + 500, regression[1]
    with config_context(enable_metadata_routing=True):
        booster = HistGradientBoostingRegressor(early_stopping=True, max_iter=40, random_state=0)
        steps = [
            ("scale", StandardScaler()),
            ("boost", booster.set_fit_request(X_val=True, y_val=True)),
        ]
        pipeline, params = (
            Pipeline(steps, transform_input=["X_val"]),
            {"X_val": X[220:], "y_val": y[220:]},
        )
        selector = both(pipeline, {"boost__max_depth": [1, 2]}, X[:220], y[:220], params)
    assert selector.best_estimator_[-1].n_iter_ == 40


@boosters_take_rows
def test_x_val_alone_warns_if_a_candidate_wanted_it(regression):
    X, y = regression
    with pytest.warns(UserWarning, match="not passed on.*set cv"):
        FCFTModelSelector([HistGradientBoostingRegressor(max_iter=3)]).fit(X, y, X_val=X, y_val=y)
    with warnings.catch_warnings(action="error"):
        FCFTModelSelector([Ridge()]).fit(X, y, X_val=X, y_val=y)


class Shifted(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        self.fitted_ = True
        return self

    def transform(self, X, shift=None):
        return X if shift is None else X + np.asarray(shift)[:, None]

    def fit_transform(self, X, y=None, shift=None):
        return self.fit(X).transform(X, shift)


@pytest.mark.skipif(OLDEST, reason="its GridSearchCV routes nothing into a Pipeline's score")
def test_metadata_that_is_routed_to_transform(regression):
    X, y = regression
    with config_context(enable_metadata_routing=True):
        ridge = Ridge()
        pipeline = make_pipeline(Shifted().set_transform_request(shift=True), ridge)
        both(pipeline, {"ridge__alpha": [1, 100]}, X, y, {"shift": y * 3})


def test_each_candidate_gets_the_weights_that_it_asked_for(binary):
    X, y = binary
    weights = {"up": 1.0 + 30 * y, "down": 31.0 - 30 * y}
    with config_context(enable_metadata_routing=True):
        candidates = [
            logistic(random_state=0)
            .set_fit_request(sample_weight=name)
            .set_score_request(sample_weight=name)
            for name in weights
        ]
        together = FCFTModelSelector(candidates, cv=ONE_SPLIT, refit=lambda _: 0)
        with warnings.catch_warnings(action="ignore"):
            scores = together.fit(X, y, **weights).cv_results_["mean_test_score"]
    alone = [
        FCFTModelSelector([logistic(random_state=0)], cv=ONE_SPLIT)
        .fit(X, y, sample_weight=own)
        .best_score_
        for own in weights.values()
    ]
    np.testing.assert_allclose(scores, alone)
    assert solvers(together) == ["sgd"] * 2


@pytest.mark.parametrize(
    "grid",
    [
        {"shuffle": [True, False]},
        {"n_iter_no_change": [1, 20]},
        {"random_state": [0, 1]},
        {"learning_rate": ["optimal", "constant"], "eta0": [logistic().eta0 or 0.01]},
    ],
    ids=str,
)
def test_a_grid_over_the_optimiser_is_answered_by_the_optimiser(grid, binary):
    selector = both(logistic(random_state=0), grid, *binary, scoring="roc_auc")
    assert np.ptp(selector.cv_results_["mean_test_score"]) > 0


def test_a_network_seeded_by_a_generator(binary):
    network = MLPClassifier((5,), max_iter=12, random_state=np.random.RandomState(3))
    selector = both(network, {"alpha": [1e-4, 1]}, *binary, scoring="neg_log_loss")
    assert solvers(selector) == ["partial_fit"] * 2


class Averaging(RegressorMixin, BaseEstimator):
    def __init__(self, estimator):
        self.estimator = estimator

    def fit(self, X, y):
        self.members_ = [clone(self.estimator).fit(X, y) for _ in range(3)]
        return self

    def predict(self, X):
        return np.mean([each.predict(X) for each in self.members_], axis=0)


def test_unseeded_members_stay_different_and_repeatable():
    X, y = load_digits(return_X_y=True)
    voting = VotingClassifier([(f"t{i}", ExtraTreeClassifier()) for i in range(15)])
    selector = FCFTModelSelector([voting], cv=3, random_state=0).fit(X, y)
    assert selector.best_score_ > 0.88
    assert len({tree.random_state for tree in selector.best_estimator_.estimators_}) == 15

    wrapped = FCFTModelSelector([Averaging(ExtraTreeClassifier())], random_state=0)
    first, again = (clone(wrapped).fit(X, y).best_estimator_.members_ for _ in range(2))
    counts = [[tree.tree_.node_count for tree in members] for members in (first, again)]
    assert counts[0] == counts[1]
    assert len(set(counts[0])) == 3


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_what_does_not_shuffle_is_not_seeded(regression):
    if "shuffle" not in TargetEncoder().get_params():
        pytest.skip(f"scikit-learn {sklearn.__version__} has no such parameter")
    X, y = np.round(regression[0]), regression[1]
    both(make_pipeline(TargetEncoder(shuffle=False), Ridge()), {"ridge__alpha": [1, 9]}, X, y)


def correlation(y, predicted):
    with np.errstate(all="ignore"):
        return np.corrcoef(y, predicted - predicted[0])[0, 1]


def test_an_undefined_score_fails_only_its_candidate(regression):
    selector = FCFTModelSelector(
        SGDRegressor(penalty="l1"), {"alpha": [1e-3, 0.1, 1e4]}, scoring=make_scorer(correlation)
    )
    with pytest.warns(FitFailedWarning, match="1 of 3"):
        scores = selector.fit(*regression).cv_results_["mean_test_score"]
    assert (scores[:2] > 0.9).all()
    assert np.isnan(scores[2])


def test_a_score_that_is_undefined_early_on_fails_nothing():
    X = np.random.default_rng(0).normal(size=(400, 1))
    network = MLPRegressor(hidden_layer_sizes=(20,), learning_rate_init=0.01, random_state=1)
    settings = {"scoring": "neg_mean_poisson_deviance", "cv": ONE_SPLIT, "exact": False}
    selector = both(network, {"alpha": [1e-4]}, X, 5 + X[:, 0], **settings)
    assert solvers(selector) == ["partial_fit"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
def test_a_ratio_has_no_ceiling(binary):
    network, grid = MLPClassifier((30,), random_state=0), {"learning_rate_init": [3e-2, 1e-3, 1e-2]}
    settings = {"scoring": "positive_likelihood_ratio", "cv": ONE_SPLIT}
    ours = FCFTModelSelector(network, grid, **settings).fit(*binary)
    assert ours.best_score_ == GridSearchCV(network, grid, **settings).fit(*binary).best_score_ > 1
    assert (ours.pruning_history_["score_upper"] >= ours.pruning_history_["score"]).all()


@pytest.mark.parametrize(
    "regressor", [Ridge(), SGDRegressor(), MLPRegressor(max_iter=12)], ids=repr
)
def test_a_metric_of_the_wrong_kind_is_the_scorers_to_refuse(regressor, binary):
    with pytest.raises(ValueError, match="mix of binary and continuous"):
        FCFTModelSelector([regressor], scoring="accuracy").fit(*binary)


@pytest.mark.parametrize("estimator", [logistic(alpha=1e-9), MLPClassifier(max_iter=30)], ids=repr)
def test_single_precision_is_clipped_as_the_scorer_clips_it(estimator, binary):
    X, y = binary[0].astype(np.float32), binary[1]
    selector = FCFTModelSelector([estimator], scoring="neg_log_loss")
    selector.fit(X, y, X_val=X * 50, y_val=1 - y)
    assert selector.best_score_ == pytest.approx(selector.score(X * 50, 1 - y), rel=1e-4)


@pytest.mark.parametrize("cv", [None, 3, KFold(3)], ids=repr)
@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_groups_reach_a_scorer_that_asks_for_them(cv, regression):
    def n_groups(y, predicted, groups):
        return len(set(groups))

    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(n_groups).set_score_request(groups=True)
        selector = FCFTModelSelector([Ridge()], scoring=scorer, cv=cv)
        selector.fit(*regression, groups=np.arange(300) // 20)
    assert selector.best_score_ == (3 if cv is None else 5)


def test_probabilities_that_appear_only_after_fitting(binary):
    stack = StackingClassifier([("tree", DecisionTreeClassifier(random_state=0))], cv=2)
    both(stack, {"tree__max_depth": [1, 3]}, *binary, scoring="neg_log_loss")
    assert FCFTModelSelector([stack], scoring="neg_log_loss").fit(*binary).best_score_ < 0


def test_a_point_of_a_grid_without_probabilities_just_fails(binary):
    selector = FCFTModelSelector(
        logistic(), {"loss": ["hinge", "log_loss"]}, scoring="neg_log_loss"
    )
    with pytest.warns(FitFailedWarning, match="SGDClassifier.*predict_proba"):
        assert selector.fit(*binary).best_index_ == 1


def test_scorers_and_refit_in_every_combination(binary):
    def two(estimator, X, y):
        return {"a": estimator.score(X, y), "b": -estimator.C}

    model, grid = LogisticRegression(), {"C": [1e-4, 1]}
    assert both(model, grid, *binary, scoring=two, refit=False).best_index_ == 1
    assert both(model, grid, *binary, scoring=two, refit="b").multimetric_
    for scoring in ("f1", get_scorer("f1")):
        assert not both(model, grid, *binary, scoring=scoring, refit="f1").multimetric_
    with pytest.raises(ValueError, match=r"refit must name one of \['a', 'b'\]"):
        FCFTModelSelector(model, grid, scoring=two).fit(*binary)


def test_the_estimator_answers_to_its_name_however_it_was_given():
    for selector in (FCFTModelSelector(Ridge(), {}), FCFTModelSelector(estimator=Ridge())):
        assert clone(selector.set_params(estimator__alpha=3)).get_params()["estimator__alpha"] == 3
        assert selector.set_params(estimator=Ridge(5)).get_params()["estimator__alpha"] == 5


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("model", [LogisticRegression(), logistic()], ids=repr)
def test_callbacks_see_the_search_and_change_nothing(binary, model, n_jobs):
    callback = pytest.importorskip("sklearn.callback")
    name = next(iter(inspect.signature(callback.ScoringMonitor).parameters))  # 1.10 renamed it.
    monitor, grid = callback.ScoringMonitor(**{name: "accuracy"}), {"fit_intercept": [True, False]}
    selector = FCFTModelSelector(model, grid, cv=2, n_jobs=n_jobs, random_state=0)
    expected = clone(selector).fit(*binary).cv_results_["mean_test_score"]
    selector.set_callbacks(monitor).fit(*binary)
    np.testing.assert_array_equal(selector.cv_results_["mean_test_score"], expected)


def test_callbacks_are_told_of_each_fit(binary):
    callback, seen = pytest.importorskip("sklearn.callback"), []
    base = callback.FitCallback if hasattr(callback, "AutoPropagatedCallbackMixin") else object

    class Listener(base):
        def setup(self, estimator, context):
            seen.append("setup")

        def teardown(self, estimator, context):
            seen.append("teardown")

        def on_fit_task_begin(self, estimator, context, *, X=None):
            seen.append((context.task_name, len(X)))

        def on_fit_task_end(self, estimator, context):
            pass

    FCFTModelSelector([DecisionTreeClassifier()], cv=2).set_callbacks(Listener()).fit(*binary)
    fits = [("candidate-split-evaluation", 200)] * 2
    tasks = [("fit", 400), ("search", 400), *fits, ("refit-with-best-params", 400)]
    assert seen == ["setup", *tasks, "teardown"]
