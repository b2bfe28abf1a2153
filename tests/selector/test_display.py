import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import FCFTModelSelector, PruningDisplay, make_drug_selection, select_best
from tests.fakes import ALPHAS, Broken, logistic

HOSTILE = r"<b>$\frac{$</b>"


def pair():
    return Figure().subplots(1, 2)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_the_pictures_show_the_history_and_names_stay_text(binary):
    candidates = [(HOSTILE, logistic(alpha=0.01)), ("weak", logistic(alpha=1e3)), ("bad", Broken())]
    selector = FCFTModelSelector(candidates, random_state=0).fit(*binary)
    display = PruningDisplay.from_estimator(selector, ax=pair())
    race, work = display.ax_
    display.figure_.draw_without_rendering()

    rows = selector.pruning_history_.groupby("name")["n_train_samples"].sum()
    bars = {round(bar.get_y() + bar.get_height() / 2): bar.get_width() for bar in work.patches}
    assert {
        label.get_text(): bars[label.get_position()[1]] for label in work.get_yticklabels()
    } == dict(rows)
    markers = {each.get_label(): each.get_offsets() for each in race.collections}
    assert markers["selected"].tolist() == [[rows[HOSTILE], selector.best_score_]]
    assert len(markers["pruned"]) == 1
    band = race.patches[0].get_extents().transformed(race.transData.inverted())
    assert band.height == pytest.approx(0.02)


def test_many_systems_on_one_axes():
    result = select_best(make_drug_selection(200), epsilon=0.1, alpha=0.1, random_state=0)
    race, work = pair()
    assert PruningDisplay.from_result(result, ax=race).ax_ is race
    PruningDisplay.from_result(result, ax=work, kind="work")
    assert "lower is better" in race.get_ylabel()
    assert sum(bar.get_width() for bar in work.patches) == result.n_gradients + result.n_evaluations
    assert len(work.get_yticklabels()) < 15
    assert np.isfinite(race.get_ylim()).all()


def test_errors(binary, monkeypatch):
    selector = FCFTModelSelector(logistic(), ALPHAS)
    with pytest.raises(NotFittedError):
        PruningDisplay.from_estimator(selector)
    with pytest.raises(ValueError, match="takes 1 Axes"):
        PruningDisplay.from_estimator(selector.fit(*binary), ax=pair(), kind="race")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install \"\.\[plot\]\""):
        PruningDisplay.from_estimator(selector)


def test_the_score_by_a_parameter_shows_the_table(binary):
    pipeline = make_pipeline(StandardScaler(), DecisionTreeClassifier(random_state=0))
    name = "decisiontreeclassifier__min_samples_leaf"
    grid = {name: [100, 1, 10], "decisiontreeclassifier__max_depth": [1, None]}
    selector = FCFTModelSelector(pipeline, grid, cv=4).fit(*binary)
    table = pd.DataFrame(selector.cv_results_)
    ax = PruningDisplay.from_estimator(selector, ax=pair()[0], param_name="min_samples_leaf").ax_
    ax.figure.draw_without_rendering()

    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", name)
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    stumps = table[:3].sort_values(f"param_{name}")[[f"param_{name}", "mean_test_score"]]
    np.testing.assert_allclose(lines["max_depth=1"], stumps.to_numpy(float))
    markers = {each.get_label(): each.get_offsets() for each in ax.collections}
    assert markers["selected"].tolist() == [[selector.best_params_[name], selector.best_score_]]
    assert len(markers["pruned"]) == 6 - len(selector.survivors_)

    ax = PruningDisplay.from_estimator(selector, ax=pair()[0], param_name="max_depth").ax_
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "None"]
    with pytest.raises(ValueError, match=f"param_name must be one of.*{name}.*got 'C'"):
        PruningDisplay.from_estimator(selector, param_name="C")
    with pytest.raises(ValueError, match="No parameter sets these candidates apart"):
        PruningDisplay.from_estimator(FCFTModelSelector([pipeline]).fit(*binary), kind="score")
