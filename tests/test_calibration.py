"""A quick slice of the calibration benchmark, and default runs on the real data sets."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, SGDClassifier, SGDRegressor
from sklearn.model_selection import StratifiedKFold, cross_val_score, train_test_split
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector
from tests.support import network_curves, split_cases, split_races, training_races
from tests.support.oracle import optimum
from tests.support.real_data import REGRESSIONS, load, two_classes


def runs(kind, case, seeds):
    return pd.DataFrame([training_races.run_trial(kind, case, seed) for seed in seeds])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["linear", "exact"])
@pytest.mark.parametrize(
    "case", ["breast cancer, unscaled", "rivals just over ε worse", "rare class", "heavy tails"]
)
def test_linear_candidates(kind, case):
    # These seeds share one training set, and go through every tolerance and metric.
    table = runs(kind, case, range(0, 60, 5))
    assert table["met"].all()
    assert not table["missed"].any()
    # A solver's end has an interval of no width, though the minimum's score can differ a little.
    assert (table["n_intervals"] - table["n_covered"]).sum() <= (0 if kind == "exact" else 3)


@pytest.mark.slow
def test_networks_where_halving_loses_the_best(monkeypatch):
    monkeypatch.setattr(network_curves, "N_STARTS", 1)
    recording = network_curves.record.func("digits, best starts slowest")
    monkeypatch.setattr(training_races, "_recordings", lambda name: recording)
    table = runs("networks", "digits, best starts slowest", range(12))
    assert not table["missed"].any()
    assert table["halving_missed"].mean() > 0.5
    assert table["full_work"].sum() > 1.5 * table["work"].sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("vote", SGDClassifier("log_loss")),
        ("diamonds", SGDClassifier("log_loss")),
        ("diamond price", SGDRegressor()),
        ("digits", SGDClassifier()),
        ("breast cancer", SGDClassifier()),
    ],
)
def test_defaults_on_real_data(name, estimator):
    X, y = load(name)
    if name == "digits":  # The oracle takes long over ten classes.
        X, y = X[y < 4], y[y < 4]
    strata = None if name in REGRESSIONS else y
    X, X_val, y, y_val = train_test_split(X, y, test_size=0.2, stratify=strata, random_state=0)
    alphas = np.logspace(-6, -1, 16)
    selector = FCFTModelSelector(estimator, {"alpha": alphas}, solver="batched").fit(
        X, y, X_val=X_val, y_val=y_val
    )
    truth = [optimum(estimator.set_params(alpha=a), X, y).score(X_val, y_val) for a in alphas]
    assert selector.guarantee_.met
    assert min(truth[selector.best_index_], selector.best_score_) >= max(truth) - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("case", ["trees, 569 breast cancer †", "heavy tails in X and y"])
def test_racing_over_splits(case, monkeypatch):
    recording = split_cases.record.func(case, 0)
    monkeypatch.setattr(split_races, "_recording", lambda name, sample: recording)
    table = pd.DataFrame([split_races.run_draw(case, draw, 0.05) for draw in range(0, 100, 5)])
    assert (table["regret"] > 1).mean() <= 0.05
    assert table["regret"].mean() < 0.2
    assert table["fits"].sum() < 0.9 * table["all_fits"].sum()


@pytest.mark.slow
def test_a_tree_whose_threshold_varies_is_not_pruned_on_one_unlucky_split():
    X, y = two_classes("DAAG/spam7/yesno")
    tree, n_unlucky = DecisionTreeClassifier(max_depth=2, random_state=0), 0
    for shuffle in range(12):
        cv = StratifiedKFold(5, shuffle=True, random_state=shuffle)
        selector = FCFTModelSelector([LogisticRegression(), tree], scoring="recall", cv=cv).fit(
            X, y
        )
        recalls = cross_val_score(tree, X, y, scoring="recall", cv=cv)
        assert selector.best_score_ >= recalls.mean() - 0.01
        n_unlucky += (
            recalls[0] < selector.cv_results_["split0_test_score"][0] and selector.best_index_
        )
    assert n_unlucky > 0
