"""Limits, interruptions, workers, and the ways to write a simulator."""

import time
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sk_fcft import (
    GuaranteeWarning,
    PruningDisplay,
    SimulatedSystem,
    make_drug_selection,
    select_best,
)
from tests.simulation.systems import REQUEST, bowl, constant
from tests.support.simulation_cases import PROBLEMS

TIGHT = {**REQUEST, "epsilon": 0.001, "common_random_numbers": False}


def assert_same(first, second):
    pd.testing.assert_frame_equal(
        *(each.pruning_history.drop(columns="seconds") for each in (first, second))
    )
    assert (first.x.tolist(), first.guarantee) == (second.x.tolist(), second.guarantee)


@pytest.mark.parametrize("batch_size", [None, 1])
@pytest.mark.parametrize("limit", [0, 100, 3000])
def test_max_gradients_bounds_the_pilots_too(limit, batch_size):
    system = replace(
        PROBLEMS["three products"].systems[0], x0=[500, 120, 900], batch_size=batch_size
    )
    with pytest.warns(GuaranteeWarning, match=f"max_gradients={limit:.3g}".replace("+", ".")):
        result = select_best([constant(0), system], max_gradients=limit, **TIGHT)
    assert not result.guarantee.met
    assert result.pruning_history["n_train_samples"].sum() == result.n_gradients <= limit
    assert np.isfinite(result.mean)


def test_a_run_that_outgrows_the_limit_keeps_the_tolerance_that_it_reached():
    with pytest.warns(GuaranteeWarning, match="max_gradients"):
        result = select_best(
            make_drug_selection(1) * 8, max_gradients=12_000, finish=False, **REQUEST
        )
    assert not result.guarantee.met
    assert 0.1 < result.guarantee.epsilon <= 0.4
    assert result.n_gradients <= 12_000


@pytest.mark.parametrize("settings", ["default", "paper"])
@pytest.mark.parametrize("limit", [0, 25, 5000])
def test_max_evaluations(limit, settings):
    systems = [constant(9), constant(0), constant(0)]
    with pytest.warns(GuaranteeWarning, match="max_evaluations"):
        result = select_best(systems, max_evaluations=limit, settings=settings, **TIGHT)
    assert (result.guarantee.met, result.n_evaluations <= limit) == (False, True)
    assert result.best_index > 0 if limit else np.isnan(result.mean)
    assert result.pruning_history["status"].tolist().count("selected") == 1
    if limit:
        assert PruningDisplay.from_result(result, ax=Figure().subplots()).ax_.collections


@pytest.mark.parametrize("seconds", [0, 0.3])
def test_max_time_stops_between_replications(seconds):
    def slow(mean):
        return SimulatedSystem(
            None, lambda x, rng: time.sleep(0.001) or rng.normal(mean), vectorized=False
        )

    started = time.perf_counter()
    with pytest.warns(GuaranteeWarning, match="max_time"):
        result = select_best([slow(20), slow(0), slow(0)], max_time=seconds, **TIGHT)
    assert time.perf_counter() - started < seconds + 1
    assert (result.best_index > 0, result.guarantee.met) == (True, False)


def test_ctrl_c_carries_the_best_so_far():
    drawn = []

    def interrupted(rng, size):
        drawn.append(size)
        if sum(drawn) > 500:
            raise KeyboardInterrupt
        return rng.normal(size=size)

    with pytest.raises(KeyboardInterrupt) as caught:
        select_best([constant(9), constant(0, interrupted), constant(0)], **TIGHT)
    result = caught.value.result
    assert (result.best_index > 0, result.guarantee.met) == (True, False)
    assert 0.001 < result.guarantee.epsilon < np.inf


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
@pytest.mark.parametrize("limit", [1e9, 3000])
@pytest.mark.filterwarnings("ignore::sk_fcft.GuaranteeWarning")
def test_workers_change_nothing(backend, limit, request, monkeypatch):
    monkeypatch.setattr("sk_fcft._simulation.simulator._ROUND_TRIP", 0)
    systems = [bowl(1, 0.1, slope=1), bowl([1, 2], 1), constant(2.5), make_drug_selection(1)[0]]
    arguments = {**REQUEST, "epsilon": 0.5, "max_gradients": limit}
    arguments["common_random_numbers"] = limit > 1e6
    alone = select_best(systems, **arguments)
    if backend == "dask":
        request.getfixturevalue("client")
    with joblib.parallel_config(backend=backend):
        assert_same(select_best(systems, n_jobs=2, **arguments), alone)


def test_maximising_mirrors_minimising():
    def mirrored(system):
        return replace(
            system,
            gradient=lambda *arguments: -system.gradient(*arguments),
            evaluate=lambda *arguments: -system.evaluate(*arguments),
        )

    systems = [bowl(1, 3, name="high"), bowl(2, 2, name="low")]
    low = select_best(systems, **REQUEST)
    high = select_best(map(mirrored, systems), maximize=True, **REQUEST)
    assert (low.name, high.name, high.x) == ("low", "low", low.x)
    assert (high.mean, high.interval) == (-low.mean, (-low.interval[1], -low.interval[0]))
    assert low.interval[0] < 2 < low.interval[1] < low.interval[0] + 0.5
    ax = PruningDisplay.from_result(high, ax=Figure().subplots()).ax_
    assert "higher is better" in ax.get_ylabel()


def test_replications_stay_in_step_however_many_numbers_each_draws():
    firsts = {1: [], 7: []}

    def greedy(count):
        def evaluate(x, rng):
            firsts[count].append(rng.normal(size=count)[0])
            return firsts[count][-1] + count

        return SimulatedSystem(None, evaluate, vectorized=False)

    assert select_best([greedy(7), greedy(1)], **REQUEST).best_index == 1
    assert firsts[1] == firsts[7]
    assert len(set(firsts[1])) == len(firsts[1]) >= 50


def test_gradients_one_at_a_time():
    system = SimulatedSystem(
        lambda x, rng: 2 * (x[0] - 3) + rng.normal(),
        lambda x, rng: (x - 3) ** 2 + rng.normal(),
        x0=0,
        vectorized=False,
    )
    assert select_best([system], same_objective=True, **REQUEST).x == pytest.approx(3, abs=0.1)
    with pytest.raises(TypeError, match="vectorized"):
        select_best([replace(system, vectorized=True)], **REQUEST)


def test_the_progress_bar(capsys):
    select_best(make_drug_selection(3), **REQUEST)
    assert capsys.readouterr() == ("", "")
    select_best(make_drug_selection(3), verbose=2, **REQUEST)
    shown = "".join(capsys.readouterr())
    assert "gradients" in shown
    assert "drug 3 pruned by drug 1" in shown
