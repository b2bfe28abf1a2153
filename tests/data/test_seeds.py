"""Candidates get the seeds that GridSearchCV gives them, and the global generators are seeded."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier

from sk_fcft import FCFTGridSearchCV, FCFTModelSelector
from sk_fcft._data.seeds import seeded


@pytest.mark.parametrize("kind", [FCFTGridSearchCV, FCFTModelSelector])
@pytest.mark.parametrize("generator", [np.random.RandomState, np.random.default_rng])
@pytest.mark.parametrize("place", ["estimator", "pipeline", "grid"])
def test_xgboost_draws_its_seed_from_a_generator_as_under_grid_search(
    kind, generator, place, binary
):
    def table(kind, **settings):
        booster = XGBClassifier(subsample=0.5, max_depth=2, n_jobs=1)
        grid = {"n_estimators": [5, 40]}
        if place == "grid":
            grid["random_state"] = [generator(0)]
        else:
            booster.random_state = generator(0)
        if place == "pipeline":
            booster = make_pipeline(StandardScaler(), booster)
            grid = {"xgbclassifier__n_estimators": [5, 40]}
        search = kind(booster, grid, cv=2, scoring="neg_log_loss", **settings).fit(*binary)
        return *search.cv_results_["mean_test_score"], search.score(*binary)

    assert table(kind, epsilon=0) == pytest.approx(table(GridSearchCV), abs=1e-6)


def test_so_does_a_listed_model_with_a_grid(binary):
    def booster():
        return XGBClassifier(subsample=0.5, n_jobs=1, random_state=np.random.RandomState(0))

    grid = {"n_estimators": [5]}
    settings = {"cv": 2, "scoring": "neg_log_loss"}
    ours = FCFTModelSelector([("booster", booster(), grid)], **settings).fit(*binary)
    assert ours.best_score_ == GridSearchCV(booster(), grid, **settings).fit(*binary).best_score_


@pytest.mark.parametrize("has_started", [True, False])
def test_torchs_cuda_generators_are_seeded_and_put_back(has_started, monkeypatch):
    torch = pytest.importorskip("torch")
    device = {"state": torch.initial_seed()}

    def set_state(state):
        device["state"] = state

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: has_started)
    monkeypatch.setattr(torch.cuda, "manual_seed_all", set_state)
    monkeypatch.setattr(torch.cuda, "set_rng_state_all", set_state)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", lambda: device["state"])
    device["state"] += has_started  # The user has drawn from it.
    before = device["state"]
    seen = []
    for entropy in (1, 1, 2):
        with seeded(entropy):
            seen.append(device["state"])
    assert before != seen[0] == seen[1] != seen[2]
    assert device["state"] == before
