"""Fits that cannot pause are stopped by a cutoff. Where a job stopped changes no result."""

import gc
import sys
import weakref
from typing import ClassVar

import joblib
import numpy as np
import pytest

from sk_fcft import FCFTModelSelector, GuaranteeWarning
from sk_fcft._execution import job_maker
from sk_fcft._execution.cutoff import AT_ONCE, Cutoff, Earlier
from sk_fcft._execution.executors.pool import Pool
from sk_fcft._families.own_loop.protocol import ProtocolFamily
from sk_fcft._families.reading import Request
from sk_fcft._scoring.terms import RowTerms
from sk_fcft._trials.trial import Trial
from tests.support.fakes import (
    Scripted,
    Staged,
    assert_same_search,
    epochs_of,
    rising,
    scripted_data,
)

ENDS = [0.8, 0.5, 0.93, 0.9, 0.96, 0.85, 0.955, 0.75]
X, y = scripted_data(3000)
SETTINGS = [{}, {"cv": 3}, {"cv": 3, "return_train_score": True}]


def candidates(kind=Staged):
    return [(str(end), kind(rising(end, pace=4, start=0.3), str(end))) for end in ENDS]


def search(kind=Staged, **settings):
    return FCFTModelSelector(candidates(kind), random_state=0, **settings).fit(X, y)


@pytest.mark.parametrize(
    ("loss", "below", "earlier", "stops"),
    [
        (0.2005, 0.0, Earlier(), False),
        (0.25, 0.0589, Earlier(), True),
        (0.25, 0.0591, Earlier(), False),
        # The splits that are left have a width of 0.01, which more steps may yet cover.
        (0.25, 0.0489, Earlier(n_standard_errors=2), True),
        (0.25, 0.0491, Earlier(n_standard_errors=2), False),
        # With a width of 0.1, they cannot.
        (0.25, 0.0589, Earlier(n_standard_errors=20), True),
        # What it trailed by on another split counts.
        (0.25, 0.0979, Earlier(1, deficit=0.04, below=0.01), True),
        (0.25, 0.0981, Earlier(1, deficit=0.04, below=0.01), False),
    ],
)
def test_a_cutoff_stops_a_fit_whose_further_steps_are_in_vain(loss, below, earlier, stops):
    cutoff = Cutoff(0.2, RowTerms(np.zeros(2)), epsilon=0.01, earlier={0: earlier})
    terms = RowTerms(np.array([0.003, -0.004]))
    assert cutoff.stops(Trial(0, 0, loss=loss, below=below, terms=terms, final=False)) == stops


@pytest.mark.parametrize("settings", SETTINGS)
def test_one_worker_runs_no_epoch_that_the_history_does_not_count(settings):
    selector = search(refit=False, **settings)
    n_rows = 2000 if settings else 2400
    counted = selector.pruning_history_.groupby("name")["n_train_samples"].sum() / n_rows
    assert counted.to_dict() == {str(end): len(epochs_of(str(end))) for end in ENDS}
    assert selector.best_index_ == 4
    assert (counted < 64).sum() >= 4
    assert not np.isnan(selector.cv_results_.get("mean_train_score", 0)).any()


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("cutoff", [None, AT_ONCE], ids=["never", "at once"])
def test_where_the_jobs_stop_changes_nothing(settings, cutoff, monkeypatch):
    usual = search(**settings)
    n_epochs = len(Scripted.calls)
    monkeypatch.setattr(job_maker, "Cutoff", type("Fixed", (), {"of": lambda *_: cutoff}))
    assert_same_search(usual, other := search(**settings), X)
    assert usual.learning_curves_.equals(other.learning_curves_)
    assert len(Scripted.calls) > 2 * n_epochs


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("n_jobs", [2, 30])
def test_workers_change_nothing(settings, n_jobs):
    with joblib.parallel_config(backend="threading"):
        many = search(n_jobs=n_jobs, **settings)
    assert_same_search(one := search(**settings), many, X)
    assert one.learning_curves_.equals(many.learning_curves_)


def test_workers_start_on_later_fits_even_if_they_may_not_speculate(monkeypatch):
    events = []
    submit, collect = Pool.submit, Pool.collect
    monkeypatch.setattr(Pool, "may_speculate", False)
    monkeypatch.setattr(ProtocolFamily, "looks_first", lambda *arguments: False)
    monkeypatch.setattr(Pool, "submit", lambda *args: events.append("+") or submit(*args))
    monkeypatch.setattr(Pool, "collect", lambda *args: events.append("-") or collect(*args))
    with joblib.parallel_config(backend="threading"):
        search(n_jobs=4)
    assert "++++" in "".join(events)


@pytest.mark.slow
@pytest.mark.parametrize("settings", SETTINGS)
def test_a_search_that_was_ended_inside_a_fit_resumes_to_the_same_result(settings, tmp_path):
    whole = search(**settings)
    n_epochs = len(Scripted.calls)
    Scripted.calls.clear()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        patch.setattr(Request, "out_of_time", lambda _: len(Scripted.calls) > 150 and sys.exit())
        search(storage=tmp_path / "trials.db", **settings)
    Scripted.calls.clear()  # The attributes of a user's class are part of its key.
    assert_same_search(whole, search(storage=tmp_path / "trials.db", **settings), X)
    assert len(Scripted.calls) < n_epochs - 64


def test_the_other_scores_of_a_fit_that_ran_on_are_those_of_its_step(monkeypatch):
    monkeypatch.setattr(job_maker, "Cutoff", type("Fixed", (), {"of": lambda *_: None}))
    pair = [Staged(rising(0.99)), Staged(lambda epoch: 0.8 - 0.3 / epoch**2)]
    selector = FCFTModelSelector(pair, return_train_score=True).fit(X, y, X_val=X, y_val=y)
    assert selector.pruning_history_["n_iter"].min() < 64
    table = selector.cv_results_
    assert table["mean_train_score"].tolist() == pytest.approx(table["mean_test_score"])


def test_a_stopped_fit_that_must_run_a_second_split_is_stopped_there_too():
    # On sorted rows, no rival is pruned before it has run both ends.
    order = np.argsort(X[:, 1] + np.random.default_rng(0).normal(0, 2, len(y)))
    pair = [Staged(rising(0.97), "good"), Staged(rising(0.7), "poor")]
    FCFTModelSelector(pair, cv=4, refit=False).fit(X[order], y[order])
    assert epochs_of("poor").count(2) == 2
    assert max(epochs_of("poor")) < 64


def test_a_stopped_fit_that_is_brought_back_starts_again():
    # The first to run is best on the first split alone.
    X, y = scripted_data(3000)
    X[1000:, 1] = np.where(X[1000:, 1] < 0.6, X[1000:, 1], 2)

    class Uneven(Staged):
        def predict(self, X):
            difficulty = X[:, 1] % 1.5 if self.name == "steady" else X[:, 1]
            return np.where(difficulty < self.curve(self.epoch_), X[:, 0], 1 - X[:, 0])

    pair = [Uneven(rising(0.99), "lucky"), Uneven(rising(0.8, pace=2, start=0), "steady")]
    selector = FCFTModelSelector(pair[::-1], cv=3, refit=False).fit(X, y)
    stopped_at = epochs_of("steady").index(1, 2)
    assert stopped_at < 64
    assert (selector.best_index_, selector.cv_results_["n_splits_run"][0]) == (0, 3)
    counted = selector.pruning_history_.query("candidate == 0")["n_train_samples"].sum()
    assert counted == 2000 * len(epochs_of("steady"))


class Counted(Staged):
    alive: ClassVar[weakref.WeakSet] = weakref.WeakSet()
    counts: ClassVar[list] = []

    def staged_fit(self, X, y):
        gc.collect(0)
        Counted.alive.add(self)
        Counted.counts.append(len(Counted.alive))
        return super().staged_fit(X, y)


def test_no_stopped_model_stays_alive():
    search(Counted, cv=3)
    assert max(Counted.counts) <= 2


def test_the_best_after_one_epoch_runs_first():
    search()
    assert [epoch for _, epoch in Scripted.calls[:8]] == [1] * 8
    assert Scripted.calls[8:72] == [("0.96", epoch) for epoch in range(1, 65)]


def test_the_deadline_stops_a_fit_and_keeps_its_model():
    with pytest.warns(GuaranteeWarning, match="max_time"):
        selector = search(max_time=1e-9)
    assert len(Scripted.calls) == selector.best_estimator_.epoch_ == 1
