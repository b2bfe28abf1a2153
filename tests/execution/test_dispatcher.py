"""Idle workers run what is likely to be needed, and the search decides as if they had not."""

import threading
import time
import warnings

import joblib
import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._execution.executors.base import Executor
from sk_fcft._execution.executors.pool import Pool
from sk_fcft._execution.goals import JobCall
from tests.support.fakes import (
    Scripted,
    assert_same_search,
    in_epochs,
    logistic,
    rising,
    scripted_data,
    too_hard_for_a_stump,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture
def early(monkeypatch):
    """Record the goal of each speculative job."""
    submit, goals = Pool.submit, []

    def recording(self, call):
        if isinstance(call, JobCall) and call.job.is_speculative:
            goals.append(call.job.goal)
        submit(self, call)

    monkeypatch.setattr(Pool, "submit", recording)
    return goals


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cv": 3},
        {"return_train_score": True},
        {"scoring": ["neg_log_loss", "accuracy"], "refit": "neg_log_loss"},
        {"scoring": lambda model, X, y: model.score(X, y)},
    ],
    ids=["one split", "folds", "train scores", "two metrics", "a function"],
)
def test_stacked_networks_that_train_ahead_end_alike(settings, early):
    X, y = make_classification(1200, 8, n_informative=6, n_classes=3, random_state=0)
    grid = {"hidden_layer_sizes": [(2,), (24,)], "learning_rate_init": [1e-3, 1e-2, 3e-2]}
    arguments = {"estimator": MLPClassifier(max_iter=60), "param_grid": grid, "random_state": 0}
    one, two = (FCFTModelSelector(**arguments, **settings, n_jobs=n).fit(X, y) for n in (1, 2))
    assert_same_search(one, two, X)
    # A function sees only finished models, so its networks take one step to their end.
    assert ("pruned" in set(one.pruning_history_["status"])) != callable(settings.get("scoring"))
    assert ("step" in early) != callable(settings.get("scoring"))


def test_skorch_networks_with_dropout_end_alike():
    torch, skorch = pytest.importorskip("torch"), pytest.importorskip("skorch")
    X, y = make_classification(600, 6, random_state=0)
    X = X.astype(np.float32)
    layers = torch.nn.Linear(6, 16), torch.nn.ReLU(), torch.nn.Dropout(0.3), torch.nn.Linear(16, 2)
    net = skorch.NeuralNetClassifier(
        torch.nn.Sequential(*layers, torch.nn.Softmax(dim=1)), max_epochs=16, verbose=0
    )
    settings = {"scoring": "neg_log_loss", "random_state": 0}
    one, two = (
        FCFTModelSelector(net, {"lr": [0.01, 0.1, 0.3]}, n_jobs=n, **settings).fit(X, y)
        for n in (1, 2)
    )
    assert_same_search(one, two, X)


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [3, 16])
@pytest.mark.parametrize("refit", [True, False])
def test_every_family_ends_alike_on_many_workers(multiclass, early, n_jobs, refit):
    candidates = [
        *(MLPClassifier((size,), max_iter=25, learning_rate_init=0.02) for size in (1, 16)),
        *(DecisionTreeClassifier(max_depth=depth) for depth in (1, 5, 6, 7)),
        *(RandomForestClassifier(size, max_depth=4) for size in (2, 4, 8)),
        *(
            RandomForestClassifier(size, max_depth=depth)
            for size, depth in [(9, 5), (40, 5), (32, 2)]
        ),
        *(KNeighborsClassifier(k) for k in (1, 9)),
        *(logistic(alpha=alpha) for alpha in (1e-3, 100)),
    ]
    settings = {"cv": 4, "random_state": 0, "refit": refit}
    with joblib.parallel_config(backend="threading"):
        one, many = (
            FCFTModelSelector(candidates, n_jobs=n, **settings).fit(*multiclass)
            for n in (1, n_jobs)
        )
    assert_same_search(one, many, multiclass[0])
    # Sixteen workers are idle from the start. What three run early depends on which job ends first.
    assert "finish" in early or n_jobs == 3


def test_the_refit_runs_beside_the_race(monkeypatch):
    def fit(self, X, y):
        """The winner's fits on the later splits end only once its refit has begun."""
        if self.n_neighbors == 5 and len(y) == 900:
            assert not refitted.is_set()
            refitted.set()
        elif self.n_neighbors == 5 and X[0, -1] == 0:
            assert refitted.wait(timeout=30)
        return own_fit(self, X, y)

    refitted = threading.Event()
    own_fit = KNeighborsClassifier.fit
    monkeypatch.setattr(KNeighborsClassifier, "fit", fit)
    neighbours = KNeighborsClassifier(metric_params={"w": None})
    selector = FCFTModelSelector(
        neighbours, {"n_neighbors": [590, 5]}, cv=3, n_jobs=4, error_score="raise"
    )
    with joblib.parallel_config(backend="threading"):
        assert selector.fit(*too_hard_for_a_stump()).best_index_ == 1
    assert refitted.is_set()


def test_a_refit_of_the_users_code_is_the_last_fit_and_the_only_one_on_all_the_rows(early):
    class Saving(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            events.append(("begin", self.max_depth, len(y)))
            time.sleep(0.3 if self.max_depth == 1 and X[0, -1] == 0 else 0.01)
            events.append(("end", self.max_depth, len(y)))
            return super().fit(X, y)

    events = []
    selector = FCFTModelSelector(Saving(), {"max_depth": [1, None]}, cv=3, n_jobs=8)
    with joblib.parallel_config(backend="threading"):
        selector.fit(*too_hard_for_a_stump())
    assert "finish" in early
    assert events[-2:] == [("begin", None, 900), ("end", None, 900)]
    assert all(n_rows == 600 for _, _, n_rows in events[:-2])


def test_a_job_that_was_never_needed_is_waited_for():
    class SlowWhenEarly(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            if self.max_depth == 1 and X[0, -1] == 0:
                running.set()
                time.sleep(0.5)
                running.clear()
            return super().fit(X, y)

    running, (X, y) = threading.Event(), too_hard_for_a_stump()
    selector = FCFTModelSelector(SlowWhenEarly(), {"max_depth": [1, None]}, cv=3, n_jobs=6)
    with joblib.parallel_config(backend="threading"):
        assert selector.fit(X, y).cv_results_["n_splits_run"].tolist() == [1, 3]
    assert not running.is_set()


class Moody(DecisionTreeClassifier):
    """A stump warns and raises unless it trains without the first row, as on the first split."""

    def fit(self, X, y, check_input=True):
        if self.max_depth == 1 and X[0, -1] == 0:
            warnings.warn("never needed", stacklevel=1)
            if self.ccp_alpha:
                raise RuntimeError("never needed")
        return super().fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("raises", [False, True])
def test_a_job_that_was_never_needed_neither_warns_nor_raises(early, recwarn, raises):
    X, y = too_hard_for_a_stump()
    selector = FCFTModelSelector(
        [Moody(max_depth=1, ccp_alpha=raises * 1e-9)], cv=3, n_jobs=2, error_score="raise"
    )
    selector.estimators.append(Moody())

    def with_four(task, caller, backend, size, pre_dispatch):
        return Pool(task, caller, backend, 4, pre_dispatch)

    with pytest.MonkeyPatch.context() as patch:  # Two workers, with the jobs of four.
        patch.setattr("sk_fcft._execution.executors.Pool", with_four)
        patch.setattr(
            "sk_fcft._execution.executors.pool.Parallel", lambda n, **kw: joblib.Parallel(2, **kw)
        )
        assert selector.fit(X, y).cv_results_["n_splits_run"].tolist() == [1, 3]
    assert early
    assert not [each for each in recwarn if "never needed" in str(each.message)]


def test_after_ctrl_c_the_score_is_that_of_the_model_handed_back(early):
    def interrupted(epoch):
        if epoch == 60 and not raised:
            raised.append(epoch)
            raise KeyboardInterrupt
        if epoch == 60 and len(raised) == 1 and threading.current_thread() is not main:
            raise KeyboardInterrupt
        return rising(0.88, pace=20)(epoch)

    (X, y), raised, main = scripted_data(), [], threading.current_thread()
    curves = rising(0.9, pace=20), interrupted
    selector = in_epochs([Scripted(each, max_iter=400, pause=0.001) for each in curves], n_jobs=4)
    with joblib.parallel_config(backend="threading"), pytest.raises(KeyboardInterrupt):
        selector.fit(X, y, X_val=X, y_val=y)
    assert "step" in early
    assert selector.best_score_ == selector.best_estimator_.score(X, y)


def test_a_job_that_raised_in_the_calling_thread_is_not_waited_for(monkeypatch, binary):
    class Mute(DecisionTreeClassifier):
        """It gives no predictions as its fits end, and fails when it is fitted again for them."""

        def fit(self, X, y, check_input=True):
            sizes.append(len(y))
            if len(sizes) == 4:
                raise ArithmeticError("once is enough")
            return super().fit(X, y)

        def predict_log_proba(self, X):
            raise NotImplementedError

    sizes = []
    collect = Executor.collect

    def checked(self):
        assert not self._ended.empty()  # With one thread, it would wait for ever.
        return collect(self)

    monkeypatch.setattr(Executor, "collect", checked)
    selector = FCFTModelSelector([Mute()], cv=3, return_predictions="predict_log_proba")
    with pytest.raises(ArithmeticError, match="once is enough"):
        selector.fit(*binary)
    assert selector.best_estimator_.score(*binary) == 1
