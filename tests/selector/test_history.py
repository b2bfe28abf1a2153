"""`pruning_history_` says what happened, and means the same in all three classes."""

import numpy as np
import pytest
from sklearn.datasets import make_classification, make_regression
from sklearn.linear_model import Ridge, SGDClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from tests.support.fakes import Staged, rising, scripted_data

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("cv", [None, 5])
@pytest.mark.parametrize("seed", range(4))
def test_every_row_and_every_stage_is_true(seed, cv):
    X, y = make_classification(500, 8, flip_y=0.1, random_state=seed)
    models = [
        ("sgd", SGDClassifier(), {"alpha": [1e-4, 1e-2, 1, 30]}),
        ("tree", DecisionTreeClassifier(), {"max_depth": [1, 3, None]}),
        ("net", MLPClassifier(4, max_iter=30), {"learning_rate_init": [1e-3, 0.03]}),
    ]
    selector = FCFTModelSelector(models, cv=cv, random_state=seed).fit(X, y)
    history = selector.pruning_history_
    work = history.groupby("stage")["n_train_samples"].sum()
    assert work.index.tolist() == list(range(1, len(work) + 1))
    assert (work > 0).all()
    last = history.drop_duplicates("candidate", keep="last").sort_values("candidate")
    is_whole = selector.cv_results_["n_splits_run"] == selector.n_splits_
    assert last["status"].isin(["finished", "selected"]).tolist() == is_whole.tolist()
    assert last["stage"].tolist() == selector.cv_results_["last_stage"].tolist()
    for _, rows in history.groupby("candidate"):
        came_back = rows["reason"].str.startswith("brought back")
        assert (rows["status"].shift()[came_back] == "pruned").all()
    assert selector.best_name_ == selector.cv_results_["name"][selector.best_index_].split("(")[0]


def test_a_stopped_fit_has_no_score_of_its_split():
    selector = FCFTModelSelector([Staged(rising(0.97)), Staged(rising(0.85))], random_state=0)
    results = selector.fit(*scripted_data()).cv_results_
    assert results["n_splits_run"].tolist() == [1, 0]
    assert np.isnan(results["split0_test_score"][1])
    assert results["mean_test_score"][1] == pytest.approx(0.85, abs=0.02)


def test_the_default_epsilon_has_the_units_of_the_score_and_advice_heeds_the_noise():
    X, y = make_regression(200, 5, noise=700, random_state=0)
    settings = {"scoring": "neg_mean_absolute_error", "cv": 5}
    grid = {"alpha": [1.0, 2.0, 4.0]}
    ours, theirs = (
        kind(Ridge(), grid, **settings).fit(X, y) for kind in (FCFTModelSelector, FCFTGridSearchCV)
    )
    assert ours.epsilon_ == theirs.epsilon_ > 1
    ours.set_params(epsilon=1e-4).fit(X, y)
    assert np.diff(ours.cv_results_["mean_test_score"]).min() > 1e-4
    assert "Try larger" not in " ".join(ours.summary().split())


def test_the_best_name_is_the_users_or_else_the_class(binary):
    tree = DecisionTreeClassifier(max_depth=2)
    assert FCFTModelSelector([("a=b (c)", tree)]).fit(*binary).best_name_ == "a=b (c)"
    assert FCFTModelSelector([tree, tree]).fit(*binary).best_name_ == "DecisionTreeClassifier"
    search = FCFTGridSearchCV(Pipeline([("last", SGDClassifier())]), {"last": [tree]}).fit(*binary)
    assert search.best_name_ == "DecisionTreeClassifier"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
@pytest.mark.parametrize("kind", [FCFTModelSelector, FCFTGridSearchCV])
def test_a_search_that_had_no_time_for_a_score_says_so(kind, binary):
    search = kind(KNeighborsClassifier(), {"leaf_size": [-1, 30]}, cv=3, max_time=1e-9)
    with pytest.raises(TimeoutError, match="max_time ran out before any candidate had a score"):
        search.fit(*binary)
