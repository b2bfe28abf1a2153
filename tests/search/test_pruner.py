"""The pruner on scripted numbers."""

import numpy as np
import pytest
from scipy.stats import binomtest, t

from sk_fcft._procedure.schedule import split_schedule
from sk_fcft._scoring.terms import RowTerms
from tests.search.scripted import N_ROWS, Script, terms


def test_the_bound_on_splits_not_run_is_the_documented_formula():
    script = Script.of(3, 5)
    script.add_splits(0, [0.12, 0.1, 0.1, 0.1, 0.08], deviation=0.03)
    script.add_splits(1, [0.15], deviation=0.04)
    script.add_splits(2, [0.5], deviation=0.04)
    standings = script.judge()
    # The first of four looks has 5/8 of alpha, which two possible leaders share.
    quantile = t.isf(0.05 * 5 / 8 / 2, N_ROWS - 1)
    width = quantile * 4 / 5 * 0.01 * np.sqrt(N_ROWS / (N_ROWS - 1) * (1 + 1 / 4))
    assert standings.loss == pytest.approx([0.1, 0.13, 0.48])
    assert standings.below == pytest.approx([0, width, width])


@pytest.mark.parametrize(
    ("rival", "remains", "is_worse"),
    [
        ({"loss": 0.6, "below": 0.05}, False, True),
        ({"loss": 0.6, "below": 0.105}, False, False),
        ({"loss": 0.6, "below": 0.115}, True, False),
        ({"loss": 0.5005, "final": True}, True, False),
        ({"loss": 0.502, "final": True}, False, True),
    ],
)
def test_a_rival_goes_if_it_is_worse_or_if_its_work_could_not_gain_epsilon(
    rival, remains, is_worse
):
    script = Script.of(2)
    script.add(0, 0, 0.5)
    script.add(1, 0, **{"final": False, **rival})
    standings = script.judge()
    assert (standings.leader, standings.remaining[1], standings.worse[1]) == (0, remains, is_worse)
    assert standings.regret(0) == pytest.approx(max(0.5 - rival["loss"] + rival.get("below", 0), 0))


def test_a_leader_that_fades_or_fails_brings_its_rival_back():
    script = Script.of(2)
    script.add(0, 0, 0.1, below=0.001, above=0.001, final=False)
    script.add(1, 0, 0.3, below=0.05, above=0.05, final=False)
    assert script.judge().remaining.tolist() == [True, False]
    script.add(0, 0, 0.29)
    assert script.judge().remaining.tolist() == [True, True]
    script.add(0, 0, np.nan, failure="broken")
    assert (script.judge().leader, script.judge().remaining.tolist()) == (1, [False, True])


def test_only_a_candidate_that_has_run_every_split_leads_one_that_has():
    script = Script.of(2, 3)
    script.add_splits(0, [0.1])
    script.add_splits(1, [0.2])
    assert script.judge().leader == 0
    assert script.judge().remaining.all()
    script.add_splits(1, [0.2] * 3)
    assert script.judge().leader == 1


@pytest.mark.parametrize(
    ("n_splits", "alpha", "n_needed"), [(5, 0.2, 2), (5, 0.05, 3), (10, 0.05, 3), (10, 0.01, 4)]
)
def test_a_gap_that_another_threshold_could_close_takes_more_splits(n_splits, alpha, n_needed):
    def remains(n_run, gain):
        script = Script.of(2, n_splits, split_alpha=alpha)
        script.add_splits(0, [0.3] * n_splits)
        script.add_splits(1, [0.4] * n_run, threshold_gain=gain)
        return script.judge().remaining[1]

    assert remains(n_needed - 1, gain=0.4)
    assert not remains(n_needed, gain=0.4)
    assert not remains(1, gain=0.05)


def test_no_tolerance_prunes_nothing():
    script = Script.of(2)
    script.add(0, 0, 0.1)
    script.add(1, 0, 0.9)
    assert script.judge(0, 0).remaining.all()


def test_random_errors_of_the_splits_add_as_variances():
    script = Script.of(2, 4)
    script.add_splits(0, [0.2] * 4)
    for split in range(4):
        script.add(1, split, 0.21, below=0.001, margin=0.04, final=False)
    assert script.judge().below[1] == pytest.approx(0.001 + 0.04 / 2)


@pytest.mark.parametrize(("loss", "leader"), [(0.196, 0), (0.194, 1)])
def test_an_extrapolated_loss_leads_only_if_it_is_well_ahead(loss, leader):
    script = Script.of(2)
    script.add(0, 0, 0.2)
    script.add(1, 0, loss, margin=0.05, final=False)
    assert script.judge(epsilon=0.01).leader == leader


@pytest.mark.slow
@pytest.mark.parametrize("n_candidates", [2, 12])
def test_the_best_is_kept_where_every_rival_is_just_over_epsilon_worse(n_candidates):
    rng, stages, n_missed = np.random.default_rng(0), split_schedule(5, 0.01, 0.2, None), 0
    noise = [RowTerms(rng.normal(0, 0.007 / 20, N_ROWS)) for _ in range(n_candidates)]
    for _ in range(150):
        losses = rng.normal(0, 0.007, (n_candidates, 5))
        losses -= losses.mean(axis=1, keepdims=True)
        losses[0] -= 0.0101

        def answer(need, losses=losses):
            return {"loss": losses[need.candidate, need.split], "terms": noise[need.candidate]}

        n_missed += Script.of(n_candidates, 5, split_alpha=0.2).run(stages, answer)[1].leader != 0
    assert n_missed > 0
    assert binomtest(n_missed, 150, 0.2, "greater").pvalue > 0.05


@pytest.mark.parametrize(("n_run", "is_pruned"), [(1, False), (2, True)])
def test_on_unlike_splits_the_rows_rule_a_rival_out_after_two(n_run, is_pruned):
    script = Script.of(2, 5, alike=False)
    script.add_splits(0, [0.1] * 5, deviation=0.01)
    script.add_splits(1, [0.2, 0.24][:n_run], deviation=0.02)
    assert script.judge().remaining.tolist() == [True, not is_pruned]


@pytest.mark.parametrize(("n_iters", "widens"), [((16, 16), True), ((16, 64), False)])
def test_a_rival_that_was_stopped_at_different_steps_does_not_widen_the_others(n_iters, widens):
    script = Script.of(3, 5)
    script.add_splits(0, [0.1] * 5, deviation=0.03)
    script.add_splits(1, [0.15], deviation=0.04)
    alone = script.judge().below[1]
    for split, (loss, n_iter) in enumerate(zip([0.5, 0.2], n_iters, strict=True)):
        script.add(2, split, loss, terms=terms(0.04), final=False, n_iter=n_iter)
    assert (script.judge().below[1] > alone) == widens
