"""The bound on learning curves, on scripted numbers and on recorded races."""

import math

import numpy as np
import pytest

from sk_fcft import FCFTModelSelector
from sk_fcft._bounds.learning_curve import Reference, is_scoring_step, lowest_final_loss
from sk_fcft._procedure.learning import Outlook, Point
from tests.support.fakes import Scripted, epochs_of, in_epochs, rising, scripted_data
from tests.support.races import hostile, recordings
from tests.support.races.replay import race


def curve(loss, train_loss, last):
    steps = [*filter(is_scoring_step, range(1, last)), last]
    return [Point(step, train_loss(step), loss(step)) for step in steps]


def bound(
    loss=lambda t: 0.5 + 0.16 / t,
    train_loss=lambda t: 0.4 + 0.16 / t,
    *,
    their_loss=lambda t: 0.3 + 1.6 / t,
    their_train_loss=lambda t: 0.1 + 1.6 / t,
    now=32,
    length=100,
    their_limit=100,
    significance=0.025,
    **outlook,
):
    reference = Reference(curve(their_loss, their_train_loss, length), their_limit)
    outlook = Outlook(**{"limit": 100} | outlook)
    return lowest_final_loss(curve(loss, train_loss, now), outlook, reference, significance)


def has_bound(*arguments, **keywords):
    return math.isfinite(bound(*arguments, **keywords).loss)


def unknown(step):
    return math.nan


@pytest.mark.parametrize("train_loss", [lambda t: 0.4 + 0.16 / t, unknown])
def test_a_fit_may_move_as_it_has_and_gain_more_than_the_reference_did(train_loss):
    lowest = bound(train_loss=train_loss)
    assert lowest.extrapolated == pytest.approx(0.505 - 0.005 - 2.5 * (0.05 - 0.016))
    assert lowest.loss == pytest.approx(0.316)  # It may also catch up with the reference.


def test_every_rise_and_fall_counts_as_movement():
    zigzag = {16: 0.5, 20: 0.53, 24: 0.49, 32: 0.5}
    lowest = bound(lambda t: zigzag.get(t, 0.6))
    assert lowest.extrapolated == pytest.approx(0.5 - 0.08 - 2.5 * 0.034)


def test_a_slow_fit_may_gain_as_much_in_every_doubling():
    lowest = bound(lambda t: 1.4 - 0.2 * math.log2(t))
    assert lowest.loss == pytest.approx(1.4 - 0.2 * math.log2(100))


def test_without_a_training_loss_it_may_gain_as_much_in_every_step():
    lowest = bound(lambda t: 1.4 - 0.2 * math.log2(t), unknown)
    assert lowest.loss == pytest.approx(0.4 - 0.2 / 16 * (100 - 32))


def test_a_fit_with_a_higher_limit_is_compared_at_the_same_share():
    assert bound(limit=200).extrapolated == pytest.approx(0.5 - 2.5 * (0.1 - 0.016))


@pytest.mark.parametrize(("train_loss", "lowest"), [(0.05, 0.516), (0.2, 0.316)])
def test_a_fit_that_overfits_does_not_catch_up(train_loss, lowest):
    assert bound(lambda t: 0.5 + t / 1000, lambda t: train_loss).loss == pytest.approx(lowest)


def test_a_fit_may_reach_the_best_loss_of_a_reference_that_overfits():
    assert bound(their_loss=lambda t: 0.2 + abs(t - 8) / 1000).loss == 0.2


@pytest.mark.parametrize(("may_go_back", "lowest"), [(True, 0.1), (False, 0.316)])
def test_a_fit_may_return_to_its_best_step(may_go_back, lowest):
    found = bound(lambda t: 0.1 if t == 2 else 0.5 + 0.16 / t, may_go_back=may_go_back)
    assert found.loss == pytest.approx(lowest)


@pytest.mark.parametrize(("significance", "factor"), [(0.025 / 16, 2), (0.1, 0.85)])
def test_alpha_scales_the_reach(significance, factor):
    assert bound(significance=significance).extrapolated == pytest.approx(0.505 - factor * 0.09)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"now": 12}, False),
        ({"now": 16}, True),
        ({"now": 16, "significance": 0.005}, False),
        ({"now": 64}, True),
        ({"now": 80}, False),
        ({"now": 3, "limit": 10, "their_limit": 10, "length": 10}, False),
        ({"now": 4, "limit": 10, "their_limit": 10, "length": 10}, True),
        # The reference has ended by its own rule, long before the limit.
        ({"now": 32, "limit": 1000, "their_limit": 1000, "length": 50}, True),
        ({"now": 24, "limit": 1000, "their_limit": 1000, "length": 50}, False),
    ],
)
def test_the_steps_at_which_there_is_a_bound(settings, expected):
    assert has_bound(**settings) == expected


def test_there_is_none_for_a_fit_that_is_ahead():
    assert not has_bound(lambda t: 0.3 + 0.16 / t)


@pytest.mark.parametrize(("power", "expected"), [(2, False), (0.9, False), (0.4, True)])
def test_there_is_none_for_a_fit_that_does_not_slow_down(power, expected):
    def falling(step):
        return 0.9 - 0.3 * (step / 32) ** power

    assert has_bound(train_loss=falling) == has_bound(falling, unknown) == expected


@pytest.mark.parametrize(("fall", "expected"), [(1.6, False), (0.16, True)])
def test_there_is_none_while_only_the_training_loss_moves(fall, expected):
    assert has_bound(lambda t: 0.5, lambda t: 0.3 + fall / t) == expected


@pytest.mark.parametrize("has_no_plateau", [False, True])
def test_without_a_training_loss_a_curve_that_never_moved_may_yet(has_no_plateau):
    assert has_bound(lambda t: 2.0, unknown, has_no_plateau=has_no_plateau) == has_no_plateau


def test_there_is_none_before_a_jump_that_the_reference_made():
    def dropping(step):
        return (0.3 if step < 40 else 0.1) + 0.16 / step

    assert not has_bound(their_train_loss=dropping)
    assert has_bound(their_train_loss=dropping, now=48)


@pytest.mark.parametrize(
    ("train_loss", "has_no_plateau", "expected"),
    [
        (lambda t: 0.4 + 1 / t, False, False),
        (lambda t: 0.21, False, False),
        (lambda t: 0.4, False, True),
        (lambda t: 0.21, True, True),
    ],
    ids=["learning", "as far", "at rest behind", "convex"],
)
def test_a_reference_that_has_levelled_off_bounds_little(train_loss, has_no_plateau, expected):
    settings = {"their_train_loss": lambda t: 0.2 + 2.0**-t, "has_no_plateau": has_no_plateau}
    assert has_bound(train_loss=train_loss, **settings) == expected


@pytest.mark.parametrize(
    ("level", "outlook", "expected"),
    [
        (1.6, {}, True),
        (1.6, {"may_speed_up": True}, False),
        (1.3, {"may_speed_up": True}, True),
        (0.4, {"is_warming_up": True}, False),
    ],
)
def test_a_flat_fit_is_dead_only_if_its_rate_cannot_rise(level, outlook, expected):
    assert has_bound(train_loss=lambda t: level, **outlook) == expected


def test_the_replay_takes_the_steps_of_a_search():
    X, y = scripted_data(4000)
    curves = [rising(0.95, pace=2), rising(0.9, pace=2), rising(0.8), rising(0.85, pace=8)]
    candidates = [Scripted(own, str(place)) for place, own in enumerate(curves)]
    in_epochs(candidates).fit(X, y, X_val=X, y_val=y)
    n_steps = [len(epochs_of(str(place))) for place in range(4)]

    def recorded(own):
        points = curve(lambda step: -np.mean(X[:, 1] < own(step)), unknown, 64)
        return recordings.Fit(points, Outlook(64, may_speed_up=True))

    fits = list(map(recorded, curves))
    outcome = race(fits, recordings.Pool("accuracy", 0.01, fits, perfect=-1), "first pause")
    assert outcome == (False, 4 * 64 / sum(n_steps))
    assert sum(n_steps) < 3 * 64


@pytest.mark.slow
def test_the_hostile_searches_miss_no_more_than_alpha_allows():
    """A few seeds cannot judge each kind alone. The benchmark does that."""
    rng = np.random.default_rng(0)
    missed = [
        race([pool.fits[index] for index in rng.permutation(len(pool.fits))], pool).missed
        for name in hostile.SEARCHES
        for seed in range(300, 304)
        for pool in recordings.record_hostile.func(name, seed)
        for _ in range(6)
    ]
    assert np.mean(missed) <= 0.05


def test_a_shallow_booster_that_finds_an_interaction_late_wins():
    X, y, settings, _ = hostile.SEARCHES["an XOR that a shallow booster finds late"](0)
    boosters = [setting.steps.args[0] for setting in settings]
    assert FCFTModelSelector(boosters, cv=3, refit=False).fit(X, y).best_index_ == 0
