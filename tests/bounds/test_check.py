"""A search holds its intervals against further training, and drops a bound that fails."""

import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_score

from sk_fcft import FCFTGridSearchCV
from sk_fcft._bounds import trees
from sk_fcft._bounds.check import BoundCheck
from sk_fcft._bounds.interval import Interval
from tests.stream.plain import Following, in_blocks, streaming
from tests.support.fakes import Scripted, in_epochs, rising, scripted_data

DROPPED = "Early stopping was turned off"


def dropped(ends, *, above=None):
    """Give every fit the interval 0.4 to 0.6, and then its loss in `ends`."""
    check = BoundCheck(significance=0.025)
    for key, end in enumerate(ends):
        check.add("other", key, 0.5, 0.5, 0.5, final=False)
        check.add("forest", key, 0.5, 0.1, 0.1, final=False)
        check.add("forest", key, end, 0.0, above or 0.0, final=above is None)
    check.review(epsilon=0.01)
    return check.dropped


@pytest.mark.parametrize(
    ("ends", "is_dropped"),
    [
        ([0.39], True),
        ([0.39, 0.5, 0.5], False),
        ([0.39, 0.39, 0.5], True),
        ([0.39] * 2 + [0.5] * 28, False),
        ([0.39] * 3 + [0.5] * 27, True),
        ([0.29] + [0.5] * 29, True),
        ([0.3995] * 5, False),
        ([0.9] * 5, False),
    ],
)
def test_a_bound_goes_once_it_is_broken_by_more_than_chance_allows(ends, is_dropped):
    counts = {"forest": (sum(end < 0.4 for end in ends), len(ends))}
    assert dropped(ends) == (counts if is_dropped else {})


def test_a_fit_that_has_not_ended_counts_once_its_whole_interval_is_beyond_the_bound():
    assert not dropped([0.35] * 3, above=0.1)
    assert dropped([0.35] * 3, above=0.01)


@pytest.mark.parametrize("cv", [None, 3])
def test_a_candidate_that_a_broken_bound_had_pruned_comes_back_and_wins(cv):
    def search(end):
        reference = Scripted(rising(0.8, pace=1, start=0))
        late = Scripted(lambda n: rising(0.7, pace=1, start=0)(n) if n < 60 else 0.99)
        # It wavers too much to be ruled out, and so is trained to its end.
        wavering = Scripted(lambda n: 0.78 - 0.06 * (n.bit_count() % 2) if n < 60 else end)
        selector = in_epochs([reference, late, wavering], cv=cv, random_state=0)
        return selector.fit(*scripted_data())

    unwarned = search(0.78)
    assert (unwarned.best_index_, DROPPED in unwarned.summary()) == (0, False)
    selector = search(0.95)
    assert (selector.best_index_, selector.guarantee_.met) == (1, True)
    assert DROPPED in " ".join(selector.summary().split())


@pytest.mark.slow
def test_a_forests_bound_that_is_too_tight_is_dropped(monkeypatch):
    def too_tight(self, size, significance):
        return Interval(self.loss, below=0.0, above=0.0, margin=1e-4)

    X, y = make_classification(600, 60, n_informative=20, random_state=0)
    forest = RandomForestClassifier(64, random_state=0)
    search = FCFTGridSearchCV(forest, {"max_depth": [1, 2, None]}, cv=3)
    assert DROPPED not in str(search.fit(X, y).guarantee_)
    monkeypatch.setattr(trees.PartialScore, "extrapolate", too_tight)
    assert f"{DROPPED} for the 'warm_start' solver" in str(search.fit(X, y).guarantee_)
    stumps = cross_val_score(forest.set_params(max_depth=1), X, y, cv=3)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(stumps[0])


@pytest.mark.slow
def test_a_streamed_search_checks_its_bound_too():
    y = np.resize([-10.0, 10.0], 20_000)
    data = in_blocks(np.column_stack([0 * y, 0 * y, y]), y, n_blocks=100)

    def search(end):
        late = Following(lambda n: 8 + 1e4 / n if n < 15_000 else 0.1)
        wavering = Following(lambda n: 4 + np.cos(n) if n < 15_000 else end)
        settings = {"scoring": "neg_mean_absolute_error", "epsilon": 0.1, "refit": False}
        return streaming([Following(lambda n: 3), late, wavering], **settings).fit(*data)

    assert search(4).best_index_ == 0
    selector = search(0.5)
    assert selector.best_index_ == 1
    assert DROPPED in str(selector.guarantee_)
