"""The scheduler, and the guesses at what it will ask for, on scripted numbers."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sk_fcft._procedure.schedule import make_schedule, split_schedule
from sk_fcft._trials.cost import Cost, Steps
from sk_fcft._trials.trial import Goal, Need, Trial
from tests.search.scripted import Script, terms

FIVE_SPLITS = split_schedule(5, 0.01, 0.05)


def race(losses, script=None, **fields):
    """Give the (candidate, split) pairs of each comparison. Rows tell candidates 0.01 apart."""

    def answer(need):
        loss = losses[need.candidate][need.split]
        failure = "broken" if np.isnan(loss) else None
        own_terms = terms(0.01 * need.candidate)
        return {"loss": loss, "terms": own_terms, "failure": failure, **fields}

    asked, standings, _ = (script or Script.of(len(losses), 5)).run(FIVE_SPLITS, answer)
    return [[need[:2] for need in needs] for needs in asked], standings


def rest_of(index):
    return [(index, split) for split in range(1, 5)]


def test_all_run_one_split_the_best_runs_all_and_a_close_rival_runs_one_more_at_a_time():
    asked, standings = race([[0.1] * 5, [0.1] * 5, [0.5] * 5])
    assert asked == [[(0, 0), (1, 0), (2, 0)], rest_of(0), [(1, 1)], [(1, 2)], [(1, 3)]]
    assert (standings.leader, standings.remaining.tolist()) == (0, [True, False, False])


def test_a_rival_that_is_well_ahead_is_finished_at_once():
    asked, standings = race([[0.1, 0.2, 0.2, 0.2, 0.2], [0.11, 0.1, 0.1, 0.1, 0.1]])
    assert asked[1:] == [rest_of(0), [(1, 1)], rest_of(1)[1:]]
    assert standings.leader == 1


def test_a_candidate_that_fails_runs_its_other_splits_beside_the_leader():
    asked, _ = race([[np.nan] * 5, [0.1] * 5])
    assert asked[1:] == [rest_of(0) + rest_of(1)]


def test_smaller_sizes_are_scored_with_the_leader():
    script = Script.of(3, 5)
    script.costs = [Cost({0: 5, 1: 10, 2: 20})] * 3
    asked, _ = race([[0.5] * 5, [0.1] * 5, [0.5] * 5], script)
    assert asked[1:] == [rest_of(1) + rest_of(0)]


def test_a_candidate_whose_fast_path_raised_runs_again_up_to_that_split():
    script = Script.of(2, 5)
    script.store.accept(Trial(1, 2, declined="", is_fault=True))
    assert race([[0.1] * 5, [0.9] * 5], script)[0][0] == [(0, 0), (1, 0), (1, 1), (1, 2)]


def test_only_the_winner_is_confirmed_and_on_its_largest_split():
    def answer(need):
        is_fast = need.goal is not Goal.CONFIRM
        return {"loss": need.candidate, "terms": terms(0), "needs_confirming": is_fast}

    asked, _, _ = Script.of(2, 5, largest=3).run(FIVE_SPLITS, answer)
    assert [n for needs in asked for n in needs if n.goal is Goal.CONFIRM] == asked[-1]
    assert asked[-1] == [Need(0, 3, Goal.CONFIRM)]


@pytest.mark.slow
@given(
    optima=st.lists(st.floats(0, 1) | st.sampled_from([0.0, 0.0101]), min_size=1, max_size=25),
    epsilon=st.sampled_from([0.001, 0.01, 0.3]),
    n_stages=st.none() | st.integers(1, 7),
    seed=st.integers(0, 1000),
)
def test_honest_intervals_always_give_a_winner_within_epsilon(optima, epsilon, n_stages, seed):
    optima, rng = np.array(optima), np.random.default_rng(seed)
    widths, n_steps = rng.uniform(0, 2, len(optima)), np.zeros(len(optima), dtype=int)

    def answer(need):
        index, is_end = need.candidate, need.goal is Goal.FINISH
        widths[index], n_steps[index] = widths[index] / 2 * (not is_end), n_steps[index] + 1
        loss = optima[index] + rng.choice([-1, 1, rng.uniform(-1, 1)]) * widths[index]
        interval = {"below": widths[index], "above": widths[index], "final": is_end}
        return {"loss": loss, "step": n_steps[index], "n_train_samples": n_steps[index], **interval}

    stages = make_schedule(len(optima), epsilon, 0.05, n_stages)
    _, standings, history = Script.of(len(optima), steps=Steps.ALONE).run(stages, answer)
    slack = epsilon * (1 + 1e-9)
    assert standings.regret(standings.leader) <= slack
    assert np.all(optima[standings.remaining] - optima.min() <= slack)
    assert standings.final[standings.leader]
    work, last = np.zeros(len(optima), dtype=int), {}
    for (_, index), entry in sorted(history.entries.items()):
        work[index] += entry.n_train_samples
        last[index] = entry.status
        assert (entry.pruned_by is None) == (entry.status == "kept")
    assert work.tolist() == n_steps.tolist()
    assert [last[index] == "kept" for index in sorted(last)] == standings.remaining.tolist()


def test_of_many_that_train_by_steps_the_third_with_the_best_bounds_go_first():
    def answer(need):
        bound = {"below": 0.1 + need.candidate / 100, "above": 0.1, "final": False}
        return {"loss": 0.5, **(bound if need.step == 0 and need.goal is Goal.STEP else {})}

    asked, _, _ = Script.of(13, steps=Steps.ALONE).run(make_schedule(1, 0.01, 0.05), answer)
    assert [need.candidate for need in asked[1]] == [0, 9, 10, 11, 12]


def guesses(script, count, needs=(), refit=True):
    found = script.likely(needs, refit)
    return [
        (need.candidate, need.goal if need.goal is Goal.REFIT else need.split)
        for need in islice(found, count)
    ]


def test_before_any_trial_the_next_splits_of_all_are_likely():
    assert guesses(Script.of(2, 3), 9) == [(0, 1), (1, 1), (0, 2), (1, 2)]


def test_then_the_leaders_refit_and_the_closest_rivals_splits():
    script = Script.of(4, 5)
    script.add_splits(0, [0.1] * 5)
    for index, loss in [(1, 0.14), (2, 0.115), (3, 0.9)]:
        script.add_splits(index, [loss], deviation=0.05)
    # Four splits will rule out candidate 1, and one has ruled out candidate 3.
    expected = [(2, 1), (2, 2), (1, 1), (2, 3), (1, 2), (2, 4), (1, 3)]
    assert guesses(script, 20) == [(0, Goal.REFIT), *expected]
    assert guesses(script, 20, refit=False) == expected


@pytest.mark.parametrize(("needed", "expected"), [([], []), ([1], [(1, 2)])])
def test_a_slow_fit_is_not_started_unless_one_as_slow_is_needed(needed, expected):
    script = Script.of(2, 3)
    for split in range(3):
        script.add(0, split, 0.1, fit_seconds=1.0)
    script.add(1, 0, 0.2, fit_seconds=60.0)
    needs = [Need(index, 1, Goal.FINISH) for index in needed]
    assert [each for each in guesses(script, 9, needs, refit=False) if each[1] == 2] == expected


def test_a_leader_whose_first_step_estimates_its_fit_begins_every_split_with_one():
    script = Script.of(2, 5)
    script.costs[1] = Cost({1: 100}, Steps.ON_EVERY_SPLIT)
    script.add(0, 0, 0.5)
    script.add(1, 0, 0.1, final=False, margin=0.05)
    needs = script.needs(script.judge(), FIVE_SPLITS[0])
    assert needs == [Need(1, split, Goal.STEP) for split in range(1, 5)]
