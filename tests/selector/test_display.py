import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from scipy.stats import loguniform, uniform
from sklearn.datasets import make_classification
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sk_fcft import (
    FCFTGridSearchCV,
    FCFTModelSelector,
    FCFTRandomizedSearchCV,
    PruningDisplay,
    make_drug_selection,
    select_best,
)
from sk_fcft._selector.plots.scene import short
from tests.support.fakes import ALPHAS, Broken, logistic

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

    # These are two kinds of model, whose work can be compared only in seconds.
    assert race.get_xlabel() == work.get_xlabel() == "seconds"
    rows = selector.pruning_history_.groupby("name")["seconds"].sum()
    bars = {round(bar.get_y() + bar.get_height() / 2): bar.get_width() for bar in work.patches}
    assert {
        label.get_text(): bars[label.get_position()[1]] for label in work.get_yticklabels()
    } == pytest.approx(dict(rows))
    markers = {each.get_label(): each.get_offsets() for each in race.collections}
    assert markers["selected"][0].tolist() == pytest.approx([rows[HOSTILE], selector.best_score_])
    assert (len(markers["run in full"]), "pruned" in markers) == (1, False)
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
    assert len(markers["run in full"]) == (table["n_splits_run"] == 4).sum() - 1

    ax = PruningDisplay.from_estimator(selector, ax=pair()[0], param_name="max_depth").ax_
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "None"]
    with pytest.raises(ValueError, match=f"param_name must be one of.*{name}.*got 'C'"):
        PruningDisplay.from_estimator(selector, param_name="C")
    with pytest.raises(ValueError, match="No parameter sets these candidates apart"):
        PruningDisplay.from_estimator(FCFTModelSelector([pipeline]).fit(*binary), kind="score")


@pytest.fixture(scope="module")
def svc_search():
    grid = {"C": [1e-3, 1, 10, 100, 1000], "gamma": [0.01, 0.03, 0.1, 1e4]}
    X, y = make_classification(600, 6, n_informative=4, class_sep=2, random_state=0)
    return FCFTGridSearchCV(SVC(), grid).fit(X, y)


def last_rows(search):
    return search.pruning_history_.groupby("candidate").last()


def is_vague(search):
    return last_rows(search).eval("score_upper - score_lower > 0.04").to_numpy()


def test_the_heat_map_marks_estimates_and_the_winner(svc_search):
    results = svc_search.cv_results_
    ax = PruningDisplay.from_estimator(svc_search, ax=pair()[0], param_name=("gamma", "C")).ax_
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(ax.images[0].get_array().ravel(), results["mean_test_score"])

    def cells(patches):
        return sorted(round(each.get_y() + 0.5) * 4 + round(each.get_x() + 0.5) for each in patches)

    estimated = np.flatnonzero(results["n_splits_run"] < 5).tolist()
    assert cells(each for each in ax.patches if each.get_hatch()) == estimated != []
    assert cells(each for each in ax.patches if not each.get_hatch()) == [svc_search.best_index_]
    texts, n_vague = [text.get_text() for text in ax.texts], is_vague(svc_search).sum()
    assert sum(" to\n" in text for text in texts) == n_vague > 0
    assert sum(text.startswith("≈") for text in texts) == len(estimated) - n_vague > 0
    with pytest.raises(ValueError, match="takes 2 parameter"):
        PruningDisplay.from_estimator(svc_search, kind="heatmap", param_name="C")


@pytest.mark.parametrize("settings", [{"kind": "race"}, {"param_name": "C"}], ids=str)
def test_no_point_is_drawn_at_a_score_that_it_does_not_have(svc_search, settings):
    ax = PruningDisplay.from_estimator(svc_search, ax=pair()[0], **settings).ax_
    scores, (low, high) = svc_search.cv_results_["mean_test_score"], ax.get_ylim()
    points = [
        y
        for each in ax.collections
        if isinstance(each, PathCollection)
        for _, y in each.get_offsets()
    ]
    is_inside, vague = (low <= scores) & (scores <= high), is_vague(svc_search)
    assert sorted(points) == sorted(scores[is_inside & ~vague])
    assert f"Off the axis: {np.sum(~is_inside)} more" in ax.get_title("left")
    bars = [each for each in ax.collections if each.get_linewidth()[0] == 2.5]
    tops = [top for each in bars for _, (_, top) in each.get_segments()]
    assert sorted(tops) == sorted(last_rows(svc_search)["score_upper"][vague].clip(low, high))


def test_a_race_over_folds_counts_folds_and_names_those_that_lasted(svc_search):
    race, work = PruningDisplay.from_estimator(svc_search, ax=pair()).ax_
    n_run, last = svc_search.cv_results_["n_splits_run"], svc_search.pruning_history_.iloc[::-1]
    assert sorted(bar.get_width() for bar in work.patches) == sorted(n_run)
    assert sorted(line.get_xdata()[-1] for line in race.lines if len(line.get_xdata())) == sorted(
        n_run
    )
    labels = [text.get_text() for text in race.get_legend().get_texts()]
    assert set(
        last.sort_values("n_splits").drop_duplicates("name", keep="last")["name"][-1:]
    ) < set(labels)


def test_many_settings_of_the_other_parameters_get_a_few_labelled_lines(binary):
    grid = {"min_samples_leaf": [1, 5, 20], "max_depth": [1, 2, 6], "random_state": range(4)}
    selector = FCFTModelSelector(DecisionTreeClassifier(), grid, cv=2).fit(*binary)
    ax = PruningDisplay.from_estimator(selector, ax=pair()[0], param_name="min_samples_leaf").ax_
    lines = {line.get_label(): line.get_ydata() for line in ax.lines if len(line.get_ydata())}
    best = selector.cv_results_["mean_test_score"].reshape(3, 3, 4).max(axis=2)
    assert list(lines) == [f"best with max_depth={depth}" for depth in (1, 2, 6)]
    np.testing.assert_array_equal(list(lines.values()), best)


def test_a_race_of_forests_counts_rows_and_not_folds(binary):
    selector = FCFTModelSelector(RandomForestClassifier(32), {"max_depth": [1, 6]}, cv=2)
    axes = PruningDisplay.from_estimator(selector.fit(*binary)).ax_
    assert [ax.get_xlabel() for ax in axes] == ["training rows processed"] * 2


def test_a_randomized_search_loses_no_value_and_has_no_labels_that_overlap(binary):
    space = {
        "ccp_alpha": loguniform(1e-6, 1e-4),
        "learning_rate": loguniform(0.01, 0.3),
        "min_weight_fraction_leaf": uniform(0, 0.1),
        "subsample": uniform(0.5, 0.5),
    }
    booster = GradientBoostingClassifier(n_estimators=2)
    for n_iter in (10, 20):
        search = FCFTRandomizedSearchCV(booster, space, n_iter=n_iter, cv=2, random_state=0)
        work = PruningDisplay.from_estimator(search.fit(*binary), ax=pair()[0], kind="work").ax_
        names = " ".join(label.get_text() for label in work.get_yticklabels())
        for point in search.cv_results_["params"]:
            assert f"learning_rate={point['learning_rate']:.3g}" in names

        ax = PruningDisplay.from_estimator(
            search, ax=Figure().subplots(), param_name="subsample"
        ).ax_
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels(which="both")]
        boxes = sorted((box for box in boxes if box.width > 0), key=lambda box: box.x0)
        assert len(boxes) > 1
        assert not any(first.overlaps(second) for first, second in pairwise(boxes))


@pytest.mark.parametrize("settings", [{"kind": "curves"}, {}], ids=["curves", "folds"])
def test_names_that_begin_with_an_underscore_are_in_the_legend(binary, settings):
    models = [("_a", logistic(alpha=0.01)), ("_b", logistic(alpha=0.02))]
    selector = FCFTModelSelector(models, cv=3, random_state=0).fit(*binary)
    ax = PruningDisplay.from_estimator(selector, ax=pair(), **settings).ax_[0]
    assert {"_a", "_b"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_a_long_name_is_wrapped_in_a_few_lines():
    # Backtracking over a word of this length would not end.
    assert short("x" * 20_000).count("\n") == 5
    name = ", ".join(
        f"{word}_learning_rate={word}" for word in ("alpha", "bravo", "charlie", "delta", "echo")
    )
    assert short(name) == (
        "alp_lea_rat=alpha, bra_lea_rat=bravo, cha_lea_rat=charlie,\n"
        "del_lea_rat=delta, ech_lea_rat=echo"
    )


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("kind", ["race", "curves"])
def test_each_of_ten_candidates_can_be_named_from_the_picture(binary, kind, cv):
    grid = {"alpha": np.logspace(-4, 1, 10)}
    selector = FCFTModelSelector(logistic(), grid, cv=cv, random_state=0).fit(*binary)
    axes = pair()[: 1 + (kind == "curves")]
    PruningDisplay.from_estimator(selector, ax=axes, kind=kind)
    legend = axes[0].get_legend()
    names = {
        handle.get_marker(): text.get_text()
        for handle, text in list(zip(legend.legend_handles, legend.get_texts(), strict=True))[:10]
    }
    assert names == {f"${i}$": name for i, name in enumerate(selector.cv_results_["name"])}
    for ax in axes:
        assert sorted(int(text.get_text().strip("↓↑")) for text in ax.texts) == list(range(10))
        assert len({text.get_color() for text in ax.texts}) == 10
