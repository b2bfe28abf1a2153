"""FCFTGridSearchCV and FCFTRandomizedSearchCV beside the classes that they stand in for."""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import loguniform, randint
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, RandomizedSearchCV
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils import shuffle

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, FCFTRandomizedSearchCV
from tests.support.fakes import OLDEST

TREE, DEPTHS = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 3, 6]}
OURS = {
    "pass_validation",
    "n_best",
    "return_predictions",
    "epsilon",
    "alpha",
    "max_time",
    "storage",
    "random_state",
}
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(FCFTGridSearchCV, GridSearchCV), (FCFTRandomizedSearchCV, RandomizedSearchCV)],
)
def test_the_signature_is_scikit_learns_and_a_few_more(ours, theirs):
    def described(kind):
        return [
            (p.name, p.kind, repr(p.default)) for p in inspect.signature(kind).parameters.values()
        ]

    assert described(ours)[: len(described(theirs))] == described(theirs)
    assert {each[0] for each in described(ours)} == {each[0] for each in described(theirs)} | OURS


def behaviour(kind, X, y, params, settings):
    """Give all that a program can see: the error, or the warnings, the attributes and the table."""
    search = kind(**{"estimator": TREE, "param_grid": DEPTHS, **settings})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            search.fit(X, y, **params)
        except Exception as error:
            return {"error": next(k for k in type(error).__mro__ if "sk_fcft" not in k.__module__)}
    names = "best_index_ best_params_ best_score_ n_splits_ multimetric_ n_features_in_".split()  # noqa: SIM905
    methods = "best_estimator_ refit_time_ classes_ predict predict_proba feature_names_in_".split()  # noqa: SIM905
    table = {k: list(v) for k, v in search.cv_results_.items() if not k.endswith(("time", "run"))}
    return {
        "warnings": {each.category for each in caught},
        **{name: getattr(search, name, "missing") for name in names},
        **{name: hasattr(search, name) for name in methods},
        "model": repr(getattr(search, "best_estimator_", None)),
        "scorer": type(search.scorer_),
        **table,
    }


def refusing(estimator, X, y):
    return 1 / (estimator.max_depth - 3) / 2


CASES = {
    "defaults": {},
    "no refit": {"refit": False},
    "no winner": {"scoring": ["accuracy", "f1"], "refit": False},
    "several metrics": {"scoring": ["accuracy", "f1"], "refit": "f1"},
    "no metric named": {"scoring": ["accuracy", "f1"]},
    "a callable refit": {"refit": lambda results: 0},
    "a pick that is no index": {"refit": lambda results: 0.5},
    "a pick out of range": {"refit": lambda results: 3},
    "ties": {"param_grid": {"max_depth": [90, 80, 70]}},
    "tied sizes": {
        "estimator": RandomForestClassifier(random_state=0),
        "param_grid": {"n_estimators": [9, 3]},
        "scoring": make_scorer(lambda y, predicted: 0.5),
    },
    "an unseeded winner": {"estimator": DecisionTreeClassifier(), "param_grid": {"max_depth": [1]}},
    "SGD": {"estimator": SGDClassifier(random_state=0), "param_grid": {"alpha": [1e-5, 0.1]}},
    "a fit that fails": {"param_grid": {"max_depth": [-1, 3]}},
    "a failure that wins": {"param_grid": {"max_depth": [-1, 3]}, "error_score": 2, "refit": False},
    "all fits fail": {"param_grid": {"max_depth": [-1, None, "a"][::2]}},
    "a fit that raises": {"param_grid": {"max_depth": [-1, 3]}, "error_score": "raise"},
    "a scorer that raises": {"scoring": refusing},
    "a scorer that raises, and wins": {"scoring": refusing, "error_score": 5},
    "no score at all": {"scoring": lambda estimator, X, y: np.nan},
    "a score that is text": {"scoring": lambda estimator, X, y: "good"},
    "no probabilities": {"estimator": SVC(), "param_grid": {"C": [1]}, "scoring": "neg_log_loss"},
    "no score method": {"estimator": make_pipeline(PCA(), "passthrough"), "param_grid": {}},
    "an unknown parameter": {"param_grid": {"depth": [1]}},
    "an empty grid": {"param_grid": []},
    "a bare value": {"param_grid": {"max_depth": 3}},
    "a bad argument": {"cv": "five"},
    "an unknown scoring": {"scoring": "acuracy"},
    "no splits": {"cv": []},
    "groups that an integer cv ignores": {"cv": 3, "groups": np.arange(400) // 50},
    "groups": {"cv": GroupKFold(3), "groups": np.arange(400) // 50},
    "groups that are missing": {"cv": GroupKFold(3)},
    "weights for a Pipeline": {
        "estimator": make_pipeline(TREE),
        "param_grid": {},
        "sample_weight": np.ones(400),
    },
    "a class that a split lacks": {
        "y": np.append(2, np.arange(399) % 2),
        "cv": KFold(2),
        "scoring": "neg_log_loss",
    },
    "too few targets": {"y": np.zeros(3)},
    "a frame": {"X": pd.DataFrame(np.arange(800).reshape(400, 2) % 7, columns=["a", "b"])},
}


@pytest.mark.parametrize("case", CASES)
def test_without_pruning_a_program_sees_no_difference(case, binary):
    settings = dict(CASES[case])
    X, y = settings.pop("X", binary[0]), settings.pop("y", binary[1])
    params = {name: settings.pop(name) for name in ("groups", "sample_weight") if name in settings}
    theirs = behaviour(GridSearchCV, X, y, params, settings)
    ours = behaviour(FCFTGridSearchCV, X, y, params, {**settings, "alpha": 1e-3})
    assert ours.keys() == theirs.keys()
    for name, expected in theirs.items():
        is_number = name.startswith(("split", "mean", "std")) or (
            name == "best_score_" and expected != "missing"
        )
        assert ours[name] == (pytest.approx(expected, nan_ok=True) if is_number else expected), name


@pytest.mark.parametrize(
    "seed", [3, np.random.RandomState(3), None], ids=["int", "generator", "none"]
)
def test_the_points_and_the_splits_are_drawn_as_scikit_learn_draws_them(seed, binary):
    def table(kind, **settings):
        np.random.seed(1)  # noqa: NPY002
        space = {"ccp_alpha": loguniform(1e-4, 0.1), "max_depth": randint(1, 9)}
        search = kind(
            TREE, space, n_iter=4, cv=KFold(2, shuffle=True), random_state=seed, **settings
        )
        results = clone(search).fit(*binary).cv_results_
        return results["params"], results["split0_test_score"].tolist()

    assert table(FCFTRandomizedSearchCV) == table(RandomizedSearchCV)


def test_a_resumed_random_search_draws_the_same_points(binary, tmp_path):
    search = FCFTRandomizedSearchCV(
        TREE, {"ccp_alpha": loguniform(1e-4, 1)}, storage=tmp_path / "a.db"
    )
    assert search.fit(*binary).cv_results_["params"] == search.fit(*binary).cv_results_["params"]


@pytest.mark.skipif(OLDEST, reason="Its GridSearchCV does not route to several scorers alike.")
def test_routing_gives_each_scorer_what_it_asked_for(binary):
    with config_context(enable_metadata_routing=True):
        tree = clone(TREE).set_fit_request(sample_weight="training")
        scoring = {
            "weighted": get_scorer("accuracy").set_score_request(sample_weight="validation"),
            "plain": get_scorer("accuracy").set_score_request(sample_weight=False),
        }
        params = dict(
            zip(["training", "validation"], np.random.default_rng(0).random((2, 400)), strict=True)
        )
        settings = {"estimator": tree, "scoring": scoring, "refit": False}
        ours, theirs = (
            behaviour(k, *binary, params, settings) for k in (FCFTGridSearchCV, GridSearchCV)
        )
    assert ours["mean_test_weighted"] == theirs["mean_test_weighted"] != theirs["mean_test_plain"]
    assert ours["mean_test_plain"] == theirs["mean_test_plain"]


@pytest.mark.parametrize("verbose", [2, 3])
@pytest.mark.parametrize(
    "settings",
    [{}, {"scoring": ["f1", "recall"], "refit": "f1"}, {"return_train_score": True}],
    ids=str,
)
def test_the_lines_that_verbose_prints(binary, capsys, verbose, settings):
    def lines(kind, **own):
        kind(TREE, DEPTHS, cv=2, verbose=verbose, **settings, **own).fit(*binary)
        return sorted(re.sub(r"time=.*|, less.*", "", capsys.readouterr().out).splitlines())

    assert lines(FCFTGridSearchCV, epsilon=0) == lines(GridSearchCV)


def test_a_notebook_shows_the_diagram(binary):
    assert (
        "best_estimator_: DecisionTreeClassifier"
        in FCFTGridSearchCV(TREE, DEPTHS).fit(*binary)._repr_html_()
    )


@pytest.mark.slow
def test_a_network_that_was_left_part_of_the_way_has_no_measured_score():
    X, y = shuffle(load_digits().data / 16, load_digits().target, random_state=0)
    network, grid = MLPClassifier(8, max_iter=150, random_state=0), {"hidden_layer_sizes": [2, 32]}
    search = FCFTGridSearchCV(network.set_params(learning_rate_init=0.02, tol=0), grid, cv=2).fit(
        X, y
    )
    row = pd.DataFrame(search.cv_results_).iloc[0]
    assert "stopped part of the way" in " ".join(search.summary().split())
    assert row[["split0_test_score", "std_test_score"]].isna().all()
    assert (row["n_splits_run"], row["rank_test_score"]) == (0, 2)


def test_networks_in_single_precision_are_their_own_fit(binary):
    search = FCFTGridSearchCV(MLPClassifier(3, max_iter=3), {}, cv=2)
    assert set(search.fit(binary[0].astype(np.float32), binary[1]).pruning_history_["solver"]) == {
        "fit"
    }


def test_auto_races_a_score_in_dollars():
    X = np.random.default_rng(0).normal(size=(2000, 3))
    y, grid = 1e5 * (X[:, 0] + 0.3 * X[:, 2]), {"max_depth": [1, 7, 8]}
    search = FCFTGridSearchCV(DecisionTreeRegressor(), grid, scoring="neg_mean_absolute_error").fit(
        X, y
    )
    assert search.epsilon_ == pytest.approx(-0.03 * search.best_score_, rel=0.05)
    assert search.cv_results_["n_splits_run"].sum() < 10


def test_auto_takes_the_scale_of_a_log_likelihood_from_the_first_split():
    X = PCA(5, random_state=0).fit_transform(load_digits().data[:500])
    search = FCFTGridSearchCV(KernelDensity(), {"bandwidth": [0.01, 2, 3, 5, 8]}).fit(X)
    first = np.sort(search.cv_results_["split0_test_score"])
    assert search.epsilon_ == pytest.approx(0.01 * (first[-1] - first[2]))
    assert search.epsilon_ > 0.1
    opaque = FCFTGridSearchCV(
        KNeighborsClassifier(), {"n_neighbors": [1, 50]}, scoring=lambda m, X, y: m.score(X, y)
    )
    assert opaque.fit(X, X[:, 0] > 0).epsilon_ == 0.01


@pytest.mark.parametrize("estimator", [Ridge(), LogisticRegression()], ids=repr)
def test_the_selector_names_the_class_for_distributions(estimator, binary):
    with pytest.raises(TypeError, match=r"'tol' has a distribution.*FCFTRandomizedSearchCV"):
        FCFTModelSelector(estimator, [{"tol": loguniform(1e-5, 1)}]).fit(*binary)


@pytest.mark.parametrize("kind", [FCFTGridSearchCV, FCFTModelSelector])
def test_skops_stores_a_search_whole(kind, binary):
    skops = pytest.importorskip("skops.io")
    search = kind(make_pipeline(TREE), {"decisiontreeclassifier__max_depth": [1, 6, None]}, cv=3)
    stored = skops.dumps(search.fit(*binary))
    restored = skops.loads(stored, trusted=skops.get_untrusted_types(data=stored))
    pd.testing.assert_frame_equal(restored.pruning_history_, search.pruning_history_)
    assert restored.summary() == search.summary()
    assert restored.score(*binary) == search.score(*binary)
