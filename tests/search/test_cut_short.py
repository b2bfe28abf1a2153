"""After `max_time` or Ctrl-C, the winner is the model that was scored, and no long fit begins."""

import numpy as np
import pytest
import xgboost
from lightgbm import LGBMClassifier
from sklearn.datasets import make_classification
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import SGDClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector, GuaranteeWarning
from sk_fcft._execution.models import KeptModels
from sk_fcft._search import search as search_module
from sk_fcft._trials.store import TrialStore
from tests.support.fakes import Scripted, Staged, record_calls, rising, scripted_data

X, y = make_classification(900, 8, n_informative=5, flip_y=0.3, random_state=0)
SPLIT = [(np.arange(600), np.arange(600, 900))]
SAVING = xgboost.callback.EarlyStopping(rounds=99, save_best=True)
WITH_EVAL_SET = {"eval_set": [(X[600:], y[600:])], "verbose": False}
SEARCHES = {
    "LightGBM": (LGBMClassifier(n_estimators=400, verbose=-1), {"num_leaves": [7, 15]}, {}),
    "sizes": (LGBMClassifier(verbose=-1), {"n_estimators": [300, 400]}, {}),
    "XGBoost": (XGBClassifier(n_estimators=400), {"max_depth": [2, 3]}, {}),
    "early stopping": (XGBClassifier(learning_rate=1, callbacks=[SAVING]), {}, WITH_EVAL_SET),
    "GradientBoosting": (GradientBoostingClassifier(), {"max_depth": [2, 3]}, {}),
    "forest": (RandomForestClassifier(400), {"max_depth": [3, 5]}, {}),
    "MLP": (MLPClassifier((8,)), {"alpha": [1e-4, 1]}, {}),
    "SGD": (SGDClassifier("log_loss", tol=None, max_iter=10**6), {"alpha": [0.1, 1]}, {}),
}


def interrupt_after(monkeypatch, n_trials):
    """Have Ctrl-C come once the search has accepted so many trials."""
    accepted = []
    accept = TrialStore.accept

    def accepting(store, trial):
        accept(store, trial)
        accepted.append(trial)
        if len(accepted) == n_trials:
            raise KeyboardInterrupt

    monkeypatch.setattr(TrialStore, "accept", accepting)


def keep_no_models(monkeypatch):
    monkeypatch.setattr(KeptModels, "add", lambda *args: None)


@pytest.mark.parametrize("is_kept", [True, False], ids=["kept", "trained again"])
@pytest.mark.parametrize("name", SEARCHES)
def test_after_max_time_the_winner_scores_its_best_score(name, is_kept, monkeypatch):
    estimator, grid, params = SEARCHES[name]
    scoring = "roc_auc" if name in ("forest", "SGD") else "neg_log_loss"
    if not is_kept:
        keep_no_models(monkeypatch)
    search = FCFTGridSearchCV(estimator, grid, cv=SPLIT, scoring=scoring, max_time=1e-9)
    with pytest.warns(GuaranteeWarning, match="max_time"):
        search.fit(X, y, **params)
    assert search.cv_results_["n_splits_run"][search.best_index_] == 0
    assert search.score(X[600:], y[600:]) == pytest.approx(search.best_score_, abs=1e-6)


class Restoring(Staged):
    def staged_fit(self, X, y):
        try:
            yield from super().staged_fit(X, y)
        finally:
            self.epoch_ = 0


@pytest.mark.parametrize("is_kept", [True, False], ids=["kept", "trained again"])
@pytest.mark.parametrize("kind", [Staged, Restoring])
def test_after_ctrl_c_a_stopped_winner_trains_no_further(kind, is_kept, monkeypatch):
    X, y = scripted_data(1000)
    interrupt_after(monkeypatch, n_trials=2)
    if not is_kept:
        keep_no_models(monkeypatch)
    selector = FCFTModelSelector([kind(rising(end), str(end)) for end in (0.8, 0.9)])
    with pytest.raises(KeyboardInterrupt):
        selector.fit(X, y, X_val=X, y_val=y)
    assert sorted(Scripted.calls) == [("0.8", 1), ("0.9", 1)] + [("0.9", 1)] * (not is_kept)
    assert selector.score(X, y) == selector.best_score_


def test_a_rival_that_takes_the_lead_has_its_model_kept(monkeypatch):
    class Lucky(DecisionTreeClassifier):
        """The stump is always right on the first split, and never on the others."""

        def score(self, X, y):
            return float(X[0, 0] == 0) if self.max_depth == 1 else 0.9

    rows = np.column_stack([np.arange(900), X[:, 0]])
    fits = record_calls(monkeypatch, Lucky)
    interrupt_after(monkeypatch, n_trials=6)
    search = FCFTGridSearchCV(Lucky(), {"max_depth": [1, 2]}, cv=3)
    with pytest.raises(KeyboardInterrupt):
        search.fit(rows, np.arange(900) % 2)
    assert (len(fits), search.best_estimator_.max_depth) == (6, 2)


@pytest.mark.parametrize("kind", [FCFTGridSearchCV, FCFTModelSelector])
def test_ctrl_c_starts_no_fit_that_is_not_quick(kind, monkeypatch):
    monkeypatch.setattr(search_module, "QUICK_FIT", 0.0, raising=False)
    interrupt_after(monkeypatch, n_trials=2)
    fits = record_calls(monkeypatch, SVC)
    search = kind(SVC(), {"C": [1e-3, 1]}, cv=3)
    with pytest.raises(KeyboardInterrupt) as raised:
        search.fit(X, y)
    assert {model.kernel for model in fits} == {"precomputed"}
    assert search.best_params_ == {"C": 1}
    assert not hasattr(search, "best_estimator_")
    assert "no best_estimator_" in raised.value.__notes__[0]
