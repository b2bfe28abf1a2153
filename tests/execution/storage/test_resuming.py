"""A search with `storage` gives what a fresh one gives, and runs only what is new."""

import signal
import subprocess
import sys
import textwrap
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from sk_fcft._execution.goals import JobCall
from sk_fcft._execution.storage.file import TrialFile
from tests.support.fakes import ALPHAS, Broken, assert_same_search, logistic

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "error:.*cannot be identified"
)
DEPTHS = {"max_depth": [1, 2, 4, 8]}
SEARCHES = {
    "trees": (DecisionTreeClassifier(), DEPTHS),
    "forests": (RandomForestClassifier(), {"n_estimators": [2, 5], "max_depth": [1, 6]}),
    "raced forests": (RandomForestClassifier(32), {"max_depth": [1, 6]}),
    "networks": (MLPClassifier((8,), max_iter=40), {"learning_rate_init": [1e-4, 0.01, 0.03]}),
    "batched": (logistic(), ALPHAS),
    "declined": (
        make_pipeline(StandardScaler(), LogisticRegression()),
        {"logisticregression__C": [1e-4, 1]},
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trials.db"


@pytest.fixture
def ran(monkeypatch):
    """Record the need of each trial that is computed, and not read."""
    run, needs = JobCall.__call__, []

    def recording(call, task):
        needs.extend(need for need in call.job.needs if not need.goal.gives_model)
        return run(call, task)

    monkeypatch.setattr(JobCall, "__call__", recording)
    return needs


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_that_stopped_anywhere_resumes_to_the_same_result(name, path, ran, monkeypatch):
    X, y = make_classification(600, 8, n_informative=5, flip_y=0.1, random_state=0)
    selector = FCFTModelSelector(*SEARCHES[name], cv=3, random_state=0, return_train_score=True)
    fresh = clone(selector).fit(X, y)
    n_all, write, n_writes = len(ran), TrialFile.write, Counter()
    for limit in (1, 3, 6, np.inf):

        def until_limit(self, records, limit=limit):
            n_writes[limit] += 1
            return write(self, records if n_writes[limit] <= limit else [])

        selector.set_params(storage=path.with_suffix(f".{limit}"))
        with monkeypatch.context() as patch:
            patch.setattr(TrialFile, "write", until_limit)
            clone(selector).fit(X, y)
        ran.clear()
        resumed = clone(selector).fit(X, y)
        assert_same_search(fresh, resumed, X, atol=1e-5 * (name == "batched"))
        assert len(ran) <= max(n_all - limit, 0)
    assert "read from the storage" in " ".join(resumed.summary().split())


def test_more_candidates_and_a_smaller_epsilon_cost_only_what_is_new(binary, path, ran):
    selector = FCFTModelSelector(DecisionTreeClassifier(random_state=0), cv=5, random_state=0)
    seen = set()
    for grid, epsilon in [([4], 0.1), ([8, 1, 4], 0.1), ([1, 2, 4, 8], 0.02), ([1, 2, 4, 8], 0)]:
        selector.set_params(param_grid={"max_depth": grid}, epsilon=epsilon)
        fresh = clone(selector).fit(*binary)
        needed = {(grid[need.candidate], need.split) for need in ran}
        ran.clear()
        assert_same_search(fresh, clone(selector).set_params(storage=path).fit(*binary), binary[0])
        assert sorted((grid[need.candidate], need.split) for need in ran) == sorted(needed - seen)
        assert needed - seen
        seen |= needed
        ran.clear()
    table = GridSearchCV(DecisionTreeClassifier(random_state=0), DEPTHS).fit(*binary).cv_results_
    for key in ("mean_test_score", "std_test_score", "rank_test_score"):
        np.testing.assert_allclose(fresh.cv_results_[key], table[key], rtol=1e-12)
    assert (len(fresh.survivors_), fresh.guarantee_.basis) == (4, "proved")


def test_a_forest_that_won_its_race_is_not_grown_again_for_the_whole_table(binary, path, ran):
    selector = FCFTModelSelector(*SEARCHES["raced forests"], cv=2, epsilon=0.1, storage=path)
    selector.fit(*binary)
    assert selector.cv_results_["n_splits_run"].tolist() == [0, 2]
    ran.clear()
    selector.set_params(epsilon=0).fit(*binary)
    assert {need.candidate for need in ran} == {0}


def test_a_lone_forest_serves_a_later_grid_of_sizes(binary, path, ran):
    for sizes in ([3], [3, 6]):
        ran.clear()
        forest, grid = RandomForestClassifier(), {"n_estimators": sizes}
        FCFTModelSelector(forest, grid, cv=2, epsilon=0, storage=path).fit(*binary)
    assert {need.candidate for need in ran} == {1}


@pytest.mark.parametrize("cv", [None, KFold(3, shuffle=True)], ids=str)
def test_the_file_remembers_the_seeds(binary, path, ran, cv):
    selector = FCFTModelSelector(
        DecisionTreeClassifier(max_features=1), DEPTHS, cv=cv, storage=path
    )
    first = clone(selector).fit(*binary)
    ran.clear()
    assert_same_search(first, selector.fit(*binary), binary[0])
    assert not ran


def changed(array, place=0):
    array = array.copy()
    array.flat[place] = 1 - array.flat[place]
    return array


@pytest.mark.parametrize(
    "change",
    [
        lambda X, y: {"X": changed(X, -1)},
        lambda X, y: {"X": X.astype(np.float32)},
        lambda X, y: {"X": pd.DataFrame(X)},
        lambda X, y: {"y": changed(y)},
        lambda X, y: {"sample_weight": changed(np.ones(400))},
        lambda X, y: {"cv": KFold(2, shuffle=True, random_state=0)},
        lambda X, y: {"scoring": "f1"},
        lambda X, y: {"random_state": 1},
        lambda X, y: {"return_train_score": True},
        lambda X, y: {"estimator__min_samples_leaf": 2},
        lambda X, y: {"transform_output": "pandas"},
    ],
)
def test_nothing_is_reused_if_anything_differs(binary, path, ran, change):
    data = {"X": binary[0], "y": binary[1], "sample_weight": np.ones(400)}
    selector = FCFTModelSelector(
        DecisionTreeClassifier(random_state=0),
        DEPTHS,
        cv=KFold(2),
        epsilon=0,
        random_state=0,
        storage=path,
    )
    selector.fit(**data)
    ((name, value),) = change(*binary).items()
    config = {name: value} if name == "transform_output" else {}
    if name in data:
        data[name] = value
    elif not config:
        selector.set_params(**{name: value})
    with config_context(**config):
        selector.fit(**data)
    assert len(ran) == 16


def test_a_failure_is_tried_again(binary, path, ran):
    for _ in range(2):
        ran.clear()
        with pytest.warns(FitFailedWarning):
            FCFTModelSelector([Broken(), DecisionTreeClassifier()], storage=path).fit(*binary)
    assert [need.candidate for need in ran] == [0]


@pytest.mark.slow
def test_nested_searches_on_several_workers_share_a_file(binary, path, ran):
    selector = FCFTModelSelector(DecisionTreeClassifier(), DEPTHS, cv=3, storage=path)
    first = cross_val_score(selector, *binary, cv=4, n_jobs=2, error_score="raise")
    assert cross_val_score(selector, *binary, cv=4).tolist() == first.tolist()
    assert not ran


SCRIPT = """
    import sys, time
    from sklearn.datasets import make_classification
    from sklearn.tree import DecisionTreeClassifier
    from sk_fcft import FCFTModelSelector

    class Slow(DecisionTreeClassifier):
        def fit(self, X, y, check_input=True):
            print(self.max_depth, X.sum(), len(y), flush=True)
            time.sleep(0.01)
            return super().fit(X, y)

    X, y = make_classification(400, 8, flip_y=0.2, random_state=0)
    grid = {"max_depth": range(1, 9)}
    search = FCFTModelSelector(Slow(random_state=0), grid, cv=5, storage=sys.argv[1])
    print("RESULT", search.fit(X, y).cv_results_["mean_test_score"].tolist())
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_search_repeats_only_the_fit_that_was_running(path):
    def run(storage, n_fits=np.inf):
        command, lines = [sys.executable, "-c", textwrap.dedent(SCRIPT), str(storage)], []
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            while len(lines) < n_fits and (line := process.stdout.readline()):
                lines.append(line)
            time.sleep(rng.uniform(0, 0.02))
            process.kill()
            return lines + process.stdout.readlines()

    rng = np.random.default_rng(0)
    *fits, result = run(path.with_suffix(".whole"))
    *repeated, resumed = [*run(path, 4), *run(path, 7), *run(path)]
    assert result == resumed
    assert result.startswith("RESULT")
    assert set(repeated) == set(fits)
    # Each of the two resumed runs also repeats one stored fit, since the class is the user's own.
    assert len(repeated) <= len(fits) + 2 + 2
