"""What users stored must open whole. The files in stored/ are never written again."""

import inspect
import io
import pickle
import pkgutil
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.datasets import load_iris, make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sk_fcft
from sk_fcft import FCFTModelSelector, PruningDisplay
from sk_fcft._procedure import storage
from tests.support.fakes import logistic

STORED = Path(__file__).parents[1] / "stored"
OLDER_THAN_STORED = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9)


class Recorder(pickle.Unpickler):
    def __init__(self, stored):
        super().__init__(io.BytesIO(stored))
        self.ours = set()

    def find_class(self, module, name):
        if module.startswith("sk_fcft"):
            self.ours.add((module, name))
        return super().find_class(module, name)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("estimator", [logistic(), MLPClassifier((4,), max_iter=3)])
def test_a_pickle_has_no_data_and_no_private_class(estimator, refit):
    X, y = make_classification(30_000, 10, random_state=0)
    selector = FCFTModelSelector([make_pipeline(StandardScaler(), estimator)] * 2, refit=refit).fit(
        X, y
    )
    stored = pickle.dumps(selector)
    reader = Recorder(stored)
    restored = reader.load()
    assert len(stored) < 30_000
    assert {name for _, name in reader.ours} == {"FCFTModelSelector", "Guarantee"}
    pd.testing.assert_frame_equal(restored.pruning_history_, selector.pruning_history_)
    pd.testing.assert_frame_equal(restored.learning_curves_, selector.learning_curves_)
    assert restored.summary() == selector.summary()
    np.testing.assert_array_equal(restored.predict_proba(X), selector.predict_proba(X))
    assert not hasattr(clone(restored), "best_estimator_")


@pytest.mark.skipif(OLDER_THAN_STORED, reason="stored with scikit-learn 1.9")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_every_format_opens_whole(version):
    selector, result, expected = pickle.loads((STORED / f"format_{version}.pickle").read_bytes())
    X, y = load_iris(return_X_y=True)
    np.testing.assert_allclose(selector.predict_proba(X), expected["probabilities"])
    assert (selector.best_params_, selector.guarantee_.met) == (expected["best_params"], True)
    assert selector.pruning_history_["score"].tolist() == expected["scores"]
    assert vars(selector)["n_passes"] == 1
    assert selector.best_name_ == expected.get("best_name", "SGDClassifier")
    assert (selector.best_n_iter_, selector.pass_validation) == (None, False)
    assert selector.best_indices_[0] == selector.best_index_
    assert len(selector.best_indices_) == selector.get_params()["n_best"]
    for index, predictions in expected.get("predictions", {}).items():
        assert selector.cv_predictions_[index].tolist() == predictions
    assert "Selected" in selector.summary()
    assert f"of {selector.n_splits_}" in selector._repr_html_()
    assert selector.epsilon_ == selector.guarantee_.epsilon
    last = selector.pruning_history_.drop_duplicates("candidate", keep="last")
    n_run = selector.cv_results_["n_splits_run"]
    assert last["n_splits"].tolist() == n_run[last["candidate"]].tolist()
    assert n_run[selector.best_index_] == selector.n_splits_
    # Before format 5, "auto" gave these SGD candidates the minimum of their objective.
    again = clone(selector).set_params(solver="batched" if version < 5 else "auto")
    assert again.fit(X, y).best_params_ == expected["best_params"]
    curves = selector.learning_curves_
    assert list(curves) == ["candidate", "split", "n_iter", "train_loss", "score"]
    assert curves["train_loss"].tolist() == expected.get("train_losses", [])
    assert list(selector.pruning_history_) == list(again.pruning_history_)
    assert (result.best_index, result.x.tolist(), result.guarantee.basis) == (
        0,
        expected["x"],
        "asymptotic",
    )
    assert (result.name, result.maximize) == ("drug 1", False)
    assert result.interval[0] < result.mean < result.interval[1]
    assert "normal; and that" in str(result.guarantee)
    assert "best_index=0" in repr(result)
    assert PruningDisplay.from_estimator(selector, ax=Figure().subplots(), kind="score").ax_.lines
    assert PruningDisplay.from_estimator(selector, ax=Figure().subplots()).ax_.lines
    assert PruningDisplay.from_result(result, ax=Figure().subplots()).ax_.lines


@pytest.mark.parametrize(
    "path",
    [
        "_procedure.guarantee.Guarantee",
        "_procedure.guarantee.GuaranteeWarning",
        "_selector.drop_in.FCFTGridSearchCV",
        "_selector.drop_in.FCFTRandomizedSearchCV",
        "_selector.plots.display.PruningDisplay",
        "_selector.selector.FCFTModelSelector",
        "_simulation.result.SelectionResult",
        "_simulation.system.SimulatedSystem",
    ],
)
def test_a_class_stays_where_pickles_look_for_it_and_shows_its_source(path):
    public = getattr(sk_fcft, path.rpartition(".")[2])
    assert pkgutil.resolve_name(f"sk_fcft.{path}") is public
    assert f"class {public.__name__}" in inspect.getsource(public)


@pytest.mark.skipif(OLDER_THAN_STORED, reason="stored with scikit-learn 1.9")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_drop_in_classes_of_format_4_open_whole():
    X, y = load_iris(return_X_y=True)
    for search, scores, summary in pickle.loads((STORED / "format_4_drop_in.pickle").read_bytes()):
        assert search.pruning_history_["score"].tolist() == scores
        assert search.summary().split()[:4] == summary.split()[:4]
        assert search.score(X, y) > 0.9
        # scikit-learn does not promise that its own estimators can be cloned in a later release.
        search.estimator = LogisticRegression(max_iter=1000)
        assert clone(search).fit(X, y).best_params_ == search.best_params_


@pytest.mark.skipif(OLDER_THAN_STORED, reason="stored with scikit-learn 1.9")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_streamed_selector_of_format_4_opens_whole():
    selector, expected, summary = pickle.loads((STORED / "format_4_streamed.pickle").read_bytes())
    X = da.from_array(load_iris().data, (50, 4))
    np.testing.assert_allclose(selector.predict_proba(X).compute(), expected)
    assert (selector.n_passes, selector.summary().split()[:4]) == (2, summary.split()[:4])


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(storage, "FORMAT_VERSION", 99)
        stored = pickle.dumps(FCFTModelSelector())
    with pytest.raises(ValueError, match="Upgrade sk_fcft"):
        pickle.loads(stored)


def test_the_public_names():
    names = {name for name in vars(sk_fcft) if not name.startswith("_")}
    assert names - {"optuna"} == set(sk_fcft.__all__)


@pytest.mark.parametrize("kind", [FCFTModelSelector, sk_fcft.FCFTGridSearchCV])
def test_an_unfitted_search_of_format_4_gets_the_later_arguments(kind):
    state = kind(LogisticRegression(), {}).__getstate__() | {"sk_fcft_format": 4}
    for name in ("n_best", "return_predictions", "n_passes"):
        state.pop(name, None)
    search = kind.__new__(kind)
    search.__setstate__(state)
    assert vars(search).keys() == vars(kind(LogisticRegression(), {})).keys()
