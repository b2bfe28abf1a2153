"""Outputs that are not normal are noticed, and the claim follows what was assumed."""

from dataclasses import replace

import numpy as np
import pytest

from sk_fcft import GuaranteeWarning, make_drug_selection, select_best
from sk_fcft._bounds.samples import normal_bound, range_bound
from tests.simulation.systems import REQUEST, constant
from tests.support.simulation_cases import PROBLEMS, coins, shifted


def runs(problem, n_seeds):
    request = {"epsilon": problem.epsilon, "alpha": 0.05, **problem.settings}
    return [select_best(problem.systems, random_state=s, **request) for s in range(n_seeds)]


def share_right(problem, results):
    assert all(result.guarantee.met for result in results)
    values = np.array(problem.values)[[result.best_index for result in results]]
    return np.mean(values <= min(problem.values) + problem.epsilon)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in PROBLEMS if name.startswith("0 or 1") or "lognormal" in name]
)
def test_outputs_that_fool_a_normal_bound(name):
    results = runs(PROBLEMS[name], 60)
    assert share_right(PROBLEMS[name], results) >= 0.95
    bases = {result.guarantee.basis for result in results}
    assert bases == {"proved" if "range" in name else "estimated"}


@pytest.mark.slow
def test_ten_normal_systems_cost_less_than_rinotts_procedure():
    results = runs(PROBLEMS["ten normal systems"], 100)
    assert share_right(PROBLEMS["ten normal systems"], results) >= 0.95
    assert np.mean([result.n_evaluations for result in results]) < 3400
    assert np.mean([result.guarantee.basis == "proved" for result in results]) >= 0.95
    assert np.mean([result.interval[0] <= 0 <= result.interval[1] for result in results]) >= 0.95


@pytest.mark.slow
def test_a_chain_of_close_rivals_cannot_hand_the_lead_to_a_bad_one():
    values = [0.21, 0.21, 0.14, 0.07, 0.0]
    problem = shifted(lambda rng, n: rng.standard_normal(n), 5, 0.2)
    problem = replace(problem, systems=list(map(constant, values)), values=values)
    results = runs(problem, 60)
    assert share_right(problem, results) >= 0.95
    assert np.mean([min(result.survivors) >= 2 for result in results]) >= 0.95


@pytest.mark.slow
def test_systems_that_part_rarely_under_common_random_numbers():
    def cost(buffer_price, overflow):
        return constant(
            buffer_price, lambda r, n: r.normal(size=n) + overflow * (r.random(n) < 0.02)
        )

    problem = replace(coins(0, 0, 0.02), systems=[cost(0, 3), cost(0.03, 0)], values=[0.06, 0.03])
    assert share_right(problem, runs(problem, 60)) >= 0.95


@pytest.mark.parametrize("p", [None, 0.02, 0.5])
def test_a_bound_is_seldom_crossed_at_any_time(p):
    rng, counts = np.random.default_rng(0), np.arange(10, 3000, 10)
    samples = rng.normal(size=(2000, 3000)) if p is None else (rng.random((2000, 3000)) < p) - p
    means, squares = samples.cumsum(axis=1), (samples**2).cumsum(axis=1)
    variance, crossed = samples[:, :10].var(axis=1, ddof=1), np.zeros(2000, bool)
    for n in counts:
        bound = (
            normal_bound(variance, 10, n, 0.2, 0.2)
            if p is None
            else range_bound(squares[:, n - 1], np.ones(2000), n, 0.02, 0.2)
        )
        crossed |= -means[:, n - 1] / n > bound
    assert 0.002 < crossed.mean() <= 0.2


def test_the_guarantee_names_what_it_assumes():
    exact = {"optimization": "exact", "same_objective": True, **REQUEST}
    text = str(select_best(make_drug_selection(2, same_objective=True), **exact).guarantee)
    assert "proved" in text
    assert "normal; and that each lower level is strongly convex, with the constants given" in text
    still = select_best([constant(0.5, lambda rng, n: np.zeros(n)), constant(3)], **REQUEST)
    assert still.guarantee.basis == "estimated"
    assert "10,000 outputs of system 0 were all equal" in str(still.guarantee)


def test_the_papers_comparison_makes_no_claim_for_coins():
    with pytest.warns(GuaranteeWarning, match="have ties.*output_range"):
        result = select_best(coins(0.52, 0.5, 0.1).systems, settings="paper", **REQUEST)
    assert (result.guarantee.met, result.guarantee.epsilon) == (False, np.inf)
