"""A staged family needs one file and no change to the core, even if its library owns the loop."""

from contextlib import nullcontext
from typing import ClassVar

import joblib
import pytest
from sklearn.model_selection import GridSearchCV

from sk_fcft import FCFTModelSelector, _families
from sk_fcft._families.copies import copy_to_score
from sk_fcft._families.own_loop.family import OwnLoopFamily
from tests.support.fakes import Scripted, epochs_of, rising, scripted_data


class OwnLoop(Scripted):
    """Cannot go on from where it stopped. Its callback can end the fit after any epoch."""

    def fit(self, X, y, callback=lambda epoch: False):
        self.epoch_ = 0
        while self.epoch_ < self.max_iter:
            self.partial_fit(X, y, classes=sorted(set(y)))
            if callback(self.epoch_):
                break
        return self


class ToyFamily(OwnLoopFamily):
    name: ClassVar[str] = "toy"

    def recognises(self, estimator):
        return type(estimator) is OwnLoop

    def limit(self, estimator, params):
        return estimator.max_iter

    def run(self, model, fold, monitor):
        def lend():
            return nullcontext(copy_to_score(model))

        model.fit(*fold.features.data(), callback=lambda n: monitor.report(n, lend, 1 / n))

    def was_screened_on(self, candidate):
        return False


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(_families, "FAMILIES", [ToyFamily, *_families.FAMILIES])


def candidates():
    curves = {"fast": rising(0.9), "slow": rising(0.97, pace=20), "poor": rising(0.6)}
    return [OwnLoop(curve, name, max_iter=160) for name, curve in curves.items()]


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_it_finds_grid_searchs_winner(n_jobs):
    X, y = scripted_data(1500)
    selector = FCFTModelSelector(
        candidates(), cv=2, n_jobs=n_jobs, refit=False, error_score="raise"
    )
    with joblib.parallel_config(backend="threading"):
        selector.fit(X, y)
    grid = {"curve": [each.curve for each in candidates()]}
    theirs = GridSearchCV(OwnLoop(max_iter=160), grid, cv=2, refit=False).fit(X, y)
    assert set(selector.pruning_history_["solver"]) == {"toy"}
    assert (selector.best_index_, selector.best_score_) == (1, pytest.approx(theirs.best_score_))
    assert selector.best_estimator_.epoch_ == 160


def test_a_poor_fit_is_stopped_and_a_good_one_repeats_one_epoch():
    selector = FCFTModelSelector(candidates(), refit=False, random_state=0).fit(*scripted_data())
    assert max(epochs_of("poor")) < 160
    assert epochs_of("slow") == [1, *range(1, 161)]
    assert "tested on other models" in str(selector.guarantee_)


def test_nothing_is_stopped_where_the_result_is_to_be_proved():
    selector = FCFTModelSelector(candidates(), optimization="exact", refit=False)
    assert selector.fit(*scripted_data()).guarantee_.basis == "proved"
    assert len(Scripted.calls) == 3 * 160


def test_it_resumes_from_a_file(tmp_path):
    X, y = scripted_data()
    selector = FCFTModelSelector(candidates(), storage=tmp_path / "trials.db", random_state=0)
    first = selector.fit(X, y).pruning_history_["score"].tolist()
    Scripted.calls.clear()  # The attributes of a user's class are part of its key.
    assert selector.fit(X, y).pruning_history_["score"].tolist() == first
    assert selector._n_reused == 3
